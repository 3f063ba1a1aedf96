from functools import partial

import numpy as np

from radonops.core import Operator
from radonops.core._multiplier import convolution
from tests.contract import Contract


class RunningSum(Operator):
    """The least that a subclass must write."""

    def __init__(self, **options):
        super().__init__((3, 5), (3, 5), **options)

    def _forward(self, x):
        return np.cumsum(x, axis=-1)

    def _backward(self, y):
        return np.cumsum(y[..., ::-1], axis=-1)[..., ::-1]


class TestContract(Contract):
    operators = (RunningSum, partial(convolution, np.outer([1, 3, 1], [1, 2, 7, 2, 1])))
