"""[parameters], and the values that names have in an input's formulas.

`values.number` reads every real number of an input, and evaluates a formula in the active `Scope`.
So a key takes formulas without knowing of them.
"""

import cmath
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from yrzhpc.errors import InputError
from yrzhpc.formulas import CONSTANTS, FUNCTIONS, Formula, FormulaError, plain_name

# A judgement: the time to read the table grows as the square of its length.
MAX_PARAMETERS = 1000

# A result is taken for a decimal of this many digits if only rounding errors part the two, so that
# "3 * 0.1" and 0.3 have the same saved results. Both are judgements: a result moves by at most
# that error, which is about 50 roundings.
_SHORT_DECIMAL_DIGITS = 9
_RELATIVE_ROUNDING_ERROR = 1e-14

_RESERVED = {
    **dict.fromkeys(FUNCTIONS, "a function"),
    **dict.fromkeys((*CONSTANTS, "inf", "infinity", "nan"), "a constant"),
    "doping": "the value of model.doping",
}


class Parameters:
    """The named numbers of an input, each of which may be a formula of the others."""

    def __init__(self, table: Any = None) -> None:
        self.problems: list[str] = []
        self.used: set[str] = set()
        """The names on which some key has depended so far, `doping` among them."""
        self.formulas: dict[str, Formula] = {}
        """Those that are sound, each after the ones that it uses."""
        table = table if isinstance(table, dict) else {}
        if len(table) > MAX_PARAMETERS:
            raise InputError(
                f"parameters: {len(table):,} names are past the limit of {MAX_PARAMETERS:,}"
            )
        self.keys = {plain_name(key): key for key in table}
        """The key in the table, for each name."""
        read = {}
        for key, given in table.items():
            with self._reporting(key):
                read[plain_name(key)] = self._read(key, given)
        for name in self._in_order(read):
            if read[name].names <= {*self.formulas, "doping"}:
                self.formulas[name] = read[name]
        self.constants: dict[str, float] = {}
        """The values of those that do not depend on the doping."""
        for name, formula in self.formulas.items():
            if formula.names <= self.constants.keys():
                with self._reporting(self.keys[name]):
                    self.constants[name] = _real(formula(**self.constants))

    def needed_by(self, formula: Formula) -> set[str]:
        """Return the names that a formula uses, directly or through other parameters."""
        needed = set(formula.names)
        for name in reversed(self.formulas):
            if name in needed:
                needed |= self.formulas[name].names
        return needed

    def _read(self, key: str, given: Any) -> Formula:
        name = plain_name(key)
        if not key.isidentifier():
            raise FormulaError("a name holds letters, digits and _, and starts with a letter")
        if name in _RESERVED:
            raise FormulaError(f"{name} is {_RESERVED[name]} in formulas; choose another name")
        if self.keys[name] != key:
            raise FormulaError("given twice, in different spellings; keep one")
        if isinstance(given, bool) or not isinstance(given, int | float | str):
            is_sweep = isinstance(given, list | dict)
            hint = f'; several values go under [scan], as "parameters.{key}"'
            raise FormulaError("must be one number or formula" + hint * is_sweep)
        if isinstance(given, float) and not cmath.isfinite(given):
            raise FormulaError(f"must be a finite number, not {given}")
        formula = Formula(str(given))
        formula.require_known([*self.keys, "doping"])
        return formula

    def _in_order(self, read: dict[str, Formula]) -> list[str]:
        """Return the names so that each follows those that it uses, without any in a cycle."""
        uses = {name: sorted(formula.names) for name, formula in read.items()}
        while True:
            try:
                return [name for name in TopologicalSorter(uses).static_order() if name in uses]
            except CycleError as error:
                cycle = error.args[1][::-1]
                cause = f"is defined by itself ({' uses '.join(cycle)}); give one of them a number"
                self.problems.append(f"parameters.{self.keys[cycle[0]]}: {cause}")
                uses = {name: used for name, used in uses.items() if name not in cycle}

    @contextmanager
    def _reporting(self, key: str) -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            self.problems.append(f"parameters.{key}: {error}")


@dataclass(frozen=True)
class Scope:
    """The names that one table's formulas may use."""

    parameters: Parameters = field(default_factory=Parameters)
    doping: float | None = None
    barred: Mapping[str, str] = field(default_factory=dict)
    """Names that have no single value in this table, each with the reason."""

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    @staticmethod
    def current() -> "Scope":
        return _ACTIVE.get(None) or Scope()

    def real(self, formula: Formula) -> float:
        """Return the value of a formula, which must be finite and real."""
        return _real(formula(**self._values(formula)))

    def amplitude(self, formula: Formula) -> complex:
        """Return the finite value of a formula in which i and j are the imaginary unit."""
        for name in sorted(formula.names & {"i", "j"} & self.parameters.keys.keys()):
            raise FormulaError(f"{name} is the imaginary unit here; rename parameters.{name}")
        value = complex(formula(i=1j, j=1j, **self._values(formula, ("i", "j"), offer=False)))
        # exp(1j * pi) is real, though rounding leaves it an imaginary part.
        noise = _RELATIVE_ROUNDING_ERROR * max(abs(value.real), abs(value.imag))
        return complex(*(0.0 if abs(x) < noise else _real(x) for x in (value.real, value.imag)))

    def kept(self, formula: Formula, variables: Sequence[str]) -> Formula | None:
        """Return the formula with only `variables` left in it, or None if it uses none of them."""
        parameters = self.parameters
        for name in sorted(formula.names & parameters.keys.keys() & set(variables)):
            raise FormulaError(f"{name} is a variable here; rename parameters.{name}")
        values: dict[str, Any] = self._values(formula, variables)
        needed = parameters.needed_by(formula)
        # Parameters that depend on a variable have no value yet, and are written out.
        for name in [name for name in parameters.formulas if name in needed - values.keys()]:
            values[name] = parameters.formulas[name].bound(values)
        bound = formula.bound(values)
        return bound if bound.names else None

    def _values(
        self, formula: Formula, variables: Sequence[str] = (), *, offer: bool = True
    ) -> dict[str, float]:
        """Return the values of the names that a formula needs, unless they rest on `variables`."""
        parameters = self.parameters
        doping = ["doping"] * (self.doping is not None or "doping" in self.barred)
        known = [*parameters.keys, *doping, *(v for v in variables if offer or v in formula.names)]
        formula.require_known(known)
        needed = parameters.needed_by(formula)
        parameters.used |= needed - set(variables)
        for name in sorted((needed - set(variables)) & self.barred.keys()):
            through = "" if name in formula.names else f"it uses {name} through [parameters], and "
            raise FormulaError(through + self.barred[name])
        for name in sorted(needed & parameters.keys.keys() - parameters.formulas.keys()):
            raise FormulaError(f"it uses parameters.{name}, which has no value")
        values = {name: parameters.constants[name] for name in needed & parameters.constants.keys()}
        if self.doping is not None and "doping" not in variables:
            values["doping"] = self.doping
        for name, own in parameters.formulas.items():
            if name in needed and name not in values and own.names <= values.keys():
                try:
                    values[name] = _real(own(**values))
                except FormulaError as error:
                    raise FormulaError(f"it uses parameters.{name}, and {error}") from None
        return values


_ACTIVE: ContextVar[Scope] = ContextVar("scope")


def _real(value: Any) -> float:
    if cmath.isnan(value):
        raise FormulaError("its value is not a finite real number, as with sqrt(-1) or 0/0")
    if cmath.isinf(value):
        raise FormulaError("its value is not finite: it overflows, or divides by zero")
    if value.imag:
        raise FormulaError("its value is complex, and must be real")
    exact = float(value.real)
    short = float(f"{exact:.{_SHORT_DECIMAL_DIGITS}g}")
    return short if abs(short - exact) <= _RELATIVE_ROUNDING_ERROR * abs(exact) else exact
