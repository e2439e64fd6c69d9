"""Lines fitted to synthetic sweeps, against the values that the sweeps were made with."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from yrzhpc.errors import InputError
from yrzhpc.measured.lines import fit_lines
from yrzhpc.measured.sweeps import Sweep

LOW = np.linspace(6, 18, 600)
HIGH = np.linspace(30, 65, 400)


def line(field, kelvin, frequency, mass, dingle, phase=0.0, harmonic=1):
    argument = 14.693 * harmonic * mass / field
    thermal = argument * kelvin / np.sinh(argument * kelvin)
    wave = np.cos(2 * np.pi * harmonic * frequency / field + phase)
    return thermal * np.exp(-argument * dingle) * wave


def sweeps(field, signal, kelvins=(1.0,), noise=1e-3, seed=0):
    rng = np.random.default_rng(seed)
    noisy = [signal(kelvin) + noise * rng.normal(size=len(field)) for kelvin in kelvins]
    return [
        Sweep("signal", "", "made", field, values + (field / field[-1]) ** 2, kelvin, 0.0)
        for values, kelvin in zip(noisy, kelvins, strict=True)
    ]


def agrees(estimate, truth, share):
    """The truth lies within four errors, and the error is below `share` of it."""
    return abs(estimate.value - truth) < 4 * estimate.error < 4 * share * abs(truth)


def test_a_line_and_its_harmonic_give_back_their_parameters():
    def signal(kelvin):
        second = line(LOW, kelvin, 300, 1.1, 1.2, -1.0, harmonic=2)
        return (LOW / 18) ** 1.5 * (line(LOW, kelvin, 300, 1.1, 1.2, 0.7) + 0.6 * second)

    fit = fit_lines(sweeps(LOW, signal, (0.5, 1.5, 3.0)), power=1.5)
    first, second = fit.lines
    assert agrees(first.frequency, 300, 1e-3) and agrees(first.phase, 0.7, 0.05)
    assert agrees(first.mass_electrons, 1.1, 0.01) and agrees(first.dingle_kelvin, 1.2, 0.02)
    assert (second.harmonic, second.fundamental, first.fundamental) == (2, 0, None)
    assert second.frequency.value == 2 * first.frequency.value and agrees(second.phase, -1, 0.1)
    coldest = fit.sweeps[0]
    assert coldest.oscillation == pytest.approx(signal(0.5), abs=1e-3)
    assert coldest.background == pytest.approx((LOW / 18) ** 2, abs=1e-3)

    x = np.linspace(1 / 18, 1 / 6, 500)
    for kelvin, height in zip(first.mass_plot.kelvin, first.mass_plot.height.value, strict=True):
        envelope = (18 * x) ** -1.5 * line(1 / x, kelvin, 0, 1.1, 1.2)
        assert height == pytest.approx(np.average(envelope, weights=np.hanning(500)), rel=0.03)
    assert agrees(first.height, first.mass_plot.height.value[0], 0.01)
    plot = first.dingle_plot
    straight = -1.5 * np.log(18) - 14.693 * 1.1 * 1.2 * plot.inverse_field
    assert len(straight) == 8
    assert (np.abs(plot.log_height.value - straight) < 4 * plot.log_height.error).all()


def test_a_line_that_grows_a_thousandfold_is_found_and_one_temperature_gives_no_mass():
    made = sweeps(LOW, lambda _: 20 * line(LOW, 1e-3, 500, 1, 4.5) + line(LOW, 1e-3, 220, 1, 1))
    slow, steep = fit_lines(made).lines
    assert agrees(slow.frequency, 220, 1e-3) and agrees(steep.frequency, 500, 1e-3)
    assert agrees(steep.mass_dingle_kelvin, 4.5, 0.01)
    assert np.isnan([steep.mass_electrons, steep.dingle_kelvin]).all()
    assert "one temperature" in steep.reasons["mass_electrons"]
    assert "product" in steep.reasons["dingle_kelvin"]


def test_side_lines_within_two_resolutions_are_told_apart():
    def signal(kelvin):
        heights = {440: 0.35, 532: 1, 620: 0.35}
        return sum(5 * a * line(HIGH, kelvin, f, 1.6, 6) for f, a in heights.items())

    lines = fit_lines(sweeps(HIGH, signal, (1.5, 4, 8))).lines
    assert sorted(one.frequency.value for one in lines) == pytest.approx([440, 532, 620], abs=4)
    assert agrees(lines[0].mass_electrons, 1.6, 0.01) and agrees(lines[0].dingle_kelvin, 6, 0.05)


def test_a_misshapen_line_is_one_line_with_a_note():
    def signal(kelvin):
        bend = (1 / LOW - 0.1) / 0.05
        return line(LOW, kelvin, 400, 1, 0.5, phase=0.5 * bend**2) * np.exp(-0.4 * bend**2)

    fit = fit_lines(sweeps(LOW, signal, (1.0, 2.5)))
    (found,) = fit.lines
    assert agrees(found.frequency, 400, 0.01) and agrees(found.mass_electrons, 1, 0.05)
    assert np.isnan(found.dingle_kelvin.value) and "beat" in found.reasons["dingle_kelvin"]
    assert any("departs" in note for note in fit.notes)


@pytest.mark.parametrize("width", [0.3, 2.0])
def test_a_superconducting_transition_is_left_out(width):
    field = np.linspace(0, 65, 1200)[1:]
    normal = 0.5 + np.tanh((field - 27) / width) / 2
    made = sweeps(field, lambda kelvin: normal * (3 + line(field.clip(5), kelvin, 532, 1.6, 4)))
    fit = fit_lines(made)
    assert 27 + width < fit.tesla[0] < 42 and any("transition" in note for note in fit.notes)
    assert [one.frequency.value for one in fit.lines] == pytest.approx([532], abs=1)
    assert fit_lines(made, tesla=(45, 60)).tesla == pytest.approx((45, 60), abs=0.1)


def test_spikes_and_a_ripple_in_time_are_not_lines():
    (sweep,) = sweeps(LOW, lambda _: 0.004 * np.sin(4 * LOW))
    sweep.values[[200, 201, 570]] += 5
    fit = fit_lines([sweep])
    assert not fit.lines and any("3 of 600" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tesla": (9, 7)}, "tesla"), ({"tesla": (20, 30)}, "no sweep"), ({"power": np.nan}, "power")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_lines(sweeps(LOW, lambda _: 0), **options)


@pytest.mark.validate
def test_errors_cover_the_truth_under_correlated_noise():
    rng = np.random.default_rng(7)
    noises = [
        lambda white: white,
        lambda white: white + 0.3 * np.cumsum(rng.normal(size=len(LOW))),
        lambda white: 2 * uniform_filter1d(white, 4),
    ]
    pulls, with_false = [], 0
    for noise in noises * 14:
        truth = rng.uniform([200, 0.8, 0.5], [700, 1.5, 1.5])
        made = sweeps(
            LOW,
            lambda kelvin, truth=truth, noise=noise: (
                line(LOW, kelvin, *truth) + 0.003 * noise(rng.normal(size=len(LOW)))
            ),
            (0.5, 1.5, 3.0),
            noise=0,
        )
        found, *false = fit_lines(made).lines
        values, errors = np.transpose([found.frequency, found.mass_electrons, found.dingle_kelvin])
        assert values[1] == pytest.approx(truth[1], rel=0.02)
        pulls.append((values - truth) / errors)
        with_false += bool(false)
    assert np.mean(np.abs(pulls) < 2) >= 0.9 and np.std(pulls) > 0.7
    assert (np.abs(np.mean(pulls, axis=0)) < 3 / len(pulls) ** 0.5).all()
    assert with_false <= 2


def test_an_orbit_beside_a_harmonic_keeps_its_own_mass():
    def signal(kelvin):
        return line(LOW, kelvin, 300, 1, 1) + 0.3 * line(LOW, kelvin, 603, 1.2, 1)

    _, second = fit_lines(sweeps(LOW, signal, (1, 2, 3))).lines
    assert agrees(second.frequency, 603, 1e-3) and agrees(second.mass_electrons, 1.2, 0.01)


def test_a_line_that_shows_at_one_temperature_has_no_mass():
    (found,) = fit_lines(sweeps(LOW, lambda kelvin: line(LOW, kelvin, 300, 1, 1), (1, 60))).lines
    assert np.isnan(found.mass_electrons.value) and "one temp" in found.reasons["mass_electrons"]


def test_sweeps_without_noise_give_their_line_alone():
    made = sweeps(LOW, lambda kelvin: line(LOW, kelvin, 300, 1, 1), (1, 2), noise=0)
    (found,) = fit_lines(made).lines
    assert [found.frequency.value, found.mass_electrons.value] == pytest.approx([300, 1], rel=1e-4)
