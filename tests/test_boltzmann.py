"""[boltzmann] and `yrzhpc.boltzmann`: temperatures, units, scattering rates and warnings."""

import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import constants, integrate, special
from support import FIXED, ROOT, TABLE, assert_same, changed, compute, files, quick, write_input

import yrzhpc
from yrzhpc.numerics import fermi_window
from yrzhpc.study import Study

ND_LSCO = tomllib.loads((ROOT / "inputs/nd-lsco.toml").read_text(encoding="utf-8"))
YRZ = {
    "model": FIXED | {"interlayer": {"hopping": 0.002, "spacing": 9.5}},
    "boltzmann": {"eta": 0.004},
}
# (tesla, tilt, azimuth): (ρxx, ρyx, ρzz) in μΩ cm, from an independent code. Good to 1e-4.
REFERENCES = {
    ("nd_lsco", 0, 0, 0): (24.487, 0, 5293.24),
    ("nd_lsco", 45, 0, 0): (26.399, 1.4013, 5631.39),
    ("nd_lsco", 45, 35, 45): (25.864, 1.1827, 5654.29),
    ("nd_lsco", 45, 90, 45): (24.5, 0.0109, 5570.81),
    ("yrz", 72, 0, 0): (24.541, 45.689, 262038),
    ("yrz", 72, 60, 0): (19.272, 17.938, 837970),
    ("yrz", 72, 70, 0): (16.301, 10.377, 777729),
    ("yrz", 72, 60, 45): (19.272, 17.938, 461354),
}
MICROVOLTS = 1e6 * constants.k / constants.e


def square(mu, **keys):
    return yrzhpc.Model.from_table(TABLE["hoppings"], mu=mu, **keys)


def drude_weight(energy):
    """Return 2η σxx of the square lattice, which is 2π ⟨cos kx + cos ky⟩ over the filled states."""
    m = max(0.0, 1 - energy**2 / 16)
    return 4 / np.pi * (special.ellipe(m) - (1 - m) * special.ellipk(m)) if energy else 4 / np.pi


# Sweeps of the tilt, as (model, tesla, azimuth). Each starts along the normal.
SWEEPS = [("nd_lsco", 0, 0), ("nd_lsco", 45, 45), ("yrz", 72, 0), ("yrz", 72, 45)]


@pytest.mark.parametrize("sweep", quick(SWEEPS, ("yrz", 72, 45)), ids=str)
def test_the_references(sweep):
    name, tesla, azimuth = sweep
    rows = {key[2]: row for key, row in REFERENCES.items() if (*key[:2], key[3]) == sweep}
    rows = {0: REFERENCES[name, tesla, 0, 0]} | rows
    field = {"field_tesla": tesla, "tilt": list(rows), "azimuth": azimuth}
    group = compute(changed(ND_LSCO if name == "nd_lsco" else YRZ, boltzmann=field))["boltzmann"]
    found = np.transpose([group[f"rho_{axes}_microohm_cm"].ravel() for axes in ("xx", "yx", "zz")])
    expected = np.array(list(rows.values()))
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-4)
    if name == "nd_lsco":
        assert found[:, 2] / found[0, 2] == pytest.approx(expected[:, 2] / expected[0, 2], rel=1e-4)
    assert not group.warnings


@pytest.mark.parametrize("seed", range(4))
def test_the_energy_rule_is_exact_for_a_line_and_bounds_its_error_at_a_kink(seed):
    random = np.random.default_rng(seed)
    temperature, edge = 10 ** random.uniform(-3, -1), random.uniform(-2, 2)
    nodes = fermi_window.first_nodes(temperature, 1e-3)
    for _ in range(12):
        interval = int(np.searchsorted(nodes, edge * temperature)) + random.integers(-1, 2)
        nodes = tuple(sorted([*nodes, fermi_window.node_within(nodes, interval)]))
    rule, x = fermi_window.moment_rule(nodes, temperature), np.array(nodes) / temperature
    scales = temperature ** np.arange(3)
    assert rule.weights @ (1 + x) / scales == pytest.approx([1, np.pi**2 / 3, np.pi**2 / 3])
    kinked = np.maximum(x - edge, 0)
    error = abs(rule.weights[0] @ kinked - np.log1p(np.exp(-edge)))
    assert error < np.abs(rule.deviations[..., 0, :] @ kinked).sum()


@pytest.mark.parametrize("mu", [-2.6, 1.5])
def test_mott_and_wiedemann_franz_at_a_low_temperature(mu):
    """Electrons have S < 0, and holes S > 0."""
    temperature, eta = 1e-5, 0.01
    found = yrzhpc.boltzmann(square(mu), eta=eta, temperature=temperature)
    slope = np.log(drude_weight(mu + 1e-4) / drude_weight(mu - 1e-4)) / 2e-4
    assert found.sigma_xx == pytest.approx(drude_weight(mu) / eta, rel=1e-4)
    mott = -(np.pi**2) / 3 * temperature * slope * MICROVOLTS
    assert found.seebeck_xx == pytest.approx(mott, rel=1e-3)
    assert np.sign(found.seebeck_xx) == np.sign(found.hall_number) == np.sign(mu)
    assert found.kappa_xx / found.sigma_xx == pytest.approx(np.pi**2 / 3 * temperature, rel=1e-3)


@pytest.mark.parametrize("mu", quick([-3.95, -4.1, -0.03], -3.95))
def test_a_band_edge_a_gap_and_a_van_hove_point_in_the_window(mu):
    temperature = 0.02

    def moment(power):
        def integrand(x):
            sigma = drude_weight(mu + temperature * x) / (0.01 * (1 + (temperature * x) ** 2))
            return x**power * sigma / (2 * np.cosh(x / 2)) ** 2

        edge = max((-4 - mu) / temperature, -40)
        return integrate.quad(integrand, edge, 40, points=[max(edge, 0) + 1.5], limit=200)[0]

    l0, l1, l2 = map(moment, range(3))
    found = yrzhpc.boltzmann(square(mu), eta="0.01 * (1 + energy**2)", temperature=temperature)
    exact = {
        "sigma": l0,
        "seebeck": -l1 / l0 * MICROVOLTS,
        "kappa": (l2 - l1**2 / l0) * temperature,
    }
    for name, value in exact.items():
        own, error = getattr(found, f"{name}_xx"), getattr(found, f"{name}_xx_error")
        floor = 0.1 * temperature * MICROVOLTS if name == "seebeck" else 0  # S is 0 at μ = 0
        assert abs(own - value) <= error <= 1e-3 * max(abs(own), floor), name


def test_the_nernst_signal_follows_the_slope_of_the_hall_angle():
    """In a weak field N = −(π²/3) T d tan θ/dE, with tan θ = σxy/σxx."""
    keys = {"field_tesla": 1, "eta": lambda phi: 0.02 + 0.01 * np.cos(2 * phi) ** 2}
    sides = [
        yrzhpc.boltzmann(square(-2.6), energy=e, tolerance=1e-4, **keys) for e in (-0.02, 0.02)
    ]
    slope = np.diff([side.sigma_xy / side.sigma_xx for side in sides])[0] / 0.04
    found = yrzhpc.boltzmann(square(-2.6), temperature=1e-4, **keys)
    expected = -(np.pi**2) / 3 * 1e-4 * slope * MICROVOLTS
    assert (found.nernst, found.seebeck_xy) == pytest.approx((expected, expected), rel=1e-3)


def test_laboratory_units_obey_drude_and_lorenz():
    """A small pocket in a stack, whose density and mass are known in SI units."""
    side, height, t_ev, depth, eta = 4e-10, 7e-10, 0.5, 0.004, 2e-4
    rows = [*TABLE["hoppings"], [0, 0, 0, 0, 1, -1e-4]]
    cell = 1e10 * np.diag([side, side, height])
    model = yrzhpc.Model.from_table(rows, mu=depth - 4, cell=cell, t_ev=t_ev)
    found = yrzhpc.boltzmann(model, eta=eta, kelvin=0.1, tilt=30)
    t = t_ev * constants.e
    density = depth / (2 * np.pi * side**2 * height)
    mass, tau = constants.hbar**2 / (2 * t * side**2), constants.hbar / (2 * eta * t)
    rho = mass / (density * constants.e**2 * tau)
    assert found.rho_xx_microohm_cm == pytest.approx(1e8 * rho, rel=2e-3)
    assert found.hall_coefficient == pytest.approx(-1e9 / (density * constants.e), rel=2e-3)
    lorenz = np.pi**2 / 3 * (constants.k / constants.e) ** 2
    assert found.kappa_xx_watt_per_kelvin_metre == pytest.approx(lorenz * 0.1 / rho, rel=2e-3)


@pytest.mark.parametrize(
    ("eta", "place"),
    [
        ("0.01 * cos(2 * phi)", r"but is -0\.0"),
        ("0.01 * abs(cos(2 * phi))", r"phi = -?(0\.7854|2\.356)"),
        ("0.01 / abs(sin(phi - 0.3))", r"phi = (0\.3|-2\.842)"),
        ("sqrt(kx)", "is nan at kx = -"),
        ("1e-4 * kelvin", "kelvin = 0"),
        ("0.01 + energy", "energy = -0.0"),
        ("0.01 * doping", "has no doping"),
    ],
)
def test_a_rate_that_is_not_positive_and_finite_is_refused_with_its_place(eta, place):
    with pytest.raises(yrzhpc.InputError, match=rf"boltzmann\.eta: .*{place}"):
        Study.read({"model": TABLE, "boltzmann": {"eta": eta, "kelvin": [0, 10]}})


def test_a_rate_need_only_be_positive_in_the_fermi_window():
    """By Mott's formula, a slope of ln η adds (π²/3) T d ln η/dE to S."""
    plain, skew = (
        yrzhpc.boltzmann(square(-2.6), eta=eta, temperature=1e-5).seebeck_xx
        for eta in (0.01, "0.01 + energy")
    )
    assert skew - plain == pytest.approx(np.pi**2 / 3 * 1e-5 * 100 * MICROVOLTS, rel=1e-3)


def test_check_estimates_a_warm_run_and_warns_of_disorder(command):
    tables = {"model": TABLE, "disorder": {"potential": 0.1}, "boltzmann": {"kelvin": 9}}
    done = command("check", write_input(tables))
    assert done.status == 0
    assert "[disorder] is not used" in done.out


def test_a_function_names_its_variables():
    with pytest.raises(yrzhpc.InputError, match="eta: the function's angle is unknown"):
        yrzhpc.boltzmann(square(-2.6), eta=lambda angle: 0.01)


@pytest.mark.validate
def test_axes_grow_and_python_agrees(command):
    table = {"field_tesla": 30, "kelvin": 0, "eta": "rate * (1 + kelvin / 50)"}
    small = {
        "parameters": {"rate": 0.01},
        "model": TABLE,
        "field": {"tilt": 20},
        "boltzmann": table,
    }
    large = changed(small, boltzmann={"field_tesla": [-30, 30], "tilt": [20, 90], "kelvin": [0, 9]})
    assert command("run", write_input(small)).status == 0
    assert " 7 tasks to compute" in command("run", write_input(large)).err
    assert_same(grown := yrzhpc.load("in.h5"), compute(large))
    fields, kelvins = np.array([[-30], [30]]), np.array([0, 9])[:, None, None]
    found = yrzhpc.boltzmann(
        square(-2.6),
        field_tesla=fields,
        tilt=[20, 90],
        kelvin=kelvins,
        eta=lambda kelvin: 0.01 * (1 + kelvin / 50),
    )
    for name in ("rho_xx", "hall_number", "seebeck_xx"):
        np.testing.assert_allclose(grown["boltzmann"][name][0, 0, ..., 0], vars(found)[name], 1e-6)
    assert np.isnan(found.hall_number[..., 1]).all()


def test_the_hall_number_at_zero_field_is_the_limit_of_weak_ones():
    found = yrzhpc.boltzmann(square(-1), field_tesla=[0, -0.2, 0.2], tilt=40, eta=0.01)
    assert found.hall_number[1:] == pytest.approx([found.hall_number[0]] * 2, rel=1e-3)


@pytest.mark.validate
def test_a_scan_is_drawn_and_exported(command):
    table = {"field_tesla": [0, 10, 20, 30], "eta": 0.02}
    scan = {"model.mu": [-3, -2.8, -2.6, -2.4], "field.tilt": [0, 30]}
    write_input({"model": TABLE, "boltzmann": table, "scan": scan})
    assert "Hall number" in command("run", "in.toml").out
    assert command("report", "in.h5", "-o", "page").status == 0
    assert files("page/boltzmann*.png") == [
        "boltzmann-against-field.png",
        "boltzmann-against-model.mu.png",
    ]
    assert command("export", "in.h5", "-o", "csv").status == 0
    assert "rho_xx_error [h/e²]" in Path("csv/boltzmann-sigma_xx.csv").read_text("utf-8-sig")


def two_bands(mixing):
    """Return chains along x and along y, whose Fermi lines cross but for their mixing."""
    rows = [[0, 0, 1, 0, -1], [1, 1, 0, 1, -1], [0, 1, 0, 0, mixing]]
    return yrzhpc.Model.from_table(rows, mu=-1)


CHERN = [
    *([0, 0, *step, -0.5] for step in ((1, 0), (0, 1))),
    *([1, 1, *step, 0.5] for step in ((1, 0), (0, 1))),
    *([0, 1, 1, 0, 0.5j], [0, 1, -1, 0, -0.5j], [0, 1, 0, 1, 0.5], [0, 1, 0, -1, -0.5]),
    *([0, 0, 0, 0, 1], [1, 1, 0, 0, -1]),
]


@pytest.mark.parametrize(
    ("model", "keys", "expected"),
    [
        (square(-3.9), {"field_tesla": 100}, ["Landau levels"]),
        (square(-3.9), {"field_tesla": 100, "tilt": 70}, []),
        (square(-5), {}, ["singular"]),
        (two_bands(0.02), {"field_tesla": 60}, ["own bands"]),
        (two_bands(0.02), {"eta": 0.1}, ["smaller than η"]),
        (two_bands(0.3), {"field_tesla": 60}, []),
        (yrzhpc.Model.from_table(CHERN, mu=2), {}, ["anomalous"]),
        (square(-1), {"order": yrzhpc.Wave(q=(0.5, 0), amplitude=0.02), "eta": 0.1}, ["order is"]),
    ],
)
def test_what_boltzmanns_equation_leaves_out_warns(model, keys, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yrzhpc.boltzmann(model, **{"eta": 0.01, "tolerance": 0.02} | keys)
    texts = [str(warning.message) for warning in caught]
    assert len(texts) == len(expected), texts
    assert all(words in text for words, text in zip(expected, texts, strict=True))
