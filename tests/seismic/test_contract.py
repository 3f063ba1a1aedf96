from functools import partial

import numpy as np

from radonops.compat import ChirpRadon2D, Radon2D
from radonops.seismic import HyperbolicRadon, TauP, TauP3D
from tests.contract import Contract

T, H, P = np.arange(9), [0, 1, 3.5], [-0.4, 0.3, 0.9, 2]


def cubic(x, t, p):
    return t + p * x**3


class TestContract(Contract):
    operators = (
        partial(TauP, np.arange(4), np.arange(33), np.linspace(-0.1, 0.05, 32)),
        partial(TauP, np.arange(9), [0, 1, 3.5], [-0.2, 0, 0.1, 0.15], 21, (1, 8), "parabolic"),
        partial(TauP3D, T[:5], H, [1, 2], P[:2], P[:3], 12, (1, 6), ("linear", "parabolic")),
        partial(HyperbolicRadon, T, H, [2, 0.7, 1]),
        partial(Radon2D, T, H, P),
        partial(Radon2D, T, H, P, "hyperbolic"),
        partial(Radon2D, T, H, P, cubic),
        partial(ChirpRadon2D, T, H, 1.5),
    )
