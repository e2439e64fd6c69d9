"""The tutorials' commands at a small size, and the manual's pictures."""

import re
import runpy
import shlex
from pathlib import Path

import cluster
import pytest
from support import ROOT

import yrzhpc

DOCS = ROOT / "docs"
STEPS = runpy.run_path(str(DOCS / "tutorial_steps.py"))
FIELDS = "inverse_flux={start=60,stop=200,step=4}"
SMALL = {
    "pocket.toml": ["oscillations.field_tesla.count=40"],
    "ybco.toml": ["thermal.field_tesla=[300,400]", "thermal.eta=0.05"],
    "wavevector.toml": ["scan.cdw.wavevector=[0.29,0.3]"],
    "dirty.toml": ["lattice.nx=16", "lattice.ny=16", "thermal.inverse_flux.stop=140"],
    "wannier90.toml": [f"oscillations.{FIELDS}"],
    "angles.toml": ["orbits.tilt=[0,60]"],
    "tilted.toml": [f"oscillations.{FIELDS}", "scan.field.tilt=[0,60]"],
}


@pytest.mark.validate
@pytest.mark.parametrize("page", STEPS["TUTORIALS"], ids=lambda page: page.stem)
def test_a_tutorial_can_be_followed(page, command):
    def execute(line):
        program, *words = shlex.split(line.partition(" | ")[0])
        if program == "cat":
            return Path(*words).read_text(encoding="utf-8")
        if program == "sbatch":
            with cluster.running() as slurm:
                slurm.submit("--ntasks-per-node=2", *words)
                slurm.wait_for_all()
            assert yrzhpc.load(Path(*words).with_suffix(".h5")).complete
            return ""
        assert program == "yrzhpc"
        if words[0] in ("check", "run", "job"):
            words += [f"--set={change}" for change in SMALL[words[1]]]
        done = command(*words)
        assert done.status == 0, f"{line}: {done.err}"
        return done.out

    text = page.read_text(encoding="utf-8")
    STEPS["follow"](text, Path(), execute)
    figures = [figure for _, figure in STEPS["pictures"](text)]
    assert figures
    assert [figure for figure in figures if not Path(figure).exists()] == []


def test_the_gallery_has_every_example():
    shown = re.findall(r"(?m)^## `(.+)`$", (DOCS / "gallery.md").read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(path.stem for path in ROOT.glob("inputs/*.toml"))


def test_pictures_are_small_and_used():
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    pictures = list(DOCS.glob("images/*"))
    assert pictures
    assert [path.name for path in pictures if path.stat().st_size >= 150_000] == []
    assert [path.name for path in pictures if f"images/{path.name}" not in text] == []
