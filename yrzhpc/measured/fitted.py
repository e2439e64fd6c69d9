"""What a fit of measured sweeps gives: the lines, and each sweep beside its fit."""

from dataclasses import dataclass

from yrzhpc.arrays import Array
from yrzhpc.measured.sweeps import Sweep
from yrzhpc.numerics.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class MassPlot:
    """A line's height in each sweep of known temperature, and the fitted curve through them.

    The heights are in the signal's units, on the scale of `Line.height`.
    """

    kelvin: Array
    height: Estimate
    curve_kelvin: Array
    curve: Array


@dataclass(frozen=True, kw_only=True)
class DinglePlot:
    """The points ln[amplitude / (B^N X/sinh X)] in windows of 1/B, and the fitted line at them.

    Without a mass, X/sinh X is not divided out.
    """

    inverse_field: Array
    log_height: Estimate
    line: Array


@dataclass(frozen=True, kw_only=True)
class Line:
    """One term A B^N (X/sinh X) exp(−K p m T_D/B) cos(2π p F/B + φ), with standard errors.

    `frequency` is p F in tesla, and `phase` is φ in radians. `height` is the amplitude in the
    coldest sweep, averaged over 1/B with a Hann window, as a transform would show it. The
    `harmonic` is p, and `fundamental` is the index in `LineFit.lines` of the line with p = 1, or
    None for that line itself. A harmonic shares its fundamental's m, T_D and their product
    `mass_dingle_kelvin`. `reasons` says, by the name of the attribute, why a value is NaN.
    """

    frequency: Estimate
    height: Estimate
    mass_electrons: Estimate
    dingle_kelvin: Estimate
    mass_dingle_kelvin: Estimate
    phase: Estimate
    harmonic: int
    fundamental: int | None
    reasons: dict[str, str]
    mass_plot: MassPlot
    dingle_plot: DinglePlot


@dataclass(frozen=True, kw_only=True)
class FittedSweep:
    """The part of a sweep that was fitted: values = background + oscillation + residual.

    The fields rise, and are spaced as they were measured.
    """

    sweep: Sweep
    field: Array
    values: Array
    background: Array
    oscillation: Array


@dataclass(frozen=True, kw_only=True)
class LineFit:
    """The lines of one signal at one angle, tallest first, in the range `tesla`, with N = `power`.

    `sweeps` lacks those that have too few fields in the range; the `notes` name them.
    """

    lines: tuple[Line, ...]
    sweeps: tuple[FittedSweep, ...]
    tesla: tuple[float, float]
    power: float
    notes: tuple[str, ...]
