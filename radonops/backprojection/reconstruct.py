"""Filtered backprojection in one call."""

import logging
import math
import sys
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.buffers.caches import kept
from .._runtime.buffers.memory import aligned, recycled, require_memory
from .._runtime.checks import Array
from .._runtime.limits import available_cores
from ._arguments import AXES, checked_scan
from ._filters.ramp import WINDOWS
from ._parallel import fbp as parallel_fbp
from ._shared.plans import Tell, each_part
from .filtered import METHODS, FilteredBackprojection
from .geometries._base import Geometry
from .regularisation import choose_lam

__all__ = ["fbp"]

_IGNORED: Any = {"invalid": "ignore", "over": "ignore"}  # `fbp` names the value at fault instead


def fbp(
    sinogram: ArrayLike,
    angles: Geometry | ArrayLike | None = None,
    *,
    center: ArrayLike | None = None,
    method: str = "bst",
    window: str = "ramp",
    lam: float | Literal["auto"] = 0.0,
    circle: bool = True,
    pad: str = "zero",
    workers: int | None = None,
    image_shape: int | tuple[int, int] | None = None,
    out: Array | None = None,
    noise: float | None = None,
    eps: float = 1e-4,
    progress: bool = False,
) -> Array:
    """Reconstruct a slice, a stack or a volume by filtered backprojection: Koshev (6.10), or FDK.

    Parameters
    ----------
    sinogram
        Line integrals, as (angles, detectors) or (slices, angles, detectors). A projection-ordered
        stack can be passed as ``stack.transpose(1, 0, 2)``, at no cost. The slices of a
        three-dimensional geometry's data are the rows of its detector.
    angles
        In radians; evenly spaced over [0, π) by default. Or a geometry, which then also gives
        `center` and `image_shape`.
    center
        The detector index of the rotation axis, or one for each slice; the middle by default.
    method, circle, pad, eps
        See `FilteredBackprojection`.
    window, lam
        See `RampFilter`. With ``lam="auto"``, each slice gets the λ that `choose_lam` returns for
        it, and the ``radonops`` logger reports that at level INFO. A volume gets one λ.
    workers
        The number of threads. By default, the cores that this process may use.
    image_shape
        (ny, nx), or one size for both; as wide as the detector by default.
    out
        A C-contiguous array to write the result to.
    noise
        For ``lam="auto"``: the root mean square of the noise in the sinogram, if it is known.
    progress
        Whether to show on standard error how much is done.

    Returns
    -------
    ndarray
        Attenuation per pixel, or per unit of a geometry's lengths, as (ny, nx) or (slices, ny, nx).
        It is float32 for float32 and float16 input, complex for complex input, and otherwise
        float64.

    Notes
    -----
    This applies `FilteredBackprojection`. The operators of the last four settings are kept, so
    repeated calls cost no set-up.

    Examples
    --------
    >>> from radonops import ParallelBeam, phantoms
    >>> geometry = ParallelBeam(np.arange(200) * np.pi / 200, 128)
    >>> image = fbp(phantoms.disc(40).sinogram(geometry))
    >>> round(float(image[50:78, 50:78].mean()), 2)
    1.0
    """
    sinogram, geometries = checked_scan(sinogram, angles, center, image_shape)
    workers = available_cores() if workers is None else check.integer("workers", workers)
    single = sinogram.dtype.kind in "fc" and np.finfo(sinogram.dtype).bits <= 32
    real = np.dtype(np.float32 if single else np.float64)
    dtype = check.complex_dtype(real) if sinogram.dtype.kind == "c" else real
    shape = geometries[0].image_shape
    stack = sinogram if sinogram.ndim > len(shape) else sinogram[None]
    lams = _lams(sinogram, stack, geometries[0], window, lam, noise)
    options: dict[str, Any] = {"dtype": real, "circle": bool(circle)}
    options |= {"eps": check.number("eps", eps), "method": check.choice("method", method, METHODS)}
    options |= {"window": check.choice("window", window, WINDOWS)}
    options |= {"pad": check.choice("pad", pad, ("zero", "edge"))}
    first = _kept_operator(geometries[0], lam=lams[0], workers=workers, **options)
    geometries[0]._doubt_fbp()

    result_shape = (*sinogram.shape[: -len(shape)], *shape)
    if out is None:
        needed = first._working_bytes + math.prod(result_shape) * dtype.itemsize
        require_memory(needed, f"fbp to shape {result_shape}")
        out = recycled(result_shape, dtype)
    elif np.may_share_memory(_checked_out(out, result_shape, dtype), sinogram):
        raise ValueError("out must not overlap the sinogram")
    images, show = out.reshape(-1, *shape), _Progress().show if progress else None

    def fill(images: Array, stack: Array, tell: Tell | None) -> Array:
        """With one operator for all slices, or with one for each."""

        def fill_slice(i: int, threads: int) -> None:
            geometry, lam = geometries[i % len(geometries)], lams[i % len(lams)]
            operator = _Quiet(geometry, lam=lam, workers=threads, **options)
            with np.errstate(**_IGNORED):
                operator._fill(images[i : i + 1], stack[i : i + 1], threads)

        if len(geometries) == len(lams) == 1:
            return first._fill(images, stack, workers, tell)
        each_part(None, fill_slice, len(stack), 4 * math.prod(shape), workers, tell)
        return images

    # The filter spreads one bad value over its view, so it shows in the pixel nearest to the axis.
    # The top rows of a cone beam may miss the axis, so all of a volume is looked at.
    probe: Any = ()
    if len(shape) == 2:
        axis = zip(geometries[0]._circle(), shape, strict=False)
        probe = tuple(min(max(round(i), 0), n - 1) for i, n in axis)
    with np.errstate(**_IGNORED):
        if dtype == real:
            fill(images, stack, show)
        else:
            images.real = fill(part := aligned(images.shape, real), stack.real, None)
            images.imag = fill(part, stack.imag, show)
        total = images[..., *probe].sum(dtype=complex if dtype != real else float)
    if show:
        show(1)
    if not np.isfinite(total):
        check.finite("sinogram", sinogram, AXES[-sinogram.ndim :])
        raise ValueError(f"the sinogram's values overflow {dtype}; scale them down")
    return out


class _Progress:
    """A line on standard error. Threads share it."""

    def __init__(self) -> None:
        self._percent = -1
        self.show(0)

    def show(self, share: float) -> None:
        if (percent := int(100 * share)) > self._percent:
            self._percent, end = percent, "\n" if percent == 100 else ""
            print(f"\rfbp: {percent}%", end=end, file=sys.stderr, flush=True)


class _Quiet(FilteredBackprojection):
    _label = "fbp"  # in messages
    _warns = False  # `fbp` does, once in each call, whether its operator is new or kept


_kept_operator = kept(4)(_Quiet)


def _lams(
    sinogram: Array, stack: Array, geometry: Any, window: str, lam: Any, noise: float | None
) -> list[float]:
    """One λ for all slices, or one for each."""
    if not isinstance(lam, str):
        if noise is not None:
            raise ValueError(f"noise is only used with lam='auto', got lam={lam!r}")
        return [check.number("lam", lam, 0)]
    if lam != "auto":
        raise ValueError(f"lam must be a number or 'auto', got {lam!r}")
    check.finite("sinogram", sinogram, AXES[-sinogram.ndim :])
    lams = [choose_lam(views, geometry, window=window, noise=noise) for views in stack]
    logging.getLogger("radonops").info("fbp chose lam = %s", ", ".join(f"{v:.3g}" for v in lams))
    return lams


def _checked_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be an array, got {type(out).__name__}")
    if (out.shape, out.dtype) != (shape, dtype) or not out.flags.carray:
        raise ValueError(
            f"out must be a writable C-contiguous {dtype} array of shape {shape}, "
            f"got {out.dtype} of shape {out.shape} with strides {out.strides}"
        )
    return out


def working_bytes(
    n_angles: int, n_detectors: int, image_shape: Any = None, method: str = "bst"
) -> int:
    """Private to radonops: an upper estimate of the tables and scratch of `fbp` in float32."""
    ny, nx = check.sizes("image_shape", n_detectors if image_shape is None else image_shape, 2)
    return parallel_fbp.working_bytes(n_angles, n_detectors, (ny, nx), method, 4)
