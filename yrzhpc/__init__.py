"""Quantum oscillations and charge order in underdoped cuprates.

The names in `__all__` are public. Everything else is private and free to change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from yrzhpc._version import VERSION as __version__

if TYPE_CHECKING:
    from yrzhpc.analysis.spectrum import oscillation_peaks
    from yrzhpc.api import analyze, load, run
    from yrzhpc.errors import InputError, RunError
    from yrzhpc.models.wannier90.reader import read_wannier90
    from yrzhpc.observables.boltzmann import boltzmann
    from yrzhpc.observables.conductivity import conductivity
    from yrzhpc.observables.density_of_states import density_of_states, local_density_of_states
    from yrzhpc.observables.orbits import orbits
    from yrzhpc.observables.thermodynamics import thermodynamics
    from yrzhpc.physics.bands.charge_order import ChargeOrder, Wave
    from yrzhpc.physics.bands.hoppings import Hopping
    from yrzhpc.physics.bands.mean_field import mean_field
    from yrzhpc.physics.bands.tight_binding import Model
    from yrzhpc.physics.bands.yrz import tip_wavevector, yrz_model
    from yrzhpc.physics.disorder import Disorder
    from yrzhpc.physics.momentum.response import susceptibility
    from yrzhpc.physics.momentum.spectral import spectral_function
    from yrzhpc.systems.samples import Bulk, Sample, Semiclassical

__all__ = [
    "Bulk",
    "ChargeOrder",
    "Disorder",
    "Hopping",
    "InputError",
    "Model",
    "RunError",
    "Sample",
    "Semiclassical",
    "Wave",
    "__version__",
    "analyze",
    "boltzmann",
    "conductivity",
    "density_of_states",
    "load",
    "local_density_of_states",
    "mean_field",
    "orbits",
    "oscillation_peaks",
    "read_wannier90",
    "run",
    "spectral_function",
    "susceptibility",
    "thermodynamics",
    "tip_wavevector",
    "yrz_model",
]

# Loaded on first use, so that the command can set the BLAS threads before NumPy starts.
_MODULES = (
    "errors",
    "physics.bands.charge_order",
    "physics.bands.hoppings",
    "physics.bands.yrz",
    "observables.density_of_states",
    "systems.samples",
    "observables.thermodynamics",
    "physics.momentum.spectral",
    "physics.momentum.response",
    "observables.conductivity",
    "observables.orbits",
    "observables.boltzmann",
    "analysis.spectrum",
    "models.wannier90.reader",
    "api",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in (import_module(f"yrzhpc.{module}") for module in _MODULES):
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'yrzhpc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
