"""An analysis of measured sweeps, one signal and angle at a time, for figures and tables."""

from dataclasses import dataclass

import numpy as np

from yrzhpc.datasets import Group, Results
from yrzhpc.measured.analysis import describe


@dataclass(frozen=True)
class Fit:
    """The group `measured` at one signal and angle, and its sweeps from the coldest up."""

    lines: Group
    sweeps: list[Group]

    @property
    def signal(self) -> str:
        return str(self.lines.attrs["signal"])

    @property
    def tilt(self) -> float:
        return float(self.lines.attrs["tilt"])

    @property
    def name(self) -> str:
        return describe(self.signal, self.tilt)

    @property
    def units(self) -> str:
        """The signal's units; empty if the file gives none."""
        return str(self.lines["signal_units"])

    @property
    def is_fitted(self) -> bool:
        return bool(np.isfinite(self.lines["lowest_tesla"]))

    @property
    def peaks(self) -> list[int]:
        """The places along `peak` that hold a line."""
        return np.flatnonzero(np.isfinite(self.lines["peak_frequency"])).tolist()

    @property
    def fitted_sweeps(self) -> list[Group]:
        """The sweeps that have enough fields in the range of the fit."""
        return [sweep for sweep in self.sweeps if np.isfinite(sweep["values"][0])]


def fits_of(results: Results) -> list[Fit]:
    """Return each signal at each angle at which it was measured."""
    sweeps, found = results["sweeps"], {}
    for number in np.argsort(sweeps["kelvin"], kind="stable"):
        signal, tilt = sweeps["signal_place"][number], sweeps["tilt_place"][number]
        if (signal, tilt) not in found:
            found[signal, tilt] = Fit(results["measured"].at(signal=signal, tilt=tilt), [])
        found[signal, tilt].sweeps.append(sweeps.at(sweep=number))
    return [found[place] for place in sorted(found)]
