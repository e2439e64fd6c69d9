"""Any crystal and any order, from an input: cells, fillings, waves and their identity."""

import dense
import numpy as np
import pytest
import scipy
from support import FIXED, changed, compute

import yrzhpc
from yrzhpc import InputError, Model, Wave
from yrzhpc.study import Study

SQUARE = [[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]]
GRAPHENE = [[0, 1, 0, 0, -1], [0, 1, -1, 0, -1], [0, 1, 0, -1, -1]]
KAGOME = [[0, 1, 0, 0, -1], [0, 1, -1, 0, -1], [0, 2, 0, 0, -1], [0, 2, 0, -1, -1]]
KAGOME += [[1, 2, 0, 0, -1], [1, 2, 1, -1, -1]]
HEXAGONAL = [[2.46, 0], [1.23, 2.1304225]]
BASE = {
    "model": {"kind": "table", "hoppings": SQUARE, "mu": -1},
    "cdw": {"wavevector": 0.25},
    "lattice": {"nx": 6, "ny": 4},
    "disorder": {"mu": 0.1},
    "landau_fan": {"flux": 0.07, "energy": 0.1, "eta": 0.2},
}
WAVE = {"q": [0.5, 0.5], "amplitude": 0.2}
STACK = {"hoppings": [*SQUARE, [0, 0, 0, 0, 1, 0.1]], "cell": np.diag([3, 3, 7])}


def table(hoppings, **keys):
    return {"kind": "table", "hoppings": hoppings, **keys}


def test_kagome_levels_need_the_positions():
    """The levels are from dense diagonalization of the magnetic cell."""
    energy = np.r_[-1.03:-0.98:0.001, -0.7:-0.65:0.001]
    results = compute(
        {
            "model": table(KAGOME, positions=[[0, 0], ["1/2", 0], [0, "1/2"]]),
            "lattice": {"nx": 200, "ny": 4},
            "landau_fan": {"flux": 0.01, "energy": energy},
        }
    )
    dos = results["landau_fan/dos"].ravel()
    peaks = energy[scipy.signal.find_peaks(dos, height=dos.max() / 3)[0]]
    assert peaks == pytest.approx([-1.0044, -0.6730], abs=6e-4)


def test_missing_positions_are_warned_of_where_a_field_can_tell():
    def warned(rows, **keys):
        material = Study.read(BASE | {"model": table(rows, mu=1, cell=HEXAGONAL, **keys)}).material
        return " ".join(material.warnings())

    assert "[[0.0, 0.0], [0.5, 0.0], [0.0, 0.5]]" in warned(KAGOME, orbitals=3)
    assert "positions" in warned([*GRAPHENE, *SQUARE], orbitals=2)
    assert not warned(KAGOME, positions=np.zeros((3, 2)))
    assert not warned(GRAPHENE, orbitals=2)
    assert not warned([*SQUARE, [0, 1, 0, 0, 0.1]], orbitals=2)


@pytest.mark.parametrize(
    ("rows", "angle"), [(GRAPHENE, 60), ([*SQUARE, [0, 0, 1, 1, -1]], 120), (SQUARE, None)]
)
def test_hexagonal_bands_without_a_cell_are_warned_of(rows, angle):
    def warned(**keys):
        model = {"kind": "table", "hoppings": rows, "orbitals": 1 + rows[0][1], **keys}
        return Study.read({"model": model, "orbits": {}}).warnings

    assert [f"{angle} degrees" in text for text in warned()] == [True] * bool(angle)
    assert not warned(cell=HEXAGONAL)


def test_tesla_use_the_true_cell():
    model = table(GRAPHENE, orbitals=2, mu=0.1, cell=HEXAGONAL)
    units = {"t_ev": 2.7, "lattice_constant": 2.46}
    results = compute({"model": model, "units": units, "orbits": {}})
    assert np.nanmax(results["orbits/pocket_frequency"]) == pytest.approx(72.6, abs=0.1)
    assert results["model/plane"] == pytest.approx(np.array(HEXAGONAL))


def test_complex_hoppings():
    rows = [[0, 0, 1, 0, -1], [0, 0, 0, 1, -0.1], [1, 1, 0, 1, -1], [1, 1, 1, 0, -0.1]]
    sample = yrzhpc.Sample(model=Model.from_table([*rows, [0, 1, 0, 0, 0.2j]]), nx=20, ny=10)
    direct = yrzhpc.density_of_states(sample, 0.02, eta=0.05, energy=-1)
    tables = {"model": table([*rows, [0, 1, 0, 0, "0.2j"]], orbitals=2)}
    tables |= {"lattice": {"nx": 20, "ny": 10}}
    tables |= {"landau_fan": {"flux": 0.02, "energy": -1, "eta": 0.05}}
    assert [direct, compute(tables)["landau_fan/dos"].item()] == pytest.approx([0.32571] * 2, 2e-5)


def test_python_means_what_the_input_means_or_warns():
    sample = yrzhpc.Sample(model=Model.from_table(GRAPHENE, mu=0.3), nx=60, ny=30)
    assert yrzhpc.density_of_states(sample, 0.01, eta=0.02) == pytest.approx(0.11817, abs=1e-5)
    with pytest.warns(UserWarning, match="only orbital 0"):
        Model(orbitals=2, hoppings=GRAPHENE, mu=0.3)
    with pytest.warns(UserWarning, match="add up"):
        Model(orbitals=1, hoppings=[*SQUARE, [0, 0, -1, 0, -1]])


def test_every_key_reaches_the_hamiltonian():
    model = dense.random_model(np.random.default_rng(4), orbitals=2)
    waves = [
        {"q": [0.3, 0.25], "amplitude": 0.4, "phase": 20, "orbitals": [1], "spin": True},
        {"q": [0.5, 0.5], "amplitude": 0.3, "form": "d-density wave"},
    ]
    keys = {"cell": model.cell, "positions": model.positions, "mu": model.mu}
    tables = BASE | {"model": table(model.hoppings, **keys), "wave": waves, "disorder": {}}
    tables["cdw"] = {"wavevector": {"x": 0.31, "y": 0.75}, "anisotropy": 0.5}
    tables["field"] = field = {"tilt": 40, "azimuth": 25}
    expected = [Wave(**waves[0]), Wave(**waves[1] | {"form": "ddw"})]
    expected += [Wave(q=q, amplitude=p, form="d") for q, p in (((0.31, 0), 0.3), ((0, 0.75), 0.15))]
    spins = [dense.strip(model, 6, 4, 0.07, waves=expected, spin=s, **field) for s in (1, -1)]
    dos = np.mean([dense.trace(matrix, model, 0.1 + 0.2j).imag for matrix in spins])
    material = Study.read(tables).material
    found = yrzhpc.density_of_states(material.sample(0, 0, 0), 0.07, energy=0.1, eta=0.2)
    assert found == pytest.approx(dos, 1e-8)
    saved = material.datasets()
    assert saved["wavevector_y"] == [0.75]
    assert saved.attrs["tesla"] == pytest.approx(413567 / 12 / np.cos(np.radians(40)), 1e-5)


def square_filling(mu):
    def width(k):
        return np.arccos(np.clip(-mu / 2 - np.cos(k), -1, 1))

    return 2 * scipy.integrate.quad(width, 0, np.arccos(-mu / 2 - 1), epsabs=1e-13)[0] / np.pi**2


@pytest.mark.parametrize("mu", [-3.9999, -3, -0.01])
def test_filling_of_the_square_lattice(mu):
    found = Model.from_table(SQUARE, filling=square_filling(mu)).mu
    assert found + 4 == pytest.approx(mu + 4, 1e-4)
    assert Model.from_table(SQUARE, filling=square_filling(mu) / 2, spinful=True).mu == found


def test_filling_of_a_stack():
    layers = -2.5 + 0.6 * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
    filling = np.mean([square_filling(mu) for mu in layers])
    model = Model.from_table([*SQUARE, [0, 0, 0, 0, 1, -0.3]], cell=np.eye(3), filling=filling)
    assert model.mu == pytest.approx(-2.5, abs=2e-4)


@pytest.mark.parametrize(
    ("rows", "filling", "mu"),
    [
        (GRAPHENE, 2, 0),
        (GRAPHENE, 2 + 1e-6, np.sqrt(np.pi * np.sqrt(3) / 2 * 1e-6)),
        ([*GRAPHENE[1:], [0, 1, 0, 0, -1.3], [0, 0, 0, 0, 0.4]], 2, 0.2),
        (KAGOME, 2, -1),
        (KAGOME, 4.7, 2),
    ],
    ids=["Dirac point", "tiny cone", "gap", "kagome", "flat band"],
)
def test_filling_where_the_density_of_states_is_singular(rows, filling, mu):
    assert Model.from_table(rows, filling=filling).mu == pytest.approx(mu, abs=2e-7)


def identity(tables, *overrides):
    grid = Study.read(tables, overrides).manifest.grids[0]
    return grid.physics, grid.axes


NEW_KEYS = [
    ("model.spinful", "false", "true"),
    ("cdw.anisotropy", 1, 0.5),
    ("cdw.wavevector.y", 0.25, 0.5),
    ("cdw.wavevector.x", 0.25, 0.3),
    ("field.tilt", 0, 10),
    ("field.azimuth", 0, 10),
    ("lattice.tolerance", 0.005, 0.001),
    ("disorder.potential", 0, 0.1),
    ("wave.phase", 0, 10),
    ("wave.0.q.0", 0.5, 0.4),
    ("wave.0.spin", "no", "yes"),
    ("wave.form", "S", "ddw"),
]


@pytest.mark.parametrize(("key", "default", "other"), NEW_KEYS)
def test_a_key_changes_the_identity_only_off_its_default(key, default, other):
    tables = BASE | {"wave": [WAVE]}
    assert identity(tables, f"{key}={default}") == identity(tables)
    assert identity(tables, f"{key}={other}") != identity(tables)


def test_a_table_keeps_its_released_identity():
    physics = Study.read(BASE).material.physics(order=True, lattice=True)
    model = {"kind": "table", "t2": -0.3, "t3": 0.2, "exchange": 1 / 3, "mu": -1, "orbitals": 1}
    model |= {"hoppings": ((0, 0, 0, 1, -1), (0, 0, 1, 0, -1)), "weight": 1}
    rest = {"cdw.form": "d", "cdw.directions": "xy", "lattice.nx": 6, "lattice.ny": 4}
    rest |= {"disorder.mu": 0.1, "disorder.cdw": 0, "disorder.seed": 1}
    assert physics == {f"model.{key}": value for key, value in model.items()} | rest


def test_the_infinite_lattice_takes_the_exact_wavevector():
    tables = {"model": FIXED, "cdw": {}, "lattice": {"ny": 8}, "orbits": {}}
    strip, bulk = (Study.read(tables, [f"lattice.sample={s}"]).material for s in ("strip", "bulk"))
    tip = yrzhpc.tip_wavevector(strip.models[0])
    assert strip.wavevectors == [0.375]
    assert [*bulk.wavevectors, strip.unrounded_wavevector(0)] == pytest.approx([tip] * 2, abs=1e-8)
    assert bulk.lattice.given_size == (None, 8)
    assert "lattice.ny" not in bulk.physics(order=True, lattice=True)


def test_a_wave_that_vanishes_is_warned_of():
    for keys, vanishes in (({"form": "d"}, 1), ({"form": "d", "phase": 90}, 0), ({"phase": 90}, 1)):
        warnings = Study.read(BASE | {"wave": WAVE | keys}).material.warnings()
        assert sum("zero on every" in warning for warning in warnings) == vanishes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"filling": 1}}, "model.filling: mu is given too"),
        ({"model": {"filling": 2, "mu": None}}, "model.filling: must be below 2"),
        ({"model": {"cell": [[1, 0], [2, 0]]}}, "model.cell: .* not independent"),
        ({"model": {"cell": [[1, 0], [2]]}}, "model.cell: .* one length"),
        ({"model": {"positions": [[0, 0], [1, 1]]}}, "model.positions: must be 1 rows"),
        ({"model": {"hoppings": STACK["hoppings"]}}, "model.cell: hoppings with dz"),
        ({"model": {"hoppings": [[0, 0, 0, 0, "1j"]]}}, "model.hoppings: row 1: .* real"),
        ({"model": {"hoppings": [[0, 0, 1, 0, "1jj"]]}}, "model.hoppings: row 1"),
        ({"model": {"hoppings": [*SQUARE, [0, 0, -1, 0, 1]]}}, "model.hoppings: row 3.* row 1"),
        ({"model": {"cutoff": 1}}, 'model.cutoff: does not apply .* "wannier90"'),
        ({"model": STACK, "units": {"lattice_constant": 3.85}}, "units.lattice_constant: 3.85"),
        ({"model": STACK, "field": {"tilt": 20}}, "field.azimuth: "),
        ({"field": {"tilt": 90}}, "field.tilt: "),
        ({"cdw": {"wavevector": {"x": 0.25, "y": 0.3}}}, 'cdw.wavevector: 0.3 .* sample = "bulk"'),
        ({"cdw": {"wavevector": {"x": 0.25}}}, "cdw.wavevector: takes x and y"),
        ({"wave": WAVE | {"q": [0, 0.3]}}, 'wave.q: 0.3 .* sample = "bulk"'),
        ({"wave": WAVE | {"orbitals": 1}}, "wave.orbitals: there is no orbital 1"),
        ({"wave": WAVE | {"spin": True}, "model": {"spinful": True}}, "wave.spin"),
        ({"wave": {"q": [0, 0]}}, "wave.amplitude: is missing"),
    ],
)
def test_refusals_name_the_key(changes, message):
    with pytest.raises(InputError, match=message):
        Study.read(changed(BASE, **changes))


def test_one_of_several_waves_is_named_by_its_place():
    with pytest.raises(InputError, match=r"wave\.1\.q: must be two numbers"):
        Study.read(BASE | {"wave": [WAVE, WAVE | {"q": 0.5}]})
    with pytest.raises(InputError, match="wave has 2 entries"):
        Study.read(BASE | {"wave": [WAVE, WAVE]}, ["wave.phase=1"])


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: yrzhpc.yrz_model(12), "doping"),
        (lambda: yrzhpc.yrz_model([0.1, 0.12]), "doping"),
        (lambda: yrzhpc.yrz_model(0.1, t2=np.nan), "t2"),
        (lambda: yrzhpc.yrz_model(0.1, gap="big"), "gap"),
        (lambda: yrzhpc.mean_field(0.1, -1), "exchange"),
        (lambda: yrzhpc.tip_wavevector(0.12), "model"),
        (lambda: yrzhpc.read_wannier90("none_hr.dat", mu=0), "path"),
    ],
)
def test_functions_name_a_bad_argument(call, name):
    with pytest.raises(InputError, match=f"^{name}: "):
        call()
