"""The semiclassical system: Tr G as a smooth part, plus Poisson's sum over the closed orbits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.numerics.estimate import Allowance, Estimate
from yrzhpc.physics.bands.charge_order import active_waves, seen_by_spin
from yrzhpc.physics.orbits.fermi_surface import plane_across
from yrzhpc.physics.orbits.poisson import FLUX, TILT, TRACE, poisson_sums
from yrzhpc.physics.orbits.tubes import Tubes, tubes
from yrzhpc.systems import semiclassical_limits
from yrzhpc.systems.field_derivative import FieldDerivative
from yrzhpc.systems.samples import Semiclassical
from yrzhpc.systems.smooth_trace import Spectrum, field_part, zero_field_part
from yrzhpc.systems.system import EdgelessSystem
from yrzhpc.systems.terms import Slope

# The fields at which a sweep's amplitude is sampled. It is a judgement: too few only warn sooner.
_ENVELOPE_FIELDS = 9


@dataclass(frozen=True)
class SemiclassicalOrbits(EdgelessSystem):
    """A Semiclassical sample, with the orbits at `energy`.

    Its errors are those of the integral over kz. They do not cover the approximation itself.
    """

    sample: Semiclassical
    energy: float = 0.0
    is_finite = False
    is_quick = True

    def near(self, energy: float) -> Self:
        return self if energy == self.energy else replace(self, energy=energy)

    def trace(
        self, flux: float, spin: int, energies: Array, weights: Array, allowed: Allowance
    ) -> Estimate:
        model = self.sample.model
        smooth = self._smooth(spin, energies)
        if self.sample.breaks_time_reversal and len(model.observed) == model.orbitals:
            smooth = smooth + self._smooth_in_field(flux, energies)[TRACE]
        sums, misses = self._oscillating(flux, spin, energies)[:, TRACE]
        return Estimate(weights @ (smooth + sums), np.abs(weights @ misses)) / self._copies

    def zero_field_trace(self, spin: int, energy: complex, accuracy: float) -> Estimate:
        return Estimate(self._smooth(spin, np.array([energy]))[0] / self._copies, 0.0)

    def differentiate(self, request: FieldDerivative) -> Estimate:
        flux, spin, energies = request.flux, request.spin, request.energies
        sums, misses = self._oscillating(flux, spin, energies)
        sums += self._smooth_in_field(flux, energies)
        sums[TRACE] += self._smooth(spin, energies)
        wanted = [TRACE, {"flux": FLUX, "tilt": TILT}[request.variable]]
        value, error = (request.with_sums(own[wanted]) for own in (sums, misses))
        return Estimate(value, np.abs(error)) / self._copies

    @property
    def can_tilt(self) -> bool:
        return True

    def field_warnings(self, fluxes: Array, eta: float) -> Iterator[str]:
        for spin in self.spins(0.0):
            has_order = bool(active_waves(self.sample.order))
            yield from semiclassical_limits.of_orbits(self._tubes(spin), fluxes, eta, has_order)
            error, height = self._zero_field(spin)[1], self._height(spin, fluxes, eta)
            yield from semiclassical_limits.of_smooth_density(error, height)

    def moment_warnings(self) -> Iterator[str]:
        has_order = bool(active_waves(self.sample.order))
        yield from semiclassical_limits.of_smooth_moment(self._in_field[1], has_order)

    @property
    def _copies(self) -> int:
        return 1 + self.sample.model.spinful

    @cached_property
    def _bound(self) -> float:
        return self.spectral_bound(0, abs(self.energy))

    @cached_property
    def _rate(self) -> Slope:
        """The change of the field's slope per radian of tilt, where that acts on the orbits."""
        x, y = (self.slope_per_radian * self.sample.has_depth).tolist()
        return x, y

    def _tubes(self, spin: int) -> Tubes:
        return self._by_spin[spin if self.sample.has_spin_waves else 1][0]

    def _zero_field(self, spin: int) -> tuple[Spectrum, float]:
        return self._by_spin[spin if self.sample.has_spin_waves else 1][1]

    @cached_property
    def _by_spin(self) -> dict[int, tuple[Tubes, tuple[Spectrum, float]]]:
        sample, found = self.sample, {}
        plane = plane_across(sample.model, self.energy, sample.tilt, sample.azimuth)
        for spin in self.spins(0.0):
            own = tubes(plane, waves := active_waves(seen_by_spin(sample.order, spin)))
            # With an order the tubes overlap, since some tunnel where others are reflected.
            is_whole = not (waves or own.has_open or own.has_lost or own.splits)
            has_masses = all(np.isfinite(o.mass) for tube in own.found for o in tube.orbits)
            states = sum(tube.states for tube in own.found) if is_whole and has_masses else None
            view = spin, self.energy, self._bound
            found[spin] = own, zero_field_part(sample.model, sample.order, *view, states)
        return found

    @cached_property
    def _in_field(self) -> tuple[Spectrum, float]:
        sample = self.sample
        slope = sample.field_slope if sample.has_depth else (0.0, 0.0)
        return field_part(sample.model, slope, self._rate, self.energy, self._bound)

    def _height(self, spin: int, fluxes: Array, eta: float) -> float:
        """Return the largest amplitude of D's oscillation at T = 0, over its smooth part."""
        if not fluxes.size:
            return 0.0
        z = np.array([self.energy + 1j * eta])
        # The modulus of the complex sum is the envelope, so a few fields find it at any phase.
        some = np.quantile(fluxes, np.linspace(0, 1, _ENVELOPE_FIELDS), method="nearest")
        sums = [self._oscillating(flux, spin, z)[0, TRACE, 0] for flux in np.unique(some).tolist()]
        return float(np.abs(sums).max() / abs(self._smooth(spin, z)[0].imag))

    def _smooth_in_field(self, flux: float, energies: Array) -> Array:
        """Return what the field adds to the smooth trace, as [TRACE and so on, energy]."""
        values, derivatives = _at(self._in_field[0], tuple(energies.tolist()))
        second, second_in_tilt = -derivatives.T[:2]
        first, first_in_tilt = values.T[2:] * self.sample.breaks_time_reversal
        return np.array(
            [
                flux * (first + flux * second),
                first + 2 * flux * second,
                flux * (first_in_tilt + flux * second_in_tilt),
            ]
        )

    def _smooth(self, spin: int, energies: Array) -> Array:
        return _at(self._zero_field(spin)[0], tuple(energies.tolist()))[0][:, 0]

    def _oscillating(self, flux: float, spin: int, energies: Array) -> Array:
        """Return Poisson's sums as [value or error, TRACE and so on, energy]."""
        sample, offsets = self.sample, tuple((energies - self.energy).tolist())
        flux = flux * sample.model.crystal.handedness
        view = self._tubes(spin).found, flux, offsets, self._rate, sample.tolerance
        sums = poisson_sums(*view).copy()
        sums[:, FLUX] *= sample.model.crystal.handedness
        return sums


@lru_cache(maxsize=16)
def _at(spectrum: Spectrum, energies: tuple[complex, ...]) -> tuple[Array, Array]:
    """Return a smooth function and its derivative. At fixed μ, all fields ask for the same."""
    return spectrum(np.array(energies)), spectrum.derivative(np.array(energies))
