"""Time and memory of solves on the lattice, from timing small ones. No result depends on them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from yrzhpc.calculations.base import timed
from yrzhpc.observables.base import Conditions, Observable
from yrzhpc.observables.density_of_states import DensityOfStates
from yrzhpc.physics.bands.charge_order import active_waves
from yrzhpc.solvers import cost
from yrzhpc.solvers.stencil import Stencil
from yrzhpc.systems.convergence import MOST_BYTES, patch_work, usual_patch
from yrzhpc.systems.infinite import InfiniteLattice
from yrzhpc.systems.strip import Strip
from yrzhpc.systems.system import System

# These bound how long `check` keeps the user waiting, and so how rough its estimate is.
_TIMED_UNKNOWNS = 240 * 80
_SAMPLED_SECONDS = 3.0
_MOST_SAMPLED = 24
_GOLDEN = (5**0.5 - 1) / 2


def peak_bytes(system: System, observable: Observable, flux: float, eta: float) -> float:
    """Return the memory of a solve at the weakest field."""
    if isinstance(system, Strip):
        stencil, blocks = _pattern(system, system.in_real_space)
        trace = cost.peak_bytes(stencil, min(blocks, system.blocks_per_batch), system.solver)
        return max(trace, observable.peak_bytes(system.sample.stencil(real_space=True)))
    if not isinstance(system, InfiniteLattice):
        return 0.0  # the orbits take no matrix
    patch = usual_patch(system.starting_patch(flux, 1j * eta))
    stencil = patch.stencil
    weights = 24 * stencil.size + 32 * stencil.nx * len(patch.assembly.rises)
    fronts = cost.peak_bytes(replace(stencil, nx=patch.section), 1, "auto")
    trace = min(MOST_BYTES, patch.block_bytes) + weights + fronts
    return max(trace, observable.peak_bytes(stencil))


def curve_seconds(system: System, fields: Sequence[Conditions], scale: Callable[[], Any]) -> float:
    """Return the time of D at all these fields. `scale` gives that of the infinite lattice."""

    def solve(one: System, at: Conditions, scale: Any = 0.0) -> object:
        return DensityOfStates().solve(one, at, scale, with_references=False)

    if isinstance(system, Strip):
        at = fields[0]._replace(flux=1 / 301.7, zeeman=max(one.zeeman for one in fields))
        return len(fields) * strip_seconds(system, system.in_real_space, partial(solve, at=at))
    assert isinstance(system, InfiniteLattice)
    # How far a patch must grow depends on where the Landau levels lie, which only a run shows.
    # Weak fields start from larger patches, but less often have to grow them.
    patches = [system.starting_patch(at.flux, at.energy + 1j * at.eta) for at in fields]
    work = np.array([patch_work(patch) for patch in patches]) ** 0.7
    by_work = np.argsort(work, kind="stable")
    affordable = by_work[work[by_work] <= 3 * work.min()]
    seconds, done, found = 0.0, 0.0, scale()
    for number in range(min(_MOST_SAMPLED, len(affordable))):
        field = int(affordable[int((number + 1) * _GOLDEN % 1 * len(affordable))])
        seconds += timed(partial(solve, system, fields[field], found), repeat=False)
        done += work[field]
        if seconds > _SAMPLED_SECONDS:
            break
    return float(seconds / done * work.sum())


def sampled_seconds(system: System, observable: Observable, tasks: Sequence[Conditions]) -> float:
    """Return the time of tasks that are so quick that some can simply be run."""
    some = tasks[:: 1 + len(tasks) // _MOST_SAMPLED]
    solves = (partial(observable.solve, system, at, 0.0, with_references=True) for at in some)
    return len(tasks) * float(np.mean([timed(solve) for solve in solves]))


def strip_seconds(strip: Strip, real_space: bool, solve: Callable[[Strip], object]) -> float:
    """Return the time of `solve`, from that on a smaller sample with the same links."""
    (stencil, blocks), sample, solver = _pattern(strip, real_space), strip.sample, strip.solver
    cut = max(1, stencil.hopping_range * stencil.orbitals // 2)
    rows = min(stencil.ny, max(2, (48 if solver == "reference" else 160) // cut))
    ladders = min(blocks, max(1, 80 * 4 // cut**2), 80)
    ny = rows * ladders
    nx = min(sample.nx, max(2 * rows, 4 * stencil.hopping_range, _TIMED_UNKNOWNS // (ny * cut)))
    if solver == "reference":
        nx = min(nx, 40)
    waves = [
        replace(w, q=(w.q[0], ladders / ny * bool(w.q[1]))) for w in active_waves(sample.order)
    ]
    small = strip.changed(nx=nx, ny=ny, order=tuple(waves))
    ratio = cost.work(stencil, blocks, solver) / cost.work(*_pattern(small, real_space), solver)
    return ratio * timed(lambda: solve(small), repeat=not sample.model.is_periodic_stack)


def _pattern(strip: Strip, real_space: bool) -> tuple[Stencil, int]:
    """Return the stencil of a block, and the number of blocks."""
    return strip.sample.stencil(real_space=real_space), 1 if real_space else strip.sample.ladders
