"""The files of one Wannier90 run, which share a seedname, and what they say together."""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError, InputError
from yrzhpc.inputfile.files import Files
from yrzhpc.models.table import MAX_ORBITALS
from yrzhpc.models.wannier90 import centres as geometry
from yrzhpc.models.wannier90 import companions, formats
from yrzhpc.models.wannier90.companions import Win, Wout
from yrzhpc.models.wannier90.formats import Hoppings, Matrix

# Centres this close are the same ones, printed to other digits; in Å. The .wout has six decimals.
_SAME_CENTRES = 1e-5
# Files whose centres differ by more are reported; in Å. A judgement, which decides only a warning.
_NOTICEABLE_SHIFT = 0.01


class Found(NamedTuple):
    """What one file holds."""

    name: str
    content: Any
    is_own: bool = True
    """False if it was found under another name than the hoppings', and may be from another run."""


class Seed:
    """A file of hoppings, and the companions beside it. Each is read when it is first needed."""

    def __init__(self, name: str, files: Files) -> None:
        self.name, self._files = name, files
        self.warnings: list[str] = []
        self.sources: list[str] = []
        hoppings: Hoppings | None = self._parsed(name, formats.parse_hoppings)
        if hoppings is None:
            raise ArgumentError("file", f"there is no {files.folder / name}")
        self.hoppings, self.orbitals = hoppings, hoppings.matrix.orbitals
        if self.orbitals > MAX_ORBITALS:
            raise ArgumentError(
                "file", f"{name} has more than the limit of {MAX_ORBITALS} orbitals"
            )
        if hoppings.doubt:
            self.warnings.append(f"{name} {hoppings.doubt}")
        self.is_tb = hoppings.cell is not None
        self._stem = re.sub(rf"(?i)_{'tb' if self.is_tb else 'hr'}\.dat$|\.\w+$", "", name)
        parts = re.fullmatch(r"(?i)(.*)_(?:hr|tb)(?:\.dat([^/]*)|[-_.][^/]*|)", name)
        self.seedname = parts[1] if parts else self._stem
        self._suffix = (parts and parts[2]) or ""

    @cached_property
    def win(self) -> Found | None:
        # VASP writes one wannier90.win for wannier90.up_hr.dat and wannier90.dn_hr.dat.
        shared = re.sub(r"(?i)[._](up|dn|dw|down)$|\.[12]$", "", self.seedname)
        return self._companion(".win", companions.parse_win, f"{shared}.win")

    @cached_property
    def wout(self) -> Found | None:
        return self._companion(".wout", companions.parse_wout)

    @cached_property
    def xyz(self) -> Found | None:
        return self._companion("_centres.xyz", companions.parse_centres)

    @cached_property
    def wsvec(self) -> Found | None:
        return self._companion("_wsvec.dat", formats.parse_wsvec)

    @property
    def settings(self) -> Win:
        return self.win.content if self.win else Win()

    @cached_property
    def cell(self) -> Array | None:
        """The cell in Å, on which all files that give one must agree."""
        found = [Found(self.name, self.hoppings), self.win, self.wout]
        cells = [(file.name, file.content.cell) for file in found if file]
        cells = [(name, cell) for name, cell in cells if cell is not None]
        if not cells and self._tb:
            return self._tb.content.cell
        return agreed_cell(cells)

    @cached_property
    def matrix(self) -> Matrix:
        """The hoppings, shared between the nearest images of their targets if the run did that."""
        wanted, log = self._companion("_wsvec.dat", formats.wants_nearest_images), self._log
        if wanted is None or not wanted.content:
            return self.hoppings.matrix
        if self._has_translated and log.mesh is not None:
            # _wsvec.dat is then of the untranslated centres, and after a cut 3.1 also garbles it.
            centres = self._centres_of_log
            return geometry.spread_to_nearest(self.hoppings.matrix, centres, log.cell, log.mesh)
        if self.wsvec is None:
            return self.hoppings.matrix
        if self.settings.translates and log.centres is None and self.wsvec.content.shifts.any():
            self.warnings.append(
                f"{self.wsvec.name} may not belong to the hoppings, since transport and "
                f"bands_plot_mode = cut renumber their cells; put {self.seedname}.wout beside it"
            )
        try:
            return formats.spread_by_wsvec(self.wsvec.content, self.hoppings)
        except ValueError as error:
            self._reject(self.wsvec, f"{self.wsvec.name} {error}")
            return self.hoppings.matrix

    def centres(self, cell: Array, periods: Array) -> Found | None:
        """Return the centres in Å that belong to the hoppings, if any file has centres."""
        candidates = self._candidates()
        if not candidates:
            return None
        matrix, joined = self.matrix, []
        for found in candidates:
            if geometry.far_bond(matrix, found.content, cell, periods):
                found = found._replace(
                    content=geometry.across_vacuum(matrix, found.content, periods)
                )
            joined.append(found)
        fitting = [f for f in joined if not geometry.far_bond(matrix, f.content, cell, periods)]
        best = (fitting or joined)[0]
        for other in joined:
            is_xyz = bool(self.xyz and other.name == self.xyz.name)
            was_moved = is_xyz and self.settings.flag("translate_home_cell")
            distance = geometry.distance_between(best.content, other.content, periods)
            if was_moved and other is best:
                self.warnings.append(
                    f"translate_home_cell may have moved the centres in {best.name} away from "
                    f"their hoppings; put {self.seedname}.wout beside it, or give positions"
                )
            elif distance > _NOTICEABLE_SHIFT and not was_moved:
                self.warnings.append(
                    f"the centres in {other.name} lie up to {distance:.3g} Å from those in "
                    f"{best.name}, which were taken; remove the stale file, or give positions"
                )
            elif is_xyz and not was_moved and _same_centres(best.content, other.content):
                return other  # it has more digits
        return best

    def _candidates(self) -> list[Found]:
        """Return the usable centres of each file, the most trusted first.

        Every run writes .wout, whereas _centres.xyz may be left from an earlier one.
        """
        listed = []
        if self.wout and self._log.centres is not None:
            listed.append(self.wout._replace(content=self._centres_of_log))
        if self.is_tb and self.hoppings.centres is not None:
            listed.append(Found(self.name, self.hoppings.centres))
        elif all(self._fault(found.content) for found in listed) and self._tb:
            listed.append(self._tb._replace(content=self._tb.content.centres))
        listed += [self.xyz] if self.xyz else []
        usable = [found for found in listed if not self._fault(found.content)]
        for found in [] if usable else listed:
            self._reject(found, f"{found.name} {self._fault(found.content)}")
        return usable

    def _fault(self, centres: Array) -> str | None:
        if len(centres) != self.orbitals:
            return (
                f"is cut short, or from another run: it has {len(centres)} centres "
                f"for {self.orbitals} orbitals"
            )
        if np.isnan(centres).any():
            return "has a centre that is not three numbers; give positions"
        return None

    @property
    def _log(self) -> Any:
        """The .wout. That of a restart alone has translated centres, and no final ones."""
        log = self.wout.content if self.wout else Wout()
        return log._replace(centres=log.translated) if log.centres is None else log

    @property
    def _has_translated(self) -> bool:
        log = self._log
        blocks = log.centres, log.translated
        return log.cell is not None and not any(b is None or self._fault(b) for b in blocks)

    @cached_property
    def _centres_of_log(self) -> Array:
        """The translated centres of .wout if the hoppings are theirs, or else the final ones.

        The log cannot tell, since a restart may translate the centres and write no hoppings.
        """
        log = self._log
        if not self._has_translated:
            return log.centres
        final, translated = (
            geometry.mean_square_length(self.hoppings.matrix, centres, log.cell, log.mesh)
            for centres in (log.centres, log.translated)
        )
        return (
            log.translated if np.sqrt(translated) < np.sqrt(final) - _SAME_CENTRES else log.centres
        )

    @cached_property
    def _tb(self) -> Found | None:
        """The _tb.dat beside a _hr.dat. It is large, and so is read only as a last resort."""
        if self.is_tb:
            return None
        found = Found(f"{self.seedname}_tb.dat", None, is_own=False)
        try:
            content = self._parsed(found.name, formats.parse_hoppings)
        except ArgumentError as error:
            self._reject(found, error.cause)
            return None
        return found._replace(content=content) if content and content.centres is not None else None

    def _companion(self, ending: str, parse: Callable[[str], Any], *more: str) -> Found | None:
        """Return the first companion that exists. WIEN2k puts the same suffix on every file."""
        own = f"{self._stem}{ending}"
        names = own, f"{self.seedname}{ending}{self._suffix}", f"{self.seedname}{ending}", *more
        for name in dict.fromkeys(names):
            found = Found(name, None, is_own=name == own)
            try:
                if (content := self._parsed(name, parse)) is not None:
                    return found._replace(content=content)
            except ArgumentError as error:
                self._reject(found, error.cause)
        return None

    def _reject(self, found: Found, cause: str) -> None:
        """Refuse a faulty file of this run, and leave out one that may be of another."""
        if found.is_own:
            raise ArgumentError("file", cause) from None
        self.warnings.append(f"{found.name} is left out, since {cause}")

    def _parsed(self, name: str, parse: Callable[[str], Any]) -> Any:
        try:
            content = self._files.parsed(name, parse)
        except ValueError as error:
            place = "" if isinstance(error, InputError) else f"{name} "
            raise ArgumentError("file", f"{place}{error}") from None
        if content is not None:
            self.sources.append(PurePath(name).name)
        return content


def agreed_cell(cells: list[tuple[str, Array]]) -> Array | None:
    """Return the first of the cells that the named files give, unless another differs from it."""
    for name, cell in cells[1:]:
        if cells_differ(cell, cells[0][1]):
            raise ArgumentError(
                "file", f"{cells[0][0]} and {name} have different cells, so they are of two runs"
            )
    return cells[0][1] if cells else None


def cells_differ(first: Array, second: Array) -> bool:
    return not np.allclose(first, second, rtol=1e-3, atol=1e-3)


def _same_centres(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() < _SAME_CENTRES)
