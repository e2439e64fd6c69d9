"""From t = a = ħ = k_B = 1 to laboratory units. Constants: SI 2019 and CODATA 2018."""

import math
from dataclasses import dataclass

_PLANCK = 6.62607015e-34
CHARGE = 1.602176634e-19
VON_KLITZING = _PLANCK / CHARGE**2  # h/e² in Ω
_BOLTZMANN_EV = 1.380649e-23 / CHARGE
SEEBECK_MICROVOLT_PER_KELVIN = 1e6 * _BOLTZMANN_EV  # k_B/e
_HBAR_SQUARED_OVER_MASS = 7.61996422  # eV Å²
_BOHR_MAGNETON = 5.7883818060e-5  # eV/T
# K = 2π² k_B m_e/(eħ) of Lifshitz and Kosevich's factors, 14.693 T/K.
TESLA_PER_KELVIN = math.pi**2 * _BOLTZMANN_EV / _BOHR_MAGNETON


@dataclass(frozen=True, kw_only=True)
class Units:
    """The root of the cell's area in ångström, the bare hopping in eV, and the tilt in degrees.

    Fields are total fields, so frequencies and masses grow as 1/cos(tilt), as they are measured.
    """

    lattice_constant: float = 3.85
    t_ev: float = 0.33
    tilt: float = 0.0

    @property
    def tesla(self) -> float:
        """The field of one flux quantum per cell, and the frequency of the whole zone."""
        return _PLANCK / CHARGE / (self.lattice_constant * 1e-10) ** 2 / self._cosine

    @property
    def kelvin(self) -> float:
        return self.t_ev / _BOLTZMANN_EV

    @property
    def electron_masses(self) -> float:
        """ħ²/(t a²)."""
        return _HBAR_SQUARED_OVER_MASS / (self.t_ev * self.lattice_constant**2) / self._cosine

    @property
    def watts_per_kelvin(self) -> float:
        """The thermal conductance k_B t/h."""
        return _BOLTZMANN_EV * self.t_ev / VON_KLITZING

    @property
    def zeeman_energy(self) -> float:
        """μ_B B / 2 in t, at one flux quantum per cell."""
        return _BOHR_MAGNETON * self.tesla / (2 * self.t_ev)

    @property
    def _cosine(self) -> float:
        return math.cos(math.radians(self.tilt))
