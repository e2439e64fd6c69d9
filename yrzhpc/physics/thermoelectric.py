"""The thermoelectric tensors of elastically scattered electrons, whose charge is −e.

They follow from the moments L_p = ∫ (−n′) E^p σ(E) dE of the conductivity at T = 0, given as
[p, ..., n, n]. A `temperature` is in t, and broadcasts against the axes between.
"""

from typing import Any

import numpy as np

from yrzhpc.arrays import Array


def inverse(tensors: Array) -> Array:
    """Return the inverse of each matrix [..., n, n], or NaN where it is singular or not known."""
    is_known = np.isfinite(tensors).all(axis=(-2, -1), keepdims=True)
    known = np.where(is_known, tensors, 0.0)
    is_regular = np.linalg.slogdet(known)[0][..., None, None] != 0
    inverses = np.linalg.inv(np.where(is_regular, known, np.eye(tensors.shape[-1])))
    return np.where(is_regular, inverses, np.nan)


def seebeck(moments: Array, temperature: Any) -> Array:
    """Return S = −L0⁻¹ L1 / (e T) in k_B/e, which is 0 at T = 0. Sxy is the Nernst signal."""
    return _over_temperature(-inverse(moments[0]) @ moments[1], temperature)


def thermal_conductivity(moments: Array, temperature: Any) -> Array:
    """Return κ = (L2 − L1 L0⁻¹ L1) / (e² T) at zero current, in k_B t/h for σ in e²/h."""
    carried_by_charge = moments[1] @ inverse(moments[0]) @ moments[1]
    return _over_temperature(moments[2] - carried_by_charge, temperature)


def _over_temperature(tensors: Array, temperature: Any) -> Array:
    """Return the tensors over T. They vanish as T², so the ratio is 0 at T = 0."""
    temperature = np.asarray(temperature, dtype=float)[..., None, None]
    return tensors / np.where(temperature > 0, temperature, np.inf) + 0.0
