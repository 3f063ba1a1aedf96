"""Plain forms that are made of others, and the product with a table."""

import numpy as np

from ..checks import Array
from .arrays import Form, Tensor, like, namespace


class Chain:
    """Some `steps`, one after another. The adjoint takes their adjoints in the reverse order."""

    def __init__(self, *steps: Form) -> None:
        self.steps = steps

    def forward(self, x: Tensor) -> Tensor:
        for step in self.steps:
            x = step.forward(x)
        return x

    def adjoint(self, y: Tensor) -> Tensor:
        for step in reversed(self.steps):
            y = step.adjoint(y)
        return y


class Adjoint:
    """The adjoint of a `form`."""

    def __init__(self, form: Form) -> None:
        self.forward, self.adjoint = form.adjoint, form.forward


class Times:
    """The product with some `factors`, which broadcast against the array."""

    def __init__(self, factors: Array | float) -> None:
        self.factors = np.asarray(factors)

    def forward(self, x: Tensor) -> Tensor:
        return x * like(x, self.factors)

    def adjoint(self, y: Tensor) -> Tensor:
        factors = like(y, self.factors)
        return y * (namespace(y).conj(factors) if self.factors.dtype.kind == "c" else factors)
