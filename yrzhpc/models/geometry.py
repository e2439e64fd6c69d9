"""Notices a table whose hoppings imply a cell or positions that it does not give."""

from collections.abc import Iterator

import numpy as np

from yrzhpc.physics.bands.tight_binding import Model

_NOTICEABLE_AREA = 0.01  # of a cell
# Turns by 120 degrees, of momenta in a cell whose vectors are that far apart, or half as far.
_THIRDS_OF_A_TURN = {120: [[0, -1], [1, -1]], 60: [[-1, -1], [1, 0]]}


def of_cell(model: Model) -> Iterator[str]:
    k = np.random.default_rng(0).random((8, 2))
    bands = model.bands(*k.T)[0]
    if model.cell or np.ptp(bands, axis=0).max() < 1e-6:
        return
    for angle, turn in _THIRDS_OF_A_TURN.items():
        if np.allclose(model.bands(*(k @ turn).T)[0], bands, rtol=0, atol=1e-9):
            yield (
                "model.cell is absent, so the cell is a square, but the bands are hexagonal; "
                f"with vectors {angle} degrees apart, fields and frequencies would be 15% higher"
            )


def of_positions(model: Model) -> Iterator[str]:
    """Guesses the positions that make the hoppings shortest, and asks whether a field can tell."""
    if model.positions or not model.hoppings:
        return
    source, target, steps, values = model.elements
    weight, steps = np.abs(values)[:, None], steps[:, :2]
    ends = np.eye(model.orbitals)[target] - np.eye(model.orbitals)[source]
    places = np.linalg.lstsq(weight * ends, -weight * steps, rcond=None)[0]
    start, end = places[source], places[target]
    # Each bond's change of Peierls phase. A gauge absorbs what depends only on its ends and step.
    turn = np.array([[0, 1], [-1, 0]])
    areas = ((start + end) @ turn * steps + start @ turn * end).sum(axis=1, keepdims=True) / 2
    gauges = weight * np.hstack([ends, steps])
    left = weight * areas - gauges @ np.linalg.lstsq(gauges, weight * areas, rcond=None)[0]
    if np.abs(left).max() > _NOTICEABLE_AREA * weight[ends.any(axis=1)].max(initial=1e-9):
        guess = ((places - places[0]).round(3) + 0.0).tolist()
        yield (
            "model.positions is absent, so every orbital sits at the cell's origin, but the "
            f"hoppings suggest {guess}; results in a field depend on it, so give positions"
        )
