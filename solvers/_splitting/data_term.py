"""The misfit of A x, as the primal-dual loop sees it."""

import functools
from typing import NamedTuple

import numpy as np

from ..._runtime.buffers.memory import recycled
from ..._runtime.checks import Array, real_dtype
from ..._runtime.compiling.jit import kernel
from .._arrays import in_pieces, norms, ratio, real_views
from .._lanczos import largest_eigenvalue
from .._problem import Problem, trust_in
from .._proxes.terms import is_done
from .._scaling import ScaledOperator
from ..misfits import Misfit

_MOST_ROUNDS = 100  # once the gap is down to rounding, it never seems to settle


class Gaussian(NamedTuple):
    """The least squares ½ Σ weights·|A x − target|² that come closest to a misfit."""

    target: Array
    weights: Array
    trust: Array  # about 1 for each datum, but 0 where its weight is negligible


class _Block(NamedTuple):
    """A misfit, its place in a row of the data, and the arrays that its methods take."""

    misfit: Misfit
    place: slice
    arrays: list[Array]


class DataTerm:
    """F(A x): the scaled operator `A`, the data, and one misfit or one for each block of them.

    `places` are those of the blocks of the unknown. With a real `dtype`, x is real.
    """

    def __init__(
        self, problem: Problem, misfits: list[Misfit], dtype: np.dtype, places: list[slice]
    ) -> None:
        self.problem, self._real = problem, real_dtype(problem.dtype).type
        self._blocks = _blocks(problem, misfits)
        is_pointwise = all(misfit._pointwise for misfit in misfits)
        # The loop runs on A, and the misfit sees A x times the gains.
        gains = problem.take_left_factors() if is_pointwise else None
        self.A = A = ScaledOperator(problem, dtype, places, is_pointwise)
        if A.rows is not None:
            gains = problem.put((1 if gains is None else gains) / A.rows)
        self._gains, self._weights = gains, problem.weights
        if gains is not None:
            self._weights = problem.weigh(np.abs(gains) ** 2).astype(self._real)
            self._gains = np.where(gains == 0, 1, gains).astype(problem.dtype)
        self._top_of_weight = np.ones((problem.items, 1))
        if A.has_weight:
            noise = problem.probe(problem.y.size)
            self._top_of_weight = largest_eigenvalue(A.weight, noise, 8, "the data weight")
        self.bound = np.ones((problem.items, 1))
        """For each item, a bound on the norm of Aᴴ Q A. The first guess sets it."""

    @property
    def is_convex(self) -> bool:
        """Whether no misfit has shown otherwise."""
        return all(block.misfit._is_convex for block in self._blocks)

    def predicted(self, fitted: Array) -> Array:
        """The data that the user's operator gives, where the scaled one gives `fitted`."""
        return fitted if self._gains is None else self._gains * fitted

    def as_gaussian(self, fitted: Array | None = None) -> Gaussian:
        """The closest least squares; near the data `fitted`, if they are known."""
        z = None if fitted is None else self.predicted(fitted)
        targets, weights, trusts = [], [], []
        for misfit, place, arrays in self._blocks:
            target, weight = misfit._as_gaussian(None if z is None else z[:, place], *arrays)
            if misfit._robust and z is not None:  # its curvature says nothing about the noise
                weight = np.ones((1, 1))
            weight = weight if self._weights is None else weight * self._weights[:, place]
            if len(self._blocks) > 1:
                weight = np.broadcast_to(weight, target.shape)
            weight = weight.astype(self._real, copy=False)
            rows = 1 if self.A.rows is None else self.A.rows[:, place]
            targets += [target]
            weights += [weight]
            trusts += [trust_in(weight * rows**2)]
        target, weight, trust = (
            p[0] if len(p) == 1 else np.hstack(p) for p in (targets, weights, trusts)
        )
        return Gaussian(target if self._gains is None else target / self._gains, weight, trust)

    def outlier_excess(self, values: Array, trust: Array) -> Array:
        """By what factor each value exceeds the bulk, if its misfit expects outliers; or else 1.

        The bulk ends at three times the 80% quantile, which for Gaussian noise is 3.8 σ.
        """
        if not any(block.misfit._robust for block in self._blocks):
            return np.ones((1, 1), self._real)
        sizes = np.abs(values) * (trust > 0.5)
        for misfit, place, _ in self._blocks:
            limit = 3 * np.quantile(sizes[:, place], 0.8, axis=1, keepdims=True)
            sizes[:, place] = ratio(sizes[:, place], limit * misfit._robust)
        return np.maximum(sizes, 1)

    def dual_step(
        self, center: Array, dual: Array, z: Array, step: Array, tolerance: Array
    ) -> tuple[Array, Array, Array]:
        """Find the z at which dual + S (center − z) is a subgradient of the misfit.

        S is Q / (step·bound). `z` holds the last such point, and is overwritten. Returns z,
        the gap center − z, and Q times the gap. The fast proximal gradient method finds them,
        without the operator. It ends when a round changes the gap by less than `tolerance` of it.
        """
        length = (step * self.bound / self._top_of_weight)[:, 0].astype(self._real)
        inverse_top = (1 / self._top_of_weight)[:, 0].astype(self._real)
        on_device = self.problem.model is not None
        gap, older_gap = (0 * z if on_device else recycled(z.shape, z.dtype) for _ in range(2))
        filtered = older_filtered = gap  # the first round reads neither
        active = np.ones(len(z), bool)

        def one_round(block: _Block, i: int, part: slice) -> tuple[float, float]:
            if not active[i]:
                return 0.0, 0.0
            arrays = center, gap, older_gap, z, dual, filtered, older_filtered
            pieces = [array[i, block.place][part] for array in arrays]
            v = np.empty_like(pieces[0])
            point, *views = real_views(v, *pieces)
            numbers = length[i], inverse_top[i], momentum, count == 0
            _gradient_step(point, *views[:3], *views[4:], *numbers)
            self._prox(block, v, length[i], pieces[3], i, part)
            return _accept(point, *views[:4])

        def on(block: _Block) -> Array:
            workers = self.problem.workers * block.misfit._pointwise
            return in_pieces(functools.partial(one_round, block), z[:, block.place], workers)

        def plain_round() -> Array:
            """`one_round` for all blocks and items at once, in plain array code."""
            ahead = gap + momentum * (gap - older_gap)
            slope = filtered + momentum * (filtered - older_filtered)
            point = center + (length[:, None] * dual + (inverse_top[:, None] * slope - ahead))
            new = [self._plain_prox(block, point, length[:, None], z) for block in self._blocks]
            z[:] = np.where(active[:, None], np.hstack(new), z)
            older_gap[:], gap[:] = gap.copy(), center - z
            return np.hstack([norms(gap - ahead), norms(gap)]) ** 2

        count, tolerance = 0, tolerance / self.A.leakage
        while active.any():
            momentum = self._real(max(count - 1, 0) / (count + 2))
            sums = plain_round() if on_device else np.sum(list(map(on, self._blocks)), axis=0)
            last, whole = sums.T
            older_filtered = filtered
            filtered = self.A.weight(gap)
            older_filtered = older_filtered if count else filtered
            count += 1
            active &= ~is_done(count, last**0.5, whole**0.5, tolerance[:, 0])
            active &= self.A.has_weight and count < _MOST_ROUNDS
        return z, gap, filtered

    def _prox(self, block: _Block, v: Array, step: float, near: Array, i: int, part: slice) -> None:
        """Overwrite `v`, which is one `part` of item `i` in a block, with the misfit's prox."""
        weights = self._weights
        steps = np.full(len(v), step) if weights is None else step * weights[i, block.place][part]
        given = (array[i, part] for array in block.arrays)
        if self._gains is None:
            block.misfit._prox(v, steps, near, *given)
        else:
            v *= (gains := self._gains[i, block.place][part])
            block.misfit._prox(v, steps, near * gains, *given)
            v /= gains

    def _plain_prox(self, block: _Block, v: Array, step: Array, near: Array) -> Array:
        """The result of `_prox` for a whole block."""
        misfit, place, arrays = block
        steps = step if self._weights is None else step * self._weights[:, place]
        if self._gains is None:
            return misfit._plain_prox(v[:, place], steps, near[:, place], *arrays)
        gains = self._gains[:, place]
        result = misfit._plain_prox(gains * v[:, place], steps, gains * near[:, place], *arrays)
        return result / gains


def _blocks(problem: Problem, misfits: list[Misfit]) -> list[_Block]:
    """Each misfit with its checked data."""
    places = problem.data_blocks() if len(misfits) > 1 else [slice(None)]
    blocks = []
    for k, (misfit, place) in enumerate(zip(misfits, places, strict=True)):
        y = problem.y[:, place]
        if problem.model is not None and type(misfit)._plain_prox is Misfit._plain_prox:
            raise TypeError(
                f"the misfit {misfit!r} takes NumPy arrays only; on another library's arrays, use "
                "one from solvers.misfits"
            )
        if misfit._counts and y.dtype.kind == "c":
            raise TypeError(f"{misfit!r} needs a real operator and real counts, got {y.dtype}")
        if misfit._counts and y.min() < 0:
            raise ValueError(f"y must hold counts, which are not negative, got {y.min():g}")
        arrays = [y]
        for name, value in misfit._arrays().items():
            each = [value if j == k else None for j in range(len(misfits))]
            arrays += [problem.per_datum(name, each if len(each) > 1 else value)[:, place]]
        blocks += [_Block(misfit, place, arrays)]
    return blocks


@kernel
def _gradient_step(
    out: Array,
    center: Array,
    gap: Array,
    older_gap: Array,
    dual: Array,
    filtered: Array,
    older_filtered: Array,
    length: float,
    inverse_top: float,
    momentum: float,
    is_first: bool,
) -> None:
    """The point for the misfit's prox. `older_gap` becomes the gap with its momentum."""
    if is_first:
        for j in range(len(out)):
            out[j] = center[j] + length * dual[j]
            gap[j] = older_gap[j] = 0
        return
    for j in range(len(out)):
        ahead = gap[j] + momentum * (gap[j] - older_gap[j])
        slope = filtered[j] + momentum * (filtered[j] - older_filtered[j])
        out[j] = center[j] + (length * dual[j] + (inverse_top * slope - ahead))
        older_gap[j] = ahead


@kernel
def _accept(
    new: Array, center: Array, gap: Array, older_gap: Array, z: Array
) -> tuple[float, float]:
    """Take the prox's result. Returns the squared sizes of this round's move and of the gap."""
    last = whole = 0.0
    for j in range(len(z)):
        z[j], value = new[j], center[j] - new[j]
        last += np.float64(value - older_gap[j]) ** 2
        whole += np.float64(value) ** 2
        older_gap[j], gap[j] = gap[j], value
    return last, whole
