"""The oscillating part of Tr G, from Poisson's sum over the orbits' Landau levels.

One revolution multiplies a wave by w = −r exp i(2π S(z)/|f| + λ), where r is what breakdown leaves
of it. All harmonics together then add

    2πi ∫ dkz S′(z) w/(1 − w)

to Tr G. The area is continued to second order in z. A wave is damped once Im z passes the cyclotron
energy, so the next order matters only where few Landau levels are filled.
"""

import math
from functools import lru_cache

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.tubes import Tube

TRACE, FLUX, TILT = range(3)
"""The sums: Tr G, and its derivatives in f and in the tilt."""
# A wave that is damped by exp(−this) more than at the least Im z is below 2e-9, and is left out.
_DAMPED = 20
# The points along kz. The least resolves a tube's faded ends, and the most bounds the memory to
# about 200 MB. Every other point gives a second sum, so what they leave is measured.
_FEWEST_POINTS = 48
_MOST_POINTS = 2**16


@lru_cache(maxsize=2)  # the torque asks for the same sums as the magnetization
def poisson_sums(
    tubes: tuple[Tube, ...],
    flux: float,
    offsets: tuple[complex, ...],
    rate: tuple[float, float],
    tolerance: float,
) -> Array:
    """Return [value or error, TRACE and so on, energy], at `offsets` from the orbits' energy.

    `rate` is the change of the field's slope per radian. Derivatives act on the phase 2πS/f alone.
    """
    z, total = np.array(offsets), np.zeros((2, 3, len(offsets)), dtype=complex)
    for tube in tubes if flux else ():
        # The exponent of the Dingle factor, for the lightest section.
        damping = 2 * np.pi * tube.sections.density.min() * z.imag / abs(flux)
        if (least := damping.min()) < 2 * _DAMPED:
            alive, points = damping < least + _DAMPED, _points(tube, abs(flux), least, tolerance)
            total[..., alive] += _of_tube(tube, points, flux, z[alive, None], rate)
    return total


def _points(tube: Tube, flux: float, damping: float, tolerance: float) -> int:
    """Return enough points along kz for half of them to resolve every harmonic that counts."""
    if not tube.length:
        return 1
    # A derivative weights the harmonics by their order, which a hundredth allows for.
    harmonics = 1 + math.log(100 / tolerance) / damping
    periods = harmonics * np.abs(tube.sections.slope).max() * tube.length / flux
    return min(2 ** math.ceil(math.log2(2 * periods + _FEWEST_POINTS)), _MOST_POINTS)


def _of_tube(tube: Tube, points: int, flux: float, z: Array, rate: tuple[float, float]) -> Array:
    own, turn = tube.profile(points), 2j * np.pi / abs(flux)
    density = own.density + z * own.curvature
    area = own.area + z * (own.density + density) / 2
    # Beyond the energy at which this parabola turns, the orbit does not exist.
    wave = np.exp(np.where(area.imag > 0, turn * area, -np.inf))
    left = np.interp(own.kz, tube.kz, tube.survival(abs(flux)))
    waves = wave * (-left * np.exp(1j * math.copysign(1, flux) * own.phases.T))[:, None]
    harmonics = waves / (1 - waves)
    trace = density * harmonics.sum(axis=0)
    in_area = turn * density * (harmonics * (1 + harmonics)).sum(axis=0)
    weights = 2j * np.pi * own.weights * own.share
    # Alternating signs give the difference between the sums over all points and over half.
    both = np.array([weights, weights * (1 - 2 * (np.arange(points) % 2)) * (points > 1)])
    sums = (
        both @ trace.T,
        both @ (in_area * area).T / -flux,
        (both * (own.leaning @ rate)) @ in_area.T,
    )
    return np.stack(sums, axis=1)
