from functools import partial

import numpy as np

from radonops.seismic import TauP
from tests.contract import Contract


class TestContract(Contract):
    operators = (
        partial(TauP, np.arange(4), np.arange(33), np.linspace(-0.1, 0.05, 32)),
        partial(TauP, np.arange(9), [0, 1, 3.5], [-0.2, 0, 0.1, 0.15], 21, (1, 8), "parabolic"),
    )
