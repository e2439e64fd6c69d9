"""The numbers that a joint fit gives for each line, and the reasons for those it cannot give."""

import numpy as np

from yrzhpc.analysis.damping import LARGEST_MISFIT
from yrzhpc.arrays import Array
from yrzhpc.measured.fitted import DinglePlot, Line, MassPlot
from yrzhpc.measured.joint_fit import JointFit, Key, pseudoinverse, spans_temperatures
from yrzhpc.measured.line_errors import Errors
from yrzhpc.numerics.estimate import Estimate
from yrzhpc.physics.units import TESLA_PER_KELVIN

# A mass or a damping is given if it lies this many errors above zero.
_FEWEST_ERRORS = 2.0
# Beyond this error in radians, two errors on each side cover most of the circle.
_WIDEST_PHASE_ERROR = 1.0
# A line whose misfit exceeds this share of its own root mean square gets a note. A judgement.
_NOTABLE_MISFIT = 0.03
# Beyond `LARGEST_MISFIT` it has no T_D, and beyond this share no mass either. Also a judgement.
_HOPELESS_MISFIT = 0.5
# A Dingle plot has at most this many windows, and each has at least one period.
_DINGLE_WINDOWS = 8

_UNKNOWN = Estimate(np.nan, np.nan)


def lines_of(fit: JointFit) -> tuple[tuple[Line, ...], list[str]]:
    """Return the fit's lines, tallest first, and notes on how far to trust them."""
    if not fit.orbits:
        return (), []
    errors = [Errors(fit, index) for index in range(len(fit.orbits))]
    order = sorted(fit.waves, key=lambda key: -_height(fit, key)[0])
    lines = tuple(_line(fit, errors[key[0]], key, order) for key in order)
    notes = [
        f"the line at {orbit.frequency:.5g} T departs from Lifshitz and Kosevich's form by"
        f" {share:.0%}, as in a beat that the range does not resolve; its errors include that"
        for index, orbit in enumerate(fit.orbits)
        if (share := _misfit_share(fit, (index, 1))) > _NOTABLE_MISFIT
    ]
    notes += [
        f"the harmonic at {line.frequency.value:.5g} T is not an ideal one, and could be an orbit"
        " of its own near that frequency"
        for key, line in zip(order, lines, strict=True)
        if line.harmonic > 1 and _misfit_share(fit, key) > LARGEST_MISFIT
    ]
    if any(np.isfinite(line.mass_dingle_kelvin.value) for line in lines):
        notes.append("a beat that is slower than the range of fields would pass for damping")
        if not fit.noise.readings.has_mass:
            notes.append(
                "without a mass, m T_D includes thermal damping: it is too high by up to m T"
            )
    return lines, notes


def _line(fit: JointFit, errors: Errors, key: Key, order: list[Key]) -> Line:
    readings, (index, p) = fit.noise.readings, key
    orbit, width = fit.orbits[index], 2 + readings.has_mass
    unit = np.eye(errors.count)
    own = unit[width * index : width * (index + 1)]
    by_amplitude, by_phase = unit[width * len(fit.orbits) + 2 * list(fit.waves).index(key) :][:2]

    height, slopes = _height(fit, key)
    peak = np.abs(fit.waves[key]).argmax()
    angle = np.angle(fit.waves[key][peak] / readings.wave(orbit, p)[peak])
    phase = Estimate(float(angle), errors.of(by_phase))
    mass, dingle, product, reasons = _damping(fit, errors, index, own)
    if not phase.error < _WIDEST_PHASE_ERROR:
        phase = _UNKNOWN
        reasons["phase"] = "the frequency is too uncertain to carry the phase to 1/B = 0"
    return Line(
        frequency=Estimate(p * orbit.frequency, p * errors.of(own[0])),
        height=Estimate(height, height * errors.of(by_amplitude + slopes @ own)),
        mass_electrons=mass,
        dingle_kelvin=dingle,
        mass_dingle_kelvin=product,
        phase=phase,
        harmonic=p,
        fundamental=order.index((index, 1)) if p > 1 else None,
        reasons=reasons,
        mass_plot=_mass_plot(fit, key),
        dingle_plot=_dingle_plot(fit, key),
    )


def _damping(
    fit: JointFit, errors: Errors, index: int, own: Array
) -> tuple[Estimate, Estimate, Estimate, dict[str, str]]:
    """Return an orbit's m, T_D and m T_D, and why any is NaN. `own` selects its parameters."""
    readings, orbit = fit.noise.readings, fit.orbits[index]
    lower, upper = readings.bounds(orbit)
    reasons = {}
    mass = Estimate(orbit.mass, errors.of(own[2])) if readings.has_mass else _UNKNOWN
    if not readings.has_mass:
        is_known = np.isfinite(readings.kelvin[0])
        cause = "one temperature gives no mass" if is_known else "the temperature is not known"
        reasons["mass_electrons"] = cause
    elif _misfit_share(fit, (index, 1)) > _HOPELESS_MISFIT:
        mass = _UNKNOWN
        reasons["mass_electrons"] = "the line does not have Lifshitz and Kosevich's form"
    elif not spans_temperatures(_kelvin_where_seen(fit, index)):
        mass = _UNKNOWN
        reasons["mass_electrons"] = "the line shows at one temperature only"
    elif not (_FEWEST_ERRORS * mass.error < mass.value and 1.01 * lower[2] < mass.value):
        mass = _UNKNOWN
        reasons["mass_electrons"] = "these temperatures do not fix how the height falls"

    product = Estimate(orbit.decay, errors.of(own[1])) / TESLA_PER_KELVIN
    if _misfit_share(fit, (index, 1)) > LARGEST_MISFIT:
        reasons["mass_dingle_kelvin"] = (
            "the Dingle plot is not straight; a beat can pass for damping"
        )
    elif not _FEWEST_ERRORS * product.error < product.value:
        reasons["mass_dingle_kelvin"] = "the line shows no damping beyond its error"
    elif orbit.decay > 0.99 * upper[1]:
        reasons["mass_dingle_kelvin"] = "the line dies away too fast to measure its damping"
    if "mass_dingle_kelvin" in reasons:
        reasons["dingle_kelvin"] = reasons["mass_dingle_kelvin"]
        return mass, _UNKNOWN, _UNKNOWN, reasons
    if reasons:
        reasons["dingle_kelvin"] = "without a mass, only the product m T_D is known"
        return mass, _UNKNOWN, product, reasons
    dingle = product.value / orbit.mass
    error = dingle * errors.of(own[1] / orbit.decay - own[2] / orbit.mass)
    return mass, Estimate(dingle, error), product, reasons


def _kelvin_where_seen(fit: JointFit, index: int) -> Array:
    """Return the temperatures of the sweeps in which an orbit's fundamental exceeds the noise."""
    readings = fit.noise.readings
    seen = _FEWEST_ERRORS * _ratios(fit, (index, 1), readings.sweep_masks).error < 1
    return np.array([sweep.kelvin for sweep in readings.sweeps])[seen]


def _misfit_share(fit: JointFit, key: Key) -> float:
    """Return the root mean square of a line's fitted misfit, over its own."""
    return float(np.linalg.norm(fit.misfits.get(key, 0.0)) / np.linalg.norm(fit.waves[key].real))


def _log_scale(fit: JointFit, key: Key) -> float:
    """Return ln A, the line's amplitude over its envelope."""
    readings, size = fit.noise.readings, np.abs(fit.waves[key])
    envelope = readings.log_envelope(fit.orbits[key[0]], key[1], readings.x, readings.kelvin)
    return float(np.log(size.max()) - envelope.max())


def _height(fit: JointFit, key: Key, kelvin: float | None = None) -> tuple[float, Array]:
    """Return the amplitude's mean under a Hann window, and the slopes of its logarithm.

    The temperature is that of the coldest sweep, unless `kelvin` is given.
    """
    readings, orbit = fit.noise.readings, fit.orbits[key[0]]
    kelvin = readings.kelvin.min() if kelvin is None else kelvin
    x, window = np.linspace(readings.x.min(), readings.x.max(), 201), np.hanning(201)
    amplitude = np.exp(_log_scale(fit, key) + readings.log_envelope(orbit, key[1], x, kelvin))
    slopes = readings.log_slopes(orbit, key[1], x, kelvin).real @ (window * amplitude)
    return float(window @ amplitude / window.sum()), slopes / max(window @ amplitude, 1e-300)


def _ratios(fit: JointFit, key: Key, masks: Array) -> Estimate:
    """Return the line's measured amplitude over the fitted one, in each of the `masks`."""
    pieces = fit.waves[key] * masks
    dual = pseudoinverse(fit.noise.whitened(np.vstack([pieces.real, pieces.imag])))[: len(masks)]
    left = fit.noise.whitened(fit.noise.readings.values - fit.oscillation)
    return Estimate(1 + dual @ left, np.linalg.norm(dual, axis=1) * np.std(fit.residual))


def _mass_plot(fit: JointFit, key: Key) -> MassPlot:
    readings = fit.noise.readings
    kelvin = np.array([sweep.kelvin for sweep in readings.sweeps])
    ratios = _ratios(fit, key, readings.sweep_masks)
    heights = ratios * np.array([_height(fit, key, one)[0] for one in kelvin])
    known = np.isfinite(kelvin)
    grid = np.linspace(0, 1.1 * kelvin.max(), 60) if readings.has_mass else np.empty(0)
    return MassPlot(
        kelvin=kelvin[known],
        height=Estimate(heights.value[known], heights.error[known]),
        curve_kelvin=grid,
        curve=np.array([_height(fit, key, one)[0] for one in grid]),
    )


def _dingle_plot(fit: JointFit, key: Key) -> DinglePlot:
    readings, orbit = fit.noise.readings, fit.orbits[key[0]]
    count = min(_DINGLE_WINDOWS, int(key[1] * orbit.frequency * readings.span))
    window = np.minimum((readings.x - readings.x.min()) / readings.span * count, count - 1)
    masks = window.astype(int) == np.arange(count)[:, None]
    weights = masks * np.abs(fit.waves[key]) ** 2
    ratios = _ratios(fit, key, masks)
    seen = (ratios.value > _FEWEST_ERRORS * ratios.error) & weights.any(axis=1)
    centres = weights[seen] @ readings.x / weights[seen].sum(axis=1)
    line = _log_scale(fit, key) - key[1] * orbit.decay * centres
    points = Estimate(line + np.log(ratios.value[seen]), ratios.error[seen] / ratios.value[seen])
    return DinglePlot(inverse_field=centres, log_height=points, line=line)
