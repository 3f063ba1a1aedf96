"""Scale a problem so that the primal-dual method converges in few steps.

That method is fast when the nonzero eigenvalues of Aᴴ Q A are close together. Here A is the
operator with a factor on each block of its rows and of its columns, and Q is a weight on the data.
Neither changes the minimiser. Whatever does not follow from the operator's structure is measured by
applying the operator to white noise.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._runtime.checks import Array, Shape
from .._runtime.plain import Tensor, as_complex, dtype_of, like, namespace, pad
from ._arrays import Map, block_diagonal, consecutive, dots, probe, ratio
from ._device import OnDevice
from ._problem import Problem

_RANGE = 300  # the largest dynamic range of a measured weight; more would slow the inner loop down
_SMOOTHING = 1.15  # a spectrum is averaged over frequencies that differ by this factor
_SMOOTH_MODES = 32  # the test noise gives the constant image the energy of this many other modes
_MOST_CHANNELS = 16
_WORTHWHILE = 1.25  # a costlier weight must raise the effective rank by this factor


class Weight(NamedTuple):
    """Q, or None for the identity; and the factors on the operator's rows, or None for ones."""

    apply: Map | None
    rows: Array | None = None
    leakage: float = 1.0  # how much Q can amplify an error that passes from channel to channel

    def __call__(self, y: Array) -> Array:
        """The weight on the data of the operator as it was given: rows·Q·rows."""
        y = y if self.rows is None else self.rows * y
        y = y if self.apply is None else self.apply(y)
        return y if self.rows is None else self.rows * y


class ScaledOperator:
    """A = rows·Op·columns, and its data weight Q. With a real `dtype`, x is real.

    Each block of the unknown, at one of the `places`, gets its own factor. The rows get factors
    only with `scales_rows`.
    """

    def __init__(
        self, problem: Problem, dtype: np.dtype, places: list[slice], scales_rows: bool
    ) -> None:
        self._problem, self.dtype, self._places = problem, dtype, places
        self.size = problem.Op.shape[1] // problem.items
        self.rows: Array | None = None
        self.columns: Array | None = None
        self.factors = [1.0] * len(places)
        """The factor in `columns` on each block of the unknown."""
        offered = problem.core.weight()
        weight = Weight(offered and offered.apply)
        if not (offered and offered.is_exact) or len(places) > 1:
            weight = self._measure(weight.apply, scales_rows)
        self._weight, self.rows, self.leakage = weight

    @property
    def has_weight(self) -> bool:
        """Whether Q is more than the identity."""
        return self._weight is not None

    def forward(self, x: Array) -> Array:
        """A x."""
        x = x if self.columns is None else self.columns * x
        y = self._problem.forward(x.astype(self._problem.dtype, copy=False))
        return y if self.rows is None else self.rows * y

    def adjoint(self, y: Array) -> Array:
        """Aᴴ y, or its real part."""
        x = self._problem.adjoint(y if self.rows is None else self.rows * y)
        x = x if x.dtype == self.dtype else x.real.copy()
        return x if self.columns is None else self.columns * x

    def scaled(self, x: Array) -> Array:
        """Convert an x of the user's operator to the x of A."""
        return x if self.columns is None else x / self.columns

    def unscaled(self, x: Array) -> Array:
        """The inverse of `scaled`."""
        return x if self.columns is None else x * self.columns

    def weight(self, y: Array) -> Array:
        """Q y."""
        return y if self._weight is None else self._weight(y)

    def _measure(self, offered: Map | None, scales_rows: bool) -> Weight:
        """Choose among no filter, the offered weight and a measured one. Also set `columns`."""
        problem, noise = self._problem, probe(self._problem.items, self.size, self.dtype)
        # A few smooth images often have by far the largest eigenvalues, and white noise holds too
        # little of them, so add a constant.
        noise += min(_SMOOTH_MODES / self.size, 0.1) ** 0.5
        shapes = problem.core.data_shapes()
        shapes = shapes if len(shapes) > 1 else [max(*shapes, problem.data_shape, key=len)]

        if problem.items > 1 and len(shapes) == 1:  # no filter may run across the items
            is_split = len(shapes[0]) > 1 and shapes[0][0] == problem.items
            shapes = [shapes[0][1:] if is_split else problem.y.shape[1:]] * problem.items

        def balanced(Q: Map | None) -> Weight:
            return _balanced(Q, u, shapes, self.size * problem.items, scales_rows)

        if len(self._places) == 1:
            u = self.forward(noise)
        else:  # give all blocks of the unknown the same mean eigenvalue
            responses = [self.forward(_only(noise, place)) for place in self._places]
            ranks = [min(place.stop - place.start, problem.y.size) for place in self._places]
            sizes = [dots(u, u).item() / rank for u, rank in zip(responses, ranks, strict=True)]
            factors = self._set_columns(sizes)
            u = np.sum([c * each for c, each in zip(factors, responses, strict=True)], axis=0)

        best = balanced(None)
        score = _effective_rank(u, best, back := self.adjoint(best(u)))
        measured = _whitening(u, self.forward(back), shapes)
        # The offered weight is kept unless it is clearly worse.
        for Q, factor in (offered, 1 / _WORTHWHILE), (measured, _WORTHWHILE):
            if Q is not None:
                weight = balanced(Q)
                if (rank := _effective_rank(u, weight, self.adjoint(weight(u)))) > factor * score:
                    best, score = weight, rank

        # Rescale the blocks to the same typical eigenvalue under that weight.
        if len(self._places) > 1:
            self.columns, sizes = None, []
            for response, place in zip(responses, self._places, strict=True):
                back = self.adjoint(weighted := best(response))[:, place]
                sizes.append(ratio(dots(back, back), dots(response, weighted)).item())
            self._set_columns(sizes)
        return best

    def _set_columns(self, eigenvalues: list[float]) -> list[float]:
        """Scale each block of the unknown, so that these eigenvalues all equal the first."""
        first = next(filter(None, eigenvalues), 1.0)
        factors = [math.sqrt(first / v) if v else 1.0 for v in eigenvalues]
        self.set_factors(factors)
        return factors

    def set_factors(self, factors: list[float]) -> None:
        """Give each block of the unknown its factor."""
        lengths = [place.stop - place.start for place in self._places]
        self.columns = np.repeat(factors, lengths).astype(np.finfo(self.dtype).dtype)[None]
        self.factors = factors


def _only(x: Array, place: slice) -> Array:
    part = np.zeros_like(x)
    part[:, place] = x[:, place]
    return part


def _effective_rank(u: Array, weight: Weight, back: Array) -> float:
    """(Σ λ)² / Σ λ² for the eigenvalues λ of Aᴴ Q A: about how many are near the largest.

    `u` is A applied to white noise, and `back` is Aᴴ Q u.
    """
    return float(ratio(dots(u, weight(u)) ** 2, dots(back, back)).mean())


def _whitening(u: Array, v: Array, shapes: list[Shape]) -> Map | None:
    """A filter on each block of the data that flattens the spectrum of A Aᴴ, given v = A Aᴴ u."""
    sizes = [math.prod(shape) for shape in shapes]
    blocks = zip(consecutive(sizes), shapes, strict=True)
    filters = [_filter(*(a.ravel()[at].reshape(shape) for a in (u, v))) for at, shape in blocks]
    return block_diagonal(filters, sizes) if any(filters) else None


def _filter(u: Array, v: Array) -> Map | None:
    """The filter along one axis that best equalises the eigenvalues, or None if none helps."""
    best, most = None, _WORTHWHILE
    for axis, n in enumerate(u.shape):
        length = scipy.fft.next_fast_len(n, real=True)
        before, after = (_power(a, axis, length) for a in (u, v))
        eigenvalues = np.sqrt(ratio(_smoothed(after), _smoothed(before)))
        if not eigenvalues.any():
            return None
        response = 1 / np.maximum(eigenvalues / eigenvalues.max(), 1 / _RANGE)
        ranks = [
            np.sum(before * q) ** 2 / np.sum(before * eigenvalues * q**2) for q in (response, 1)
        ]
        if (gain := ranks[0] / ranks[1]) > most:
            best, most = (axis, length, response), gain
    if best is None:
        return None
    axis, length, response = best
    shape = (-1, u.shape[axis], math.prod(u.shape[axis + 1 :]))
    factors = response.astype(u.real.dtype)[:, None]

    # The DCT is the FFT of the signal and its mirror image, whose highest frequency is zero.
    mirrored = np.append(response, 0)

    def apply(y: Array) -> Array:
        if isinstance(y, OnDevice):
            lines = y.reshape(shape).swapaxes(1, 2)
            lines = lines.new(_filter_mirrored(lines.values, mirrored))
            return lines.swapaxes(1, 2).reshape(y.shape)
        spectrum = scipy.fft.dct(y.reshape(shape), n=length, axis=1, norm="ortho")
        spectrum *= factors
        filtered = scipy.fft.idct(spectrum, axis=1, norm="ortho", overwrite_x=True)
        return np.ascontiguousarray(filtered[:, : shape[1]]).reshape(y.shape)

    return apply


def _filter_mirrored(x: Tensor, response: Array) -> Tensor:
    """Filter along the last axis by the DCT, which the array API lacks, with this `response`."""
    xp, n, length = namespace(x), x.shape[-1], len(response) - 1
    if dtype_of(x).kind == "c":
        real, imag = (_filter_mirrored(part(x), response) for part in (xp.real, xp.imag))
        return as_complex(real) + 1j * as_complex(imag)
    padded = pad(x, 0, length - n)
    spectrum = xp.fft.rfft(xp.concat([padded, xp.flip(padded, axis=-1)], axis=-1))
    return xp.fft.irfft(spectrum * like(x, response), n=2 * length)[..., :n]


def _power(values: Array, axis: int, length: int) -> Array:
    """The power spectrum along one axis, summed over the others."""
    spectrum = np.moveaxis(scipy.fft.dct(values, n=length, axis=axis, norm="ortho"), axis, 0)
    return np.square(np.abs(spectrum.reshape(length, -1)), dtype=float).sum(axis=1)


def _smoothed(power: Array) -> Array:
    """For each frequency, the sum over its neighbours."""
    k, tail = np.arange(len(power)), np.append(np.cumsum(power[::-1])[::-1], 0)
    low, high = np.ceil(k / _SMOOTHING).astype(int), (k * _SMOOTHING).astype(int) + 1
    return np.maximum(tail[low] - tail[np.minimum(high, len(power))], 0)


def _balanced(Q: Map | None, u: Array, shapes: list[Shape], unknowns: int, scales: bool) -> Weight:
    """Q, with the blocks or the channels of the data made equally strong and uncorrelated.

    `u` is the operator's response to white noise, whose covariance is Op Opᴴ.
    """
    layout = _channels(shapes) if len(u) == 1 else None
    if not scales or (len(shapes) == 1 and not layout):
        return Weight(Q)
    if layout:
        labels = np.broadcast_to(np.arange(layout[1])[:, None], layout).ravel()
    else:
        labels = np.repeat(np.arange(len(shapes)), [math.prod(shape) for shape in shapes])

    def energies(y: Array) -> Array:
        """⟨y, Q y⟩ in each block."""
        products = y.conj().astype(np.result_type(y, float)) * (Q(y) if Q else y)
        return np.bincount(labels, products.real.ravel())

    def per_datum(values: Array) -> Array:
        return values[labels].astype(u.real.dtype).reshape(u.shape)

    sizes = np.bincount(labels)
    means = energies(probe(len(u), u.shape[1], u.dtype)) / sizes  # of Q's eigenvalues
    strengths = energies(u) / np.minimum(sizes, unknowns) / means
    rows = per_datum(np.sqrt(ratio(strengths.max(keepdims=True), strengths, otherwise=1)))
    levels = per_datum(1 / means)
    level: Map | None = None if Q is None else lambda y: levels * Q(y)
    if (found := _decorrelation(rows * u, level, layout) if layout else None) is None:
        return Weight(level, rows)
    mix, leakage = found
    # The factors become part of Q. The inner loop is slow if Q mixes data of unequal weights.
    whole = Weight(lambda y: mix(level(mix(y)) if level else mix(y)), rows)
    return Weight(whole.__call__, None, leakage)


def _channels(shapes: list[Shape]) -> Shape | None:
    """The data's shape as (before, channels, after), if they may hold a few channels."""
    shape = shapes[0] if len(shapes) == 1 else (len(shapes), *shapes[0])
    axis = int(np.argmin(shape)) if len(shapes) == 1 else 0
    count = shape[axis]
    is_plausible = 1 < count <= _MOST_CHANNELS and math.prod(shape) >= 16 * count**2
    if len(set(shapes)) > 1 or not is_plausible:
        return None
    return math.prod(shape[:axis]), count, math.prod(shape[axis + 1 :])


def _decorrelation(u: Array, Q: Map | None, layout: Shape) -> tuple[Map, float] | None:
    """The inverse square root of the channels' correlation matrix, and its condition number.

    None if the channels are nearly uncorrelated.
    """
    a, b = u.reshape(layout), (Q(u) if Q else u).reshape(layout)
    covariance = np.einsum("ikj,ilj->kl", a, b.conj(), dtype=np.result_type(u, float))
    values, vectors = np.linalg.eigh(covariance + covariance.conj().T)
    if not values[-1] > 2 * values[0]:
        return None
    # A combination of channels that the operator never produces is not amplified.
    values = np.where(values > values[-1] / _RANGE**2, values / values[-1], 1)
    values = np.maximum(values, 2 / _RANGE)
    matrix = ((vectors / np.sqrt(values)) @ vectors.conj().T).astype(u.dtype)
    return lambda y: (matrix @ y.reshape(layout)).reshape(y.shape), values.min() ** -0.5
