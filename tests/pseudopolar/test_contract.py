from functools import partial

from radonops.pseudopolar import (
    FractionalFT,
    PseudopolarFT,
    PseudopolarFT3D,
    PseudopolarWeights,
    SlantStack,
    SlantStack3D,
    SlantStackFilter,
)
from tests.contract import Contract


class TestContract(Contract):
    operators = (
        partial(FractionalFT, 11, 0.37),
        partial(PseudopolarFT, (5, 6)),
        partial(PseudopolarFT, 6, "odd"),
        partial(PseudopolarFT3D, (3, 4, 2)),
        partial(SlantStack, (6, 5)),
        partial(SlantStack, 4, "integer"),
        partial(SlantStack, 6, "odd"),
        partial(SlantStack3D, (2, 3, 4)),
        partial(PseudopolarWeights, PseudopolarFT(4)),
        partial(PseudopolarWeights, PseudopolarFT3D(2)),
        partial(SlantStackFilter, SlantStack(4)),
        partial(SlantStackFilter, SlantStack(4, "integer")),
        partial(SlantStackFilter, SlantStack3D(2)),
    )
