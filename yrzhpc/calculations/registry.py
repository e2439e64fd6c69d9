"""Every calculation, in the order in which a campaign runs them."""

from yrzhpc.calculations.base import Calculation
from yrzhpc.calculations.boltzmann import Boltzmann
from yrzhpc.calculations.hartree_fock import HartreeFock
from yrzhpc.calculations.in_field.conductivity import Conductivity
from yrzhpc.calculations.in_field.landau_fan import LandauFan
from yrzhpc.calculations.in_field.local_dos import LocalDos
from yrzhpc.calculations.in_field.oscillations import Oscillations, Thermal
from yrzhpc.calculations.in_field.thermodynamics import Thermodynamics
from yrzhpc.calculations.orbits import Orbits
from yrzhpc.calculations.spectral import Spectral
from yrzhpc.calculations.susceptibility import Susceptibility

CALCULATIONS: dict[str, type[Calculation]] = {
    kind.name: kind
    for kind in (
        Orbits,
        Spectral,
        Susceptibility,
        HartreeFock,
        LocalDos,
        Oscillations,
        Thermal,
        Thermodynamics,
        LandauFan,
        Conductivity,
        Boltzmann,
    )
}
