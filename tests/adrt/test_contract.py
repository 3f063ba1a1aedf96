from functools import partial

from radonops.adrt import ADRT, ADRTQuadrant
from tests.contract import Contract


class TestContract(Contract):
    operators = (
        partial(ADRT, 8),
        partial(ADRT, (5, 11)),
        partial(ADRTQuadrant, 8),
        partial(ADRTQuadrant, (7, 3), 2),
    )
