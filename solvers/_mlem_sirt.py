"""SIRT and MLEM: the classical iterations of tomography, which regularise by stopping early.

Both assume an operator without negative weights, and for such an operator these are the textbook's
iterations. A band-limited projector has small negative weights, so each has a safeguard for them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from .._runtime.caller import warn
from .._runtime.checks import Array
from ._arrays import Map, dots, norms, ratio, scale_of
from ._problem import Problem, image_shape
from ._solution import Monitor, Solution

_FAINT = (
    0.01  # with negative weights, a ray or a pixel below this share of the strongest is skipped
)
_OFFSET = 0.03  # with negative weights, MLEM adds this share of the mean count to both sides
_ROUNDING = 1e-4  # negative weights below this share of the largest do not count
_HOT = 4  # a peak this many times the median count rings by a large share of that count
_BLACKMAN = (0.04, 0.25, 0.42, 0.25, 0.04)  # removes nearly all of a sinc's negative lobes


def sirt(
    Op: Any,
    y: ArrayLike,
    *,
    nonnegative: bool = False,
    weights: ArrayLike | None = None,
    rtol: float | None = None,
    maxiter: int = 100,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """The simultaneous iterative reconstruction technique: x += C Opᴴ R (y − Op x).

    R and C are the reciprocals of the operator's row and column sums. A step that would raise the
    misfit is shortened, so the iteration is stable for any operator.

    Parameters
    ----------
    Op
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    y
        Shaped as ``Op.dimsd``, or flat.
    nonnegative
        Whether to require a real x ≥ 0.
    weights
        A weight for each datum, as in `tikhonov`. They multiply R, and they weight the rows when
        the column sums are taken.
    maxiter
        The number of steps. Fewer give a smoother image. Stopping here gives no warning.
    rtol, x0, callback, progress
        See `cg`. The residual is the misfit, weighted by R.

    Examples
    --------
    >>> sirt(np.array([[1.0, 1.0], [0.0, 1.0]]), [3, 2]).x.round(3).tolist()
    [1.0, 2.0]
    """
    problem = _in_numpy("sirt", Op, y, weights)
    problem.dims = image_shape(problem.structure, x0)
    monitor = Monitor("sirt", problem, rtol, maxiter, callback, progress)
    start, scale = problem.start(x0), scale_of(problem.y)
    signed, data = _negativity(_point_responses(problem)) > _ROUNDING, problem.y / scale
    rows = _reciprocal_sums(problem, problem.forward, problem.Op.shape[1], signed)
    used = problem.weigh((rows > 0).astype(rows.dtype))
    columns = _reciprocal_sums(problem, lambda z: problem.adjoint(used * z), data.size, signed)
    rows *= used

    def allowed(x: Array) -> Array:
        return np.maximum(x.real, 0).astype(x.dtype, copy=False) if nonnegative else x

    def image() -> Array:
        return (x.real if nonnegative else x) * scale

    x = np.zeros(columns.shape, problem.dtype) if start is None else allowed(start / scale)
    residual = data if start is None else data - problem.forward(x)
    energy, misfit = dots(data, rows * data), dots(residual, rows * residual)
    relaxation = np.ones_like(scale)
    monitor.record(np.sqrt(ratio(misfit, energy)), image)
    for _ in range(monitor.maxiter):
        if not (active := misfit > monitor.rtol**2 * energy).any():
            break
        trial = allowed(x + (relaxation * active) * (columns * problem.adjoint(rows * residual)))
        left = data - problem.forward(trial)
        better = (new := dots(left, rows * left)) <= misfit + 10 * problem.eps * np.sqrt(
            misfit * energy
        )
        if better.all():
            x, residual, misfit = trial, left, new
        else:
            x, residual = np.where(better, trial, x), np.where(better, left, residual)
            # The misfit is roughly a parabola in the step, so shorten the step until it falls.
            shorter = np.minimum(np.sqrt(ratio(misfit, new)), 0.5).astype(scale.dtype)
            misfit, relaxation = (
                np.where(better, new, misfit),
                np.where(better, 1, shorter) * relaxation,
            )
        monitor.record(np.sqrt(ratio(misfit, energy)), image)
    return monitor.finish(image(), bool(np.all(misfit <= monitor.rtol**2 * energy)), quiet=True)


def mlem(
    Op: Any,
    y: ArrayLike,
    *,
    background: ArrayLike = 0.0,
    weights: ArrayLike | None = None,
    rtol: float | None = None,
    maxiter: int = 50,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Maximum-likelihood expectation maximisation for counts: x ← x·Opᵀ(y / (Op x + b)) / Opᵀ1.

    Parameters
    ----------
    Op
        A real operator or matrix whose weights are mostly positive, such as a projector.
    y
        Counts, or a multiple of them. Negative values are taken as zero, with a warning if they
        are more than noise could explain.
    background
        b: the mean count that does not come from the image, such as scatter and random
        coincidences. The counts then have the mean Op x + b. It broadcasts to the data.
    weights
        See `tikhonov`. They multiply each ray's term of the log-likelihood.
    maxiter
        The number of steps. Fewer give a smoother image. Stopping here gives no warning.
    x0
        The first guess, not negative; a constant by default. Its zeros stay zero.
    rtol, callback, progress
        See `cg`. The residual is the misfit.

    Examples
    --------
    >>> mlem(np.array([[1.0, 1.0], [0.0, 1.0]]), [3, 2]).x.round(2).tolist()
    [1.0, 2.0]
    """
    problem = _in_numpy("mlem", Op, y, weights)
    if problem.dtype.kind == "c":
        raise TypeError(f"mlem needs a real operator and real data, got dtype {problem.dtype}")
    problem.dims = image_shape(problem.structure, x0)
    monitor = Monitor("mlem", problem, rtol, maxiter, callback, progress)
    start, scale = problem.start(x0), scale_of(problem.y)
    if start is not None and start.min() < 0:
        raise ValueError(f"x0 must not be negative, got {start.min()}")
    counts = np.maximum(problem.y / scale, 0)
    if np.any((counts - problem.y / scale).sum(axis=1) > 0.25 * counts.sum(axis=1)):
        warn(f"mlem needs counts, but much of y is negative, down to {problem.y.min():.3g}")

    responses = _point_responses(problem)
    signed = _negativity(responses) > _ROUNDING
    smooth = _cure_for_ringing(problem, responses) if signed else None
    lengths = problem.forward(
        np.ones((problem.items, problem.Op.shape[1] // problem.items), problem.dtype)
    )
    used = problem.weigh(_strong(lengths, signed).astype(problem.dtype))
    sensitivity = problem.adjoint(used)
    if counts.any() and not (sensitivity > 0).any():
        raise ValueError("mlem needs an operator whose weights are mostly positive")
    gain = ratio(np.ones_like(scale), sensitivity, _strong(sensitivity, signed))
    counts *= used > 0
    known = problem.per_datum("background", background) / scale * (used > 0)
    level = ratio(dots(used, counts), dots(used, lengths)).astype(problem.dtype)
    x = level * (gain > 0) if start is None else start / scale
    # Ringing can bring Op x to zero where the count is positive. An offset on both keeps their
    # ratio finite. It is not needed where the background is at least as large.
    offset = np.maximum(signed * _OFFSET * counts.mean(axis=1, keepdims=True) - known, 0)
    hot, raised, least = np.zeros(scale.shape, bool), counts + offset, known + offset
    if smooth is not None:
        smooth_counts, floor = smooth(used * raised), smooth(used * least)
    for step in range(monitor.maxiter + 1):
        fitted = problem.forward(x) * (used > 0)
        misfit = ratio(norms(fitted + known - counts), norms(counts))
        monitor.record(misfit, lambda: x * scale)  # noqa: B023 (it is called at once)
        if step == monitor.maxiter or not (active := misfit > monitor.rtol).any():
            break
        quotient = ratio(raised, np.maximum(fitted, 0) + least)
        if smooth is not None and (hot := hot | _has_hot_spot(fitted, counts)).any():
            # This ringing exceeds any offset, so smooth the counts and the fit before dividing.
            smooth_fit = np.maximum(smooth(used * (fitted + least)), floor)
            excess = ratio(smooth_counts, smooth_fit, otherwise=1) - 1
            quotient = np.where(hot, 1 + smooth(excess), quotient)
        factor = np.maximum(
            gain * problem.adjoint(used * quotient), 0.1 * signed * (gain > 0), dtype=x.dtype
        )
        x = x * np.where(active, factor, 1)
        x[x < np.finfo(x.dtype).tiny / problem.eps] = 0  # subnormal numbers are slow
    return monitor.finish(x * scale, bool(np.all(misfit <= monitor.rtol)), quiet=True)


def _in_numpy(solver: str, Op: Any, y: ArrayLike, weights: ArrayLike | None) -> Problem:
    problem = Problem(Op, y, weights)
    if problem.model is not None:
        raise TypeError(
            f"{solver} takes NumPy arrays only; on another library's arrays, use proximal"
        )
    return problem


def _point_responses(problem: Problem) -> Array:
    """The data of a few single pixels."""
    size = problem.Op.shape[1] // problem.items
    points = np.zeros((problem.items, size), problem.dtype)
    points[:, np.random.default_rng(0).integers(0, size, 1 + min(size // 64, 8))] = 1
    return problem.forward(points)


def _negativity(y: Array) -> float:
    """Twice the most negative value, as a share of the largest magnitude; 0 if none is negative."""
    return float(np.abs(y - np.abs(y)).max() / (np.abs(y).max() or 1))


def _cure_for_ringing(problem: Problem, responses: Array) -> Map | None:
    """A smoothing filter along one axis of the data that removes the negative weights, or None."""
    shape = problem.data_shape

    def along(axis: int) -> Map:
        return lambda y: scipy.ndimage.correlate1d(
            y.reshape(shape), _BLACKMAN, axis, mode="constant"
        ).reshape(y.shape)

    axes = range(problem.items > 1 and len(shape) > 1, len(shape))
    best = min(map(along, axes), key=lambda smooth: _negativity(smooth(responses)))
    return best if _negativity(best(responses)) < _negativity(responses) / 3 else None


def _has_hot_spot(fitted: Array, counts: Array) -> Array:
    """For each item, whether some fitted value far exceeds the median over the rays with counts."""
    stride = 1 + fitted.shape[1] // 8192 * 2  # a sample will do
    samples = zip(fitted[:, ::stride], counts[:, ::stride] > 0, strict=True)
    usual = [[np.median(row[lit]) if lit.any() else np.inf] for row, lit in samples]
    return fitted.max(axis=1, keepdims=True) > _HOT * np.array(usual)


def _strong(sums: Array, signed: bool) -> Array:
    """A mask of the rays or pixels whose sums of weights are large enough to be used."""
    return sums > (_FAINT if signed else 1e-6) * sums.max(axis=1, keepdims=True).clip(0)


def _reciprocal_sums(problem: Problem, apply: Map, size: int, signed: bool) -> Array:
    """The reciprocal of each row's sum. If `signed`, sums with random signs guard against zeros."""
    sums = np.abs(apply(np.ones((problem.items, size // problem.items), problem.dtype)))
    for seed in range(4 * signed):
        sums = np.maximum(sums, np.abs(apply(problem.probe(size, seed))))
    return ratio(np.ones(1, sums.dtype), sums, _strong(sums, signed))
