"""A first guess of the image, and the scales of the problem that follow from it."""

import numpy as np
import pylops

from ..._runtime.checks import Array
from ..._runtime.foreign import expressions
from .._arrays import Map, as_map, dots, norms, probe, ratio, spread_of, times
from .._cg import iterate
from .._lanczos import MARGIN, largest_eigenvalue
from .._protocol import offered
from .data_term import DataTerm
from .primal_dual import PrimalDual
from .prior_term import Block, PriorTerm, places_of

_CG_STEPS = 5
_SHARE = 0.5  # of the image's spread, by which the prior's first step moves a pixel
_STIFFNESS = 100  # the first step is shortened if it exceeds this many of the misfit's own
_WARMEST = 0.005  # the step's factor for the best first guesses that a caller can give


class FirstGuess:
    """A few steps of least squares, and what they show. Nothing here depends on λ."""

    def __init__(self, data: DataTerm, blocks: list[Block]) -> None:
        self._data, self._blocks, A = data, blocks, data.A
        places = places_of(blocks)
        self._lengths = np.array([place.stop - place.start for place in places])
        is_free = [any(term._on_differences for term in block.terms) for block in blocks]
        constant = np.repeat(is_free, self._lengths).astype(A.dtype) if any(is_free) else None
        self._x, self._fitted, data.bound = _least_squares(data, constant)

        def typical(x: Array, is_free: bool) -> Array:
            sizes = spread_of(x), norms(x) / x.shape[1] ** 0.5
            return np.select([is_free & (sizes[0] > 0), sizes[1] > 0], sizes, 1.0)

        images = [self._x[:, place] for place in places]
        images = [
            x if x.dtype == b.space.dtype else x.real.copy()
            for x, b in zip(images, blocks, strict=True)
        ]
        self.spread: Array = np.hstack(list(map(typical, images, is_free)))
        """For each item and block, the usual size of a pixel, less any constant that is free."""
        self.natural_step = _natural_step(data, A.weight, data.bound)
        """The step at which the misfit and the distance that x moves weigh the same."""

        self._unused: PriorTerm | None = PriorTerm(blocks, A.factors, [])
        self._gradients: list[Array] = []  # each term's usual gradient in a pixel, at a λ of 1
        self._fixed: tuple[Array, int] | None = None  # a denoiser's step, and its block
        self._owners = self._unused.owners
        for prox, b in zip(self._unused.proxes, self._owners, strict=True):
            c = A.factors[b]
            image, step = images[b] if c == 1 else c * images[b], c**2 * self.natural_step
            if prox.is_denoiser and len(blocks) == 1:
                image, step = _for_denoiser(data)
            self._gradients += [c * prox.gradient_size(image, step)]
            if self._fixed is None and prox.fixed_step is not None:
                self._fixed = prox.fixed_step, b

    def loop(self, lams: list[Array], x0: Array | None = None) -> PrimalDual:
        """A new iteration from the first guess, or from the caller's `x0`."""
        data, A, step = self._data, self._data.A, self.first_step(lams)
        prior, self._unused = self._unused or PriorTerm(self._blocks, A.factors, []), None
        prior.lams = lams
        if x0 is None:
            return PrimalDual(data, prior, self._x, self._fitted, step)
        target, _, trust = data.as_gaussian()
        x0 = A.scaled(x0 if x0.dtype == A.dtype else x0.real)
        x = np.where(target.any(axis=1, keepdims=True), x0, self._x)  # data of zero need no guess
        state = PrimalDual(data, prior, x, A.forward(x), step)
        if self.fixed_step is None:
            # Near the minimiser, a short step holds x in place while p catches up.
            distance = norms(A.adjoint(A.weight(trust * (state.fitted - target)))) / data.bound
            state.step = step * np.clip((distance / self.size) ** 4, _WARMEST, 1)
            state.tolerance = state.tolerance / 10
        return state

    def give_blocks_their_steps(self, lams: list[Array]) -> None:
        """Rescale the blocks of the unknown, so that each gets about the step that its prior wants.

        The largest block stays as it is. The others get twice their steps, as the control will
        shorten all for the sake of the largest. They may grow but little, or they would dominate A.
        """
        if len(self._blocks) == 1:
            return
        A, steps = self._data.A, self._step(self.spread, self._gradient_sizes(lams))[0]
        is_largest = np.arange(len(steps)) == self._lengths.argmax()
        shares = np.where(is_largest, 1, 2 * steps / steps[is_largest])
        wanted = np.array(A.factors) * np.clip(np.sqrt(shares), 0.25, 2)
        # A power of two lets a block meet its bounds exactly.
        has_bounds = [any(term._is_real() for term in block.terms) for block in self._blocks]
        wanted = np.where(has_bounds, 2 ** np.round(np.log2(wanted)), wanted)
        growth = wanted / A.factors
        x = A.unscaled(self._x)
        A.set_factors(wanted.tolist())
        self._x, self.spread = A.scaled(x), self.spread / growth
        if self._unused is not None:
            self._unused.factors = A.factors
        self._gradients = [
            g * growth[b] for g, b in zip(self._gradients, self._owners, strict=True)
        ]

    def forget_image(self) -> None:
        """Free its memory, once no further loop will begin."""
        del self._x, self._fitted

    @property
    def fixed_step(self) -> Array | None:
        """The step that a denoiser has fixed, if there is one."""
        return self._fixed and self._fixed[0] / self._data.A.factors[self._fixed[1]] ** 2

    @property
    def sizes(self) -> Array:
        """`spread` as the norm of each block."""
        return self.spread * self._lengths**0.5

    @property
    def size(self) -> Array:
        """`spread` as the norm of the whole."""
        return norms(self.sizes)

    def gradient_norm(self, lams: list[Array]) -> Array:
        """The usual norm of the prior's gradient."""
        return norms(self._gradient_sizes(lams) * self._lengths**0.5)

    def _gradient_sizes(self, lams: list[Array]) -> Array:
        sizes = np.zeros_like(self.spread)
        for lam, gradient, b in zip(lams, self._gradients, self._owners, strict=True):
            sizes[:, b : b + 1] += lam * gradient
        return sizes

    def first_step(self, lams: list[Array]) -> Array:
        """The step with which a loop begins."""
        if self.fixed_step is not None:
            return self.fixed_step
        return self._step(self.size, self.gradient_norm(lams))

    def _step(self, size: Array, gradient: Array) -> Array:
        """The step at which a prior with this `gradient` acts on the scale of the image.

        Where the prior is far weaker than the misfit, the best step lies between theirs, as it
        does for two quadratic terms. Without a prior, the misfit sets it.
        """
        natural = self.natural_step
        step = np.where(gradient > 0, ratio(_SHARE * size, gradient), 10 * natural)
        step = np.maximum(step, _SHARE * natural)  # no prior pulls harder than the data pull back
        return step * np.clip(np.sqrt(_STIFFNESS * natural / step), 0.1, 1)


def _least_squares(data: DataTerm, constant: Array | None) -> tuple[Array, Array, Array]:
    """A few steps of conjugate gradients on ‖A x − y‖ in the metric Q. In tomography, a good FBP.

    The image `constant`, which the prior does not see, is fitted exactly, so that an offset costs
    no steps. Returns x, A x, and a bound on the norm of Aᴴ Q A.
    """
    A, (target, _, trust) = data.A, data.as_gaussian()
    target = target / data.outlier_excess(target, trust)
    ones = np.zeros((len(target), A.size), A.dtype) + (0 if constant is None else constant)
    ones = data.problem.put(ones)
    flat = 0 * target if constant is None else A.forward(ones)
    weighted_flat = trust * A.weight(trust * flat)
    flat_energy = dots(flat, weighted_flat)

    def level_of(y: Array) -> Array:
        """The multiple of the constant that fits the data `y` best."""
        level = ratio(dots(weighted_flat, y), flat_energy)
        if A.dtype.kind == "c":
            level = level + 1j * ratio(dots(1j * weighted_flat, y), flat_energy)
        return level.astype(A.dtype)

    def backprojected(y: Array) -> Array:
        return A.adjoint(trust * A.weight(trust * (y - level_of(y) * flat)))

    outcome = iterate(
        lambda x: backprojected(A.forward(x)), backprojected(target), None, None, 1e-3, _CG_STEPS
    )
    flat_eigenvalue = ratio(flat_energy, dots(ones, ones))
    bound = MARGIN * np.maximum(outcome.largest_eigenvalue(), flat_eigenvalue)
    saw_enough = outcome.lengths[-1] > 0 if outcome.lengths else np.zeros(bound.shape, bool)
    if not saw_enough.all():  # the steps ended early, as they do for data of zero
        bound = np.where(saw_enough, bound, _bound(data, A.weight))
    fitted = A.forward(outcome.x)
    # Some operators, such as a derivative, do not see a constant either.
    level = level_of(target - fitted) * (flat_eigenvalue > 1e-4 * bound)
    return outcome.x + level * ones, fitted + level * flat, bound


def _bound(data: DataTerm, Q: Map) -> Array:
    """A bound on the norm of Aᴴ Q A that does not depend on the data."""
    A = data.A
    noise = data.problem.put(probe(data.problem.items, A.size, A.dtype))
    return largest_eigenvalue(lambda x: A.adjoint(Q(A.forward(x))), noise, 5, "the operator")


def _natural_step(data: DataTerm, Q: Map, bound: Array) -> Array:
    noise = data.problem.probe(data.problem.y.size)
    mean = data.as_gaussian().weights.mean(axis=1, keepdims=True, dtype=float)
    return dots(noise, Q(noise)) / noise.shape[1] / (bound * np.where(mean > 0, mean, 1))


def _for_denoiser(data: DataTerm) -> tuple[Array, Array]:
    """A rough image, and the step from which to search for a denoiser's.

    The answer depends on that step. So it follows from the first factor's own data weight, and
    not from a measured one, which a change in the solver could alter.
    """
    A, Q = data.A, _weight_of_first_factor(data.problem.Op)
    rows = 1 if A.rows is None else A.rows

    def weight(y: Array) -> Array:
        return (y / rows if Q is None else as_map(Q)(y / rows)) / rows

    target, weights, trust = data.as_gaussian()
    bound, target = _bound(data, weight), target / data.outlier_excess(target, trust)
    noise = rows * data.problem.probe(target.size)
    mean = (weights * rows**2).mean(axis=1, keepdims=True, dtype=float)
    step = dots(noise, weight(noise)) / noise.shape[1] / (bound * np.where(mean > 0, mean, 1))
    return times(1 / bound, A.adjoint(weight(trust**2 * target))), step


def _weight_of_first_factor(Op: pylops.LinearOperator) -> pylops.LinearOperator | None:
    factors = [f for _, f in expressions.scaled_factors(Op) if f is not None] or [Op]
    selections = []
    while len(factors) > 1 and type(factors[0]) is pylops.Restriction:
        selections.append(factors.pop(0))
    Q = offered(factors[0], "data_weight")
    for S in reversed(selections):
        Q = Q and S @ Q @ S.H
    return Q
