"""Which lines of a curve count as peaks."""

import numpy as np
import pytest
import scipy
import synthetic
from scipy.signal import lfilter

from yrzhpc import InputError, oscillation_peaks
from yrzhpc.analysis.significance import Trial, false_alarm, noise_variances, whiten
from yrzhpc.analysis.spectrum import find_lines
from yrzhpc.analysis.transform import Transform

FIELDS = np.arange(100.0, 740, 4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("uneven", [False, True])
def test_peaks_of_a_known_signal(seed, uneven):
    rng = np.random.default_rng(seed)
    x = 1 / np.linspace(1 / 200, 1 / 740, 500) if uneven else FIELDS
    areas, heights = [rng.uniform(0.015, 0.03), rng.uniform(0.05, 0.09)], [1, 0.3]
    waves = heights * np.cos(2 * np.pi * (np.outer(x, areas) + rng.random(2)))
    peaks = oscillation_peaks(x, waves.sum(axis=1) + 5 + 0.01 * x - 2e-5 * x**2)
    assert [peak.area for peak in peaks] == pytest.approx(areas, abs=3e-5)
    assert [peak.height for peak in peaks] == pytest.approx(heights, rel=0.02)


@pytest.mark.parametrize("x", [FIELDS, FIELDS[:30], 1 / np.linspace(1 / 430, 1 / 1100, 110)])
def test_a_background_alone_has_no_peaks(x):
    for curve in (0 * x, 1 + 1e-3 * x + 1e-6 * x**2, 1 / x, np.exp(-x / 100), x**3, np.log(x)):
        assert oscillation_peaks(x, curve) == []


@pytest.mark.validate
@pytest.mark.parametrize(("count", "curves"), [(160, 100), (40, 100)])
def test_white_noise_rarely_has_a_peak(count, curves):
    noise = np.random.default_rng(count).normal(size=(curves, count))
    assert np.mean([bool(oscillation_peaks(FIELDS[:count], curve)) for curve in noise]) <= 0.05


@pytest.mark.validate
def test_noise_that_falls_with_the_area_is_no_crowd_of_peaks():
    noise = np.random.default_rng(1).normal(size=(40, 102))
    smooth = noise[:, 2:] + 2 * noise[:, 1:-1] + noise[:, :-2]
    # With no allowance for colour, most of these have peaks.
    assert np.mean([bool(oscillation_peaks(FIELDS[:100], curve)) for curve in smooth]) <= 0.1


@pytest.mark.validate
@pytest.mark.parametrize("count", [40, 160])
@pytest.mark.parametrize("memory", [[1, -1], [1, -1.4, 0.49]], ids=["walk", "smoothed"])
def test_noise_that_falls_with_the_area_rarely_has_a_peak(count, memory):
    noise = lfilter([1], memory, np.random.default_rng(1).normal(size=(80, count)))
    assert np.mean([bool(oscillation_peaks(FIELDS[:count], curve)) for curve in noise]) <= 0.05


@pytest.mark.validate
@pytest.mark.parametrize("areas", [(0.01, 0.115), (0.005, 0.015)], ids=["any", "slow"])
@pytest.mark.parametrize("neighbour", [0, 3])
def test_a_cosine_as_tall_as_the_noise_is_found(areas, neighbour):
    rng, found = np.random.default_rng(2), []
    for area in rng.uniform(*areas, 60):
        waves = np.cos(2 * np.pi * (np.outer(FIELDS, [area, area + 0.008]) + rng.random(2)))
        curve = waves @ [1, neighbour] + rng.normal(size=160)
        found.append(any(abs(p.area - area) < 8e-4 for p in oscillation_peaks(FIELDS, curve)))
    assert np.mean(found) >= 0.95


@pytest.mark.parametrize("phase", np.arange(8) / 8)
def test_a_beat_that_is_not_resolved_is_not_taken_for_noise(phase):
    waves = np.cos(2 * np.pi * (np.outer(FIELDS, [0.0095, 0.0115]) + np.array([0, phase])))
    curve = waves @ [1, 0.8] + 0.1 * np.random.default_rng(4).normal(size=160)
    assert oscillation_peaks(FIELDS, curve)[0].area == pytest.approx(0.0105, abs=0.0015)


@pytest.mark.parametrize(("count", "sharpness"), [(12, 0.001), (16, 0.3), (24, 0.6), (80, 0.8)])
def test_few_fields_or_sharp_levels_keep_their_fundamental(count, sharpness):
    x = FIELDS[:count]
    area = 4.3 / np.ptp(x) * (1 + (count > 40))
    levels = (1 / (1 - sharpness * np.exp(2j * np.pi * area * x))).real
    assert oscillation_peaks(x, levels)[0].area == pytest.approx(area, abs=0.1 / np.ptp(x))


def test_weak_satellites_stay_beside_tall_harmonics():
    x = np.linspace(429, 1116, 120)
    tall = {0.0162 * p: 0.2 / 2**p for p in (1, 2, 3, 4)}
    weak = {area + 0.0035: 0.008 for area in tall}
    curve = sum(height * np.cos(2 * np.pi * area * x) for area, height in (tall | weak).items())
    peaks = oscillation_peaks(x, curve + 0.005 * np.random.default_rng(3).normal(size=120))
    assert sorted(p.area for p in peaks) == pytest.approx(sorted(tall | weak), abs=4e-4)


def test_the_weak_harmonics_of_two_damped_orbits_stay():
    orbits = {0.0263: (1, 60), 0.0903: (0.25, 150)}
    waves = {a: h * np.exp((2j * np.pi * a - r / 1e5) * FIELDS) for a, (h, r) in orbits.items()}
    curve = sum((0.7 * wave / (1 - 0.7 * wave)).real for wave in waves.values())
    areas = np.array([peak.area for peak in oscillation_peaks(FIELDS, curve)])
    for area in (0.0263, 0.0526, 0.0789, 0.0903, 0.1052):
        assert np.abs(areas - area).min() < 4e-4


def test_a_line_within_the_solvers_error_is_not_listed():
    curve = np.cos(0.2 * FIELDS) + 0.02 * np.cos(0.5 * FIELDS)
    counts = [len(find_lines(Transform(FIELDS), curve, error=error)) for error in (0.002, 0.02, 1)]
    assert counts == [2, 1, 0]


def test_lists_in_any_order_and_repeated_fields():
    x, curve = FIELDS[::-1].tolist(), np.cos(0.2 * FIELDS[::-1])
    expected = oscillation_peaks(FIELDS, curve[::-1])
    np.testing.assert_allclose(oscillation_peaks(2 * x, [*(curve + 1), *(curve - 1)]), expected)


@pytest.mark.parametrize(
    ("x", "curve", "words"),
    [
        (FIELDS, FIELDS[1:], "one length"),
        ([FIELDS], [FIELDS], "one length"),
        ([1, 2, 3] * 4, range(12), "inverse_flux: must hold 8 or more different fields, not 3"),
        (FIELDS, np.nan * FIELDS, "dos: must be finite"),
        (FIELDS, 1j * FIELDS, "dos: must be real"),
    ],
)
def test_bad_arguments_are_named(x, curve, words):
    with pytest.raises(InputError, match=words):
        oscillation_peaks(x, curve)


def test_a_beat_has_no_peaks_in_its_side_lobes():
    """Its node lies in the window's middle, so its peaks are low and their lobes are not."""
    x = np.arange(200.0, 901, 5)
    curve = np.exp(-0.0015 * x) * np.cos(2 * np.pi * 0.019 * x) * np.cos(np.pi * x / 1260)
    areas = [peak.area for peak in oscillation_peaks(x, curve)]
    assert areas == pytest.approx([0.019] * len(areas), abs=0.002)
    assert areas


def test_a_steep_background_leaves_no_line_of_its_own():
    rng = np.random.default_rng(5)
    for _ in range(25):
        x, signal, areas = synthetic.curve("steep background", rng)
        for line in find_lines(Transform(x), signal, exact=True):
            assert np.abs(areas - line.area).min() * np.ptp(x) < 1


def test_in_white_noise_the_false_alarm_probability_is_that_of_the_f_test():
    u = np.linspace(-1, 1, 29)
    known, line = np.vander(u, 3).T, np.array([np.cos(25 * u), np.sin(25 * u)])
    values = line[0] + np.random.default_rng(1).normal(size=29)
    without, with_line = (
        np.linalg.lstsq(shapes.T, values, rcond=None)[1][0]
        for shapes in (known, np.vstack([known, line]))
    )
    expected = scipy.stats.f.sf((without / with_line - 1) * 24 / 2, 2, 24)
    assert false_alarm([Trial(values, known, line)], places=0) == pytest.approx(expected)


def test_the_fitted_spectrum_whitens_drift_with_a_floor():
    steps, floor = np.random.default_rng(0).normal(size=(2, 4000))
    values = np.cumsum(steps) + 3 * floor
    white = whiten(values, noise_variances(values, np.empty((0, 4000))))
    assert [part.var() for part in np.array_split(white, 8)] == pytest.approx([1] * 8, abs=0.3)
