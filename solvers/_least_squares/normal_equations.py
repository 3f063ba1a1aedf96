"""The normal operator Opᴴ W Op, and the choice of a preconditioner for it."""

import functools
import math

import numpy as np

from ..._runtime.checks import Array
from .._arrays import Map, dots, norms, ratio
from .._problem import Problem
from .convolution import Convolution

# Plain CG stays out of the null space, in which the minimiser has no component. A preconditioner
# adds such a component, and only λ removes it again. So a preconditioner is used only where it
# describes the problem well. The limits below are cosines between two responses to white noise z.
# `benchmarks.solvers aids` shows the step counts that they give in many geometries.
_SAME_AS_MODEL = 0.92  # between the operator and its offered model; an interior scan gives 0.7
_SAME_AS_MEASURED = 0.75  # the same for a measured `Convolution`; an interior scan gives 0.65
_WELL_INVERTED = 0.72  # between M A z and z; its square is about the share of x that is determined
# An approximate normal operator gives a good first guess if λ exceeds this share of the mean
# eigenvalue.
_ENOUGH_FOR_A_GUESS = 0.02


class NormalEquations:
    """x ↦ Opᴴ W Op x. W is the problem's weights, or else the operator's data weight `metric`."""

    def __init__(self, problem: Problem, metric: Map | None = None) -> None:
        self.problem, self._weighted = problem, metric is not None
        # The fast normal operator and the preconditioner come from `Op` without its diagonal
        # factors.
        self._source, right = (problem.core, None) if metric else problem.core.split_right()
        if right is not None:
            right = problem.put(right.astype(problem.dtype).reshape(problem.items, -1))
        self._right = right
        self.weigh: Map = metric or problem.weigh
        self._uniform = problem.weights is None
        self._offers = self._source.preconditioner(1.0, self._weighted) is not None

    def right_side(self, y: Array) -> Array:
        """Opᴴ W y."""
        return self.problem.adjoint(self.weigh(y))

    def __call__(self, x: Array) -> Array:
        """Opᴴ W Op x, by the operator's own fast form if that is exact."""
        if self._uniform and self._model is not None and self._model[1]:
            return self._model[0](x)
        return self.right_side(self.problem.forward(x))

    def aids(self, penalty: Map | None, lam: Array, plain: bool) -> tuple[Map | None, Map | None]:
        """A preconditioner for this operator plus `penalty`, and a fast model for a first guess.

        Either may be None. `lam` is the penalty's mean eigenvalue, as a column. `plain` says that
        the penalty is lam·I.
        """
        exact = self._model is None or self._model[1]
        if self._offers and plain and exact and self._uniform and self._right is None:
            return self._preconditioner(lam), None
        if not lam.all():  # with a null space, any preconditioner would change the answer
            seen = self._uniform or self.problem.weigh(np.ones(1)).all()
            if not (seen and self._source.determines_x()):
                return None, None
        if not (self._offers or self._measured):
            return None, None
        z, response, model, gain = self._probed
        # Add the mean eigenvalue to λ, so that M amplifies the null space far less.
        level = (lam + ratio(dots(z, response), dots(z, z))) / gain
        M = self._preconditioner(2 ** (np.round(2 * np.log2(level + 1e-300)) / 2))
        if M is None:
            return None, None
        if self._offers:
            matches = _cosine(response, model) > _SAME_AS_MODEL
        else:  # a measured kernel is too short for the lowest frequencies, so compare after M
            matches = _cosine(M(response), M(model)) > _SAME_AS_MEASURED
        if penalty is not None:
            response = response + penalty(z)
        quality = _cosine(z, M(response))
        use = matches & (quality > np.maximum(_WELL_INVERTED, _cosine(z, response)))
        guess = (
            self._uniform and not exact and np.all(use & (lam > _ENOUGH_FOR_A_GUESS * gain * level))
        )
        chosen = M if use.all() else (lambda r: np.where(use, M(r), r)) if use.any() else None
        return chosen, self._model[0] if guess and self._model else None

    @functools.cached_property
    def _model(self) -> tuple[Map, bool] | None:
        """The offered normal operator with any diagonal factor on x, and whether it is exact."""
        if (fast := self._source.normal(self._weighted)) is None:
            return None
        apply, exact = fast
        if self.problem.model is not None:  # the data may be more precise than the operator's model
            exact &= np.finfo(np.result_type(self.problem.Op.dtype, "f4")).eps <= self.problem.eps
        if (right := self._right) is None:
            return apply, exact
        return lambda x: right.conj() * apply(right * x), exact

    @functools.cached_property
    def _measured(self) -> Convolution | None:
        """A `Convolution` that approximates this operator, or None if x is not an image."""
        problem, source = self.problem, self._source
        shape = problem.structure.dims[problem.items > 1 :]
        if len(shape) < 2 or problem.items * math.prod(shape) != problem.Op.shape[1]:
            return None
        forward, adjoint = source.maps()
        weigh = self.weigh if self._weighted else np.asarray
        return Convolution(
            lambda x: adjoint(weigh(forward(x))), problem.items, shape, problem.dtype
        )

    @functools.cached_property
    def _probed(self) -> tuple[Array, Array, Array, Array]:
        """White noise z, the operator's and the model's responses to it, and the weights' gain."""
        problem, right = self.problem, self._right
        z, gain = problem.probe(problem.Op.shape[1]), np.ones((problem.items, 1))
        if right is not None:
            z *= right != 0
            gain = ratio(dots(right, right), dots(z, z), otherwise=1)
        data, mean = problem.forward(z), np.ones(1, problem.y.real.dtype)
        seen = data
        if problem.weights is not None:
            mean = problem.weights.mean(axis=1, keepdims=True)
            shares = ratio(problem.weights, mean)
            # Uneven weights do an offered preconditioner little harm, so count only their zeros.
            seen = data * (np.minimum(100 * shares, 1) if self._offers else shares)
        response = problem.adjoint(seen)
        if self._model is not None:
            model = self._model[0](z)
        elif not self._offers and self._measured:
            model = self._measured(z) if right is None else right.conj() * self._measured(right * z)
        else:
            model = response if seen is data else problem.adjoint(data)
        return z, mean * response, model, gain * np.where(mean > 0, mean, 1)

    def _preconditioner(self, lam: Array) -> Map | None:
        """The offered or measured preconditioner for each row's λ, confined to any support."""
        values, problem = np.unique(lam), self.problem
        offer = functools.partial(self._source.preconditioner, weighted=self._weighted)
        offers = map(
            offer if self._offers or not self._measured else self._measured.inverse, values.tolist()
        )
        if len(maps := [M for M in offers if M]) < len(values):
            return None

        def bare(r: Array) -> Array:
            if len(maps) == 1:
                return maps[0](r)
            return np.select([lam == value for value in values], [apply(r) for apply in maps])

        if self._right is None:
            return bare
        phase = ratio(self._right, np.abs(self._right))  # 0 outside the support
        outside = (phase == 0) * (1 / lam).astype(problem.y.real.dtype) if lam.all() else 0
        return lambda r: phase.conj() * bare(phase * r) + outside * r


def _cosine(a: Array, b: Array) -> Array:
    a, b = (v / np.maximum(np.abs(v).max(axis=1, keepdims=True), 1e-35) for v in (a, b))
    return ratio(dots(a, b), norms(a) * norms(b))
