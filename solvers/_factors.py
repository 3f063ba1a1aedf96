"""What a solver can learn from the factors of a product, whichever library built it."""

import functools
import math
import operator
from typing import Any

import numpy as np
import pylops

from .._runtime.checks import Array, Shape
from .._runtime.expressions import factors as factors_of
from .._runtime.expressions import is_elementwise, is_identity, walk
from ._protocol import offered


def operators_of(Op: Any) -> list[Any]:
    """The factors that are neither numbers nor identities."""
    return [f for f in factors_of(Op) if not (np.isscalar(f) or is_identity(f))]


def split(Op: Any) -> tuple[list[Any], list[Any], list[Any]]:
    """The elementwise factors on the left, the factors between, and those on the right."""
    factors = factors_of(Op)
    inner = [i for i, factor in enumerate(factors) if not is_elementwise(factor)]
    if not inner:
        return [], [Op], []
    return factors[: inner[0]], factors[inner[0] : inner[-1] + 1], factors[inner[-1] + 1 :]


def product(factors: list[Any]) -> pylops.LinearOperator:
    """The product of operators and numbers; the first is an operator."""
    return functools.reduce(operator.mul, factors)


def diagonal(factors: list[Any], size: int) -> Array:
    """The diagonal of a product of elementwise factors."""
    values: Any = np.ones(size)
    for factor in factors:
        values = values * (factor if np.isscalar(factor) else factor.matvec(np.ones(size)))
    return values


def batch_of(Op: Any) -> int | None:
    """The number of independent items. Elementwise factors cannot mix them."""
    batches = {getattr(f, "batch", None) for f in split(Op)[1] if not is_elementwise(f)}
    return getattr(Op, "batch", None) or (batches.pop() if len(batches) == 1 else None)


def image_shape(Op: Any) -> Shape:
    """``Op.dims``, looking past flat, square factors on the right: they leave it an image."""
    for factor in [Op, *reversed(factors_of(Op))]:
        if np.isscalar(factor):
            continue
        if len(factor.dims) > 1:
            return tuple(factor.dims)
        if factor is not Op and factor.shape[0] != factor.shape[1]:
            break
    return tuple(Op.dims)


def is_batched(Op: Any) -> bool:
    """Whether the first axis of the image holds independent items."""
    shape = image_shape(Op)
    return len(shape) > 1 and shape[0] == batch_of(Op)


def data_shape(Op: Any) -> Shape:
    """``Op.dimsd``, looking past flat weights and masks on the left."""
    shapes = tuple(Op.dimsd), tuple(split(Op)[1][0].dimsd)
    return max((shape for shape in shapes if math.prod(shape) == Op.shape[0]), key=len)


def data_metric(Op: Any) -> pylops.LinearOperator | None:
    """The data weight of `Op` or of its first factor; a selection of the data selects from it."""
    if (Q := offered(Op, "data_weight")) is not None:
        return Q
    first, *rest = operators_of(Op) or [Op]
    if first is Op:
        return None
    if type(first) is not pylops.Restriction:
        return offered(first, "data_weight")
    Q = data_metric(product(rest)) if rest else None
    return None if Q is None else first @ Q @ first.H


def hides_an_image(Op: Any) -> bool:
    """Whether some part of a flat operator acts on an image, or its x could well be one."""
    size = Op.shape[1]
    is_square = size >= 256 and math.isqrt(size) ** 2 == size and not is_elementwise(Op)
    return is_square or any(np.size(part.dims) > 1 for part in walk(Op))
