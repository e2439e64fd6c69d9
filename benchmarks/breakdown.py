"""Boltzmann transport with magnetic breakdown beside Kubo's, averaged over the oscillations.

python benchmarks/breakdown.py [wave | paper]
"""

import sys

import numpy as np

import yrzhpc
from yrzhpc.physics.bands.charge_order import Order
from yrzhpc.physics.boltzmann import conductivity_at

METAL = yrzhpc.Model.from_table([[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]], mu=-1)
YRZ = yrzhpc.yrz_model(0.105, hopping=0.346, gap=0.208, mu=-0.326)
# The model, the order, the least 1/f, η, and the fields in a period of the slowest oscillation.
CASES = {
    "wave": [
        (METAL, yrzhpc.Wave(q=(0.5, 0), amplitude=0.05), start, eta, 23)
        for start, eta in ((100, 0.01), (370, 0.01), (370, 0.003), (1500, 0.003), (370, 0.1))
    ],
    "paper": [
        (YRZ, yrzhpc.ChargeOrder(amplitude=amplitude, wavevector=q), 500, eta, 5)
        for amplitude, q, eta in ((0.3, 0.275, 0.004), (0.12, 0.3, 0.004), (0.3, 0.275, 0.01))
    ],
}


def compare(model: yrzhpc.Model, order: Order, start: float, eta: float, count: int) -> None:
    slowest = min(orbit.area for orbit in yrzhpc.orbits(model, order))
    fluxes = 1 / (start + np.arange(count) / count / slowest)
    kubo = yrzhpc.conductivity(
        yrzhpc.Bulk(model=model, order=order, tolerance=0.01), fluxes, eta=eta
    )
    keys = {"energy": 0.0, "direction": (0, 0, 1), "eta": lambda _: eta, "tolerance": 0.01}
    network = np.mean([conductivity_at(model, order, flux=f, **keys).value for f in fluxes], axis=0)
    pairs = [
        f"σ{axes} {network[place]:.3g} / {getattr(kubo, f'sigma_{axes}').mean():.3g}"
        for axes, place in (("xx", (0, 0)), ("yy", (1, 1)), ("xy", (0, 1)))
    ]
    print(f"amplitude {order.amplitude}, 1/f from {start}, η {eta}:", *pairs, sep="  ", flush=True)


if __name__ == "__main__":
    print("Boltzmann / Kubo")
    for name in sys.argv[1:] or CASES:
        for case in CASES[name]:
            compare(*case)
