"""Arithmetic that users type, such as "0.3 * max(0, 1 - doping / 0.2)".

Python's parser reads a formula, everything but arithmetic is refused before any of it runs, and
simpleeval evaluates the rest with NumPy's functions. All numbers are floats, so no power can
grow without bound.
"""

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from simpleeval import SimpleEval

# Both limits are judgements: far beyond what people type, and well inside Python's recursion limit.
MAX_LENGTH = 1000
MAX_DEPTH = 64

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_OF_ONE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    **dict.fromkeys(("asin", "arcsin"), np.arcsin),
    **dict.fromkeys(("acos", "arccos"), np.arccos),
    **dict.fromkeys(("atan", "arctan"), np.arctan),
    **dict.fromkeys(("asinh", "arcsinh"), np.arcsinh),
    **dict.fromkeys(("acosh", "arccosh"), np.arccosh),
    **dict.fromkeys(("atanh", "arctanh"), np.arctanh),
    "radians": np.radians,
    "degrees": np.degrees,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "sign": np.sign,
    "heaviside": lambda x: np.heaviside(x, 0.5),
}
_OF_TWO: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("atan2", "arctan2"), np.arctan2),
    "hypot": np.hypot,
    "pow": np.power,
}
_OF_SEVERAL: dict[str, Callable[..., Any]] = {
    "min": lambda *values: reduce(np.minimum, _real(values)),
    "max": lambda *values: reduce(np.maximum, _real(values)),
}
FUNCTIONS = _OF_ONE | _OF_TWO | _OF_SEVERAL
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}

_SYMBOLS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"}
_NAME = re.compile(r"\b[^\W\d]\w*")
_NUMBER = r"(?<![\w.])(?>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_ONLY_ARITHMETIC = "a formula holds only numbers, names, functions, brackets and + - * / % **"


class FormulaError(ValueError):
    """A formula that cannot be read or evaluated. The message is the cause, without a key."""


class Formula(str):
    """A checked formula, which is also its own text in one standard spelling.

    So it can be compared, pickled and saved as any string. Calling it evaluates it.
    """

    def __new__(cls, text: str) -> "Formula":
        if len(text) > MAX_LENGTH:
            raise FormulaError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
        return cls._unchecked(ast.unparse(_tree(text)))

    @classmethod
    def _unchecked(cls, text: str) -> "Formula":
        """Return a standard spelling as a formula. Its spaces may take it past the limit."""
        return str.__new__(cls, text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula._unchecked, (str(self),)

    @property
    def names(self) -> frozenset[str]:
        """The names that need a value: all but those of functions and constants."""
        return frozenset(_NAME.findall(self)).difference(FUNCTIONS, CONSTANTS)

    def __call__(self, **values: Any) -> Any:
        """Return the value for these numbers or arrays, which broadcast against each other.

        It is NaN or infinite where the arithmetic fails; the caller knows how to name the place.
        """
        self.require_known(values)
        # Adding 0.0 makes floats of whole numbers, which NumPy would let overflow.
        names = CONSTANTS | {name: np.add(values[name], 0.0) for name in self.names}
        try:
            with np.errstate(all="ignore"):
                return SimpleEval(_OPERATORS, FUNCTIONS, names).eval(self, _tree(self))
        except TypeError:
            raise FormulaError("one of its functions takes no complex number") from None

    def bound(self, values: Mapping[str, "float | Formula"]) -> "Formula":
        """Return this formula with numbers or other formulas in place of some names."""
        return Formula(_NAME.sub(lambda m: f"({values[m[0]]})" if m[0] in values else m[0], self))

    def require_known(self, known: Iterable[str]) -> None:
        """Raise a FormulaError that offers the nearest name, if one is not `known`."""
        options = [*known, *CONSTANTS]
        for name in sorted(self.names.difference(options)):
            raise FormulaError(f"the name {name} is unknown; {_nearest(name, options)}")


def plain_name(name: str) -> str:
    """Return a name as formulas spell it. Python's own words, such as lambda, gain a last _."""
    name = unicodedata.normalize("NFKC", name.lower())
    return f"{name}_" if keyword.iskeyword(name) else name


@lru_cache(maxsize=4096)
def _tree(text: str) -> ast.expr:
    text = _as_python(text)
    too_deep = FormulaError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
    if max(accumulate((c == "(") - (c == ")") for c in text), default=0) > MAX_DEPTH:
        raise too_deep
    try:
        tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        raise FormulaError("it cannot be read; is an operator or a bracket missing?") from None
    except (RecursionError, MemoryError):
        raise too_deep from None
    level = [tree]
    for _ in range(MAX_DEPTH + 1):
        level = [operand for node in level for operand in _checked_operands(node)]
        if not level:
            return tree
    raise too_deep


def _as_python(text: str) -> str:
    """Return the text in Python's spelling, or refuse it for the characters that it holds."""
    text = " ".join(text.lower().translate(str.maketrans(_SYMBOLS)).split())
    if stray := re.search(r"[^\w .,+\-*/%()]|//", text):
        raise FormulaError(f"{stray[0]!r} is not allowed; {_ONLY_ARITHMETIC}")
    if re.search(rf"/ ?{_NUMBER} ?[ij]\b", text):
        raise FormulaError('its imaginary unit could lie above or below the line; write "1j/2"')
    text = re.sub(rf"({_NUMBER}) ?[ij]\b", r"\1j", text)
    text = re.sub(r"\) ?[ij]\b", ") * 1j", text)
    if re.search(rf"{_NUMBER}(?!j\b) ?([^\W\d]|\()", text):
        raise FormulaError("a number takes no unit, and a product needs its *, as in 2 * t")
    return _NAME.sub(lambda name: name[0] + "_" * keyword.iskeyword(name[0]), text)


def _checked_operands(node: ast.expr) -> list[ast.expr]:
    """Return the operands of a node that is arithmetic, and refuse any other."""
    match node:
        case ast.Constant(value=int() | float() | complex() as value):
            node.value = value if isinstance(value, complex) else float(str(value))
            if not np.isfinite(node.value):
                raise FormulaError("one of its numbers is too large")
            return []
        case ast.Name(id=name) if name in FUNCTIONS:
            raise FormulaError(f"{name} is a function; write {name}(…)")
        case ast.Name():
            return []
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            return [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return [left, right]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            _check_call(name, len(arguments))
            return arguments
        case ast.Tuple():
            raise FormulaError("a comma only separates a function's arguments; write 0.12")
    raise FormulaError(_ONLY_ARITHMETIC)


def _check_call(name: str, count: int) -> None:
    if name not in FUNCTIONS:
        raise FormulaError(f"the function {name} is unknown; {_nearest(name, list(FUNCTIONS))}")
    for functions, is_right, wanted in (
        (_OF_ONE, count == 1, "one argument"),
        (_OF_TWO, count == 2, "two arguments"),
        (_OF_SEVERAL, count >= 2, "two arguments or more"),
    ):
        if name in functions and not is_right:
            raise FormulaError(f"{name} takes {wanted}, not {count}")


def _nearest(name: str, known: list[str]) -> str:
    # Half of the letters in common is enough, since names such as t2 and tp are short.
    close = get_close_matches(name, known, n=1, cutoff=0.5)
    return f"did you mean {close[0]}?" if close else f"the known ones are {', '.join(known)}"


def _real(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Refuse complex numbers, which NumPy would put in the order of their real parts."""
    if any(map(np.iscomplexobj, values)):
        raise TypeError
    return values
