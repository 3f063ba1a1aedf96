"""Pictures with labelled axes. Needs matplotlib, from the ``scan`` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. Titles are plain text, so a
``$`` in a file name does not start a formula.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._extras import optional
from ._runtime import checks as check
from ._runtime.checks import Array
from .backprojection.geometries._base import checked

__all__ = ["show_convergence", "show_geometry", "show_grid", "show_image", "show_sinogram"]


def show_image(
    image: ArrayLike,
    *,
    ax: Any = None,
    title: str | None = None,
    signed: bool = False,
    **options: Any,
) -> Any:
    """Draw an image with x to the right and y upwards, in pixels from its middle.

    With `signed`, for differences, the colours are symmetric about zero. Other keywords go to
    matplotlib's ``imshow``.
    """
    array = _picture("image", image)
    ny, nx = array.shape
    if signed:
        limit = float(np.abs(array[np.isfinite(array)]).max(initial=0)) or 1.0
        options = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} | options
    options = {"extent": (-nx / 2, nx / 2, -ny / 2, ny / 2)} | options
    return _raster(_axes(ax, title, "x (pixels)", "y (pixels)"), array, options)


def show_sinogram(
    sinogram: ArrayLike,
    angles: ArrayLike | None = None,
    *,
    ax: Any = None,
    title: str | None = None,
    xlabel: str = "detector (pixels)",
    ylabel: str | None = None,
    **options: Any,
) -> Any:
    """Draw a sinogram, or any transform with one view in each row.

    With `angles`, in radians, the rows are sorted and marked in degrees. Other keywords go to
    matplotlib's ``imshow``.
    """
    array = _picture("sinogram", sinogram)
    ax = _axes(ax, title, xlabel, ylabel or ("view" if angles is None else "angle (degrees)"))
    if angles is not None:
        degrees = np.rad2deg(check.numeric("angles", angles))
        if degrees.shape != array.shape[:1]:
            raise check.wrong_shape("angles", degrees.shape, array.shape[:1])
        array, degrees = array[np.argsort(degrees)], np.sort(degrees)
        rows = np.unique(np.append(np.arange(4) * len(degrees) // 4, len(degrees) - 1))
        ax.set_yticks(rows, [f"{degrees[row]:.0f}" for row in rows])
    return _raster(ax, array, {"aspect": "auto"} | options)


def show_geometry(geometry: Any, view: int = 0, *, ax: Any = None, title: str | None = None) -> Any:
    """Draw the image's outline and one `view` of a scan, to check a geometry by eye.

    A three-dimensional geometry needs axes with ``projection="3d"``. The picture shows the path of
    the source or the beam, and the detector, with its first row in bold and a dot on pixel 0.
    """
    one = checked(geometry)[check.integer("view", view, -geometry.n_angles, geometry.n_angles - 1)]
    is_volume = len(geometry.image_shape) == 3
    if ax is None and is_volume:
        ax = optional("matplotlib.pyplot", "scan").figure().add_subplot(projection="3d")
    ax = _axes(ax, title, "x", "y")
    sides = [geometry.pixel_size] * 2 + ([geometry.slice_thickness] if is_volume else [])
    half = np.multiply(geometry.image_shape[::-1], sides) / 2
    corners = np.array(list(itertools.product(*zip(-half, half, strict=True))))
    edges = [(a, b) for a, b in itertools.combinations(corners, 2) if np.sum(a != b) == 1]
    _lines(ax, np.add(edges, getattr(geometry, "origin", 0)), "k", label="image")
    if is_volume:
        reach = 2 * np.linalg.norm(half) + np.linalg.norm(geometry.origin)
        _draw_detector(ax, geometry, one.vectors[0], reach)
    else:
        _draw_rays(ax, one, getattr(geometry, "source_distance", None), np.linalg.norm(half))
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _draw_rays(ax: Any, view: Any, source: float | None, reach: Any) -> None:
    angles, offsets = (a[0] for a in np.broadcast_arrays(*view._rays()))
    chosen = np.linspace(0, len(angles) - 1, 9).round().astype(int)
    normals, offsets = np.stack([np.cos(angles), np.sin(angles)], 1)[chosen], offsets[chosen, None]
    beams = normals[:, ::-1] * [-1, 1]
    behind = 1.5 * reach if source is None else np.sqrt(source**2 - offsets**2)
    rays = np.stack([offsets * normals + depth * beams for depth in (-behind, 1.5 * reach)], 1)
    _lines(ax, rays, "C1", linewidth=0.6, label="rays")
    ax.plot(*rays[0, 1], "C0o", label="towards pixel 0")
    ax.plot(0, 0, "k+", label="axis")


def _draw_detector(ax: Any, geometry: Any, vectors: Array, reach: float) -> None:
    (beam, middle, across, down), (rows, columns) = vectors.reshape(4, 3), geometry.detector_shape
    signs = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)])
    frame, path = middle + signs @ [rows * down, columns * across] / 2, geometry.vectors[:, :3]
    if geometry._is_cone:
        starts = np.broadcast_to(beam, frame.shape)
    else:  # the detector may be anywhere along the rays
        path, way = (reach * v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (-path, beam))
        starts, frame = frame - way, frame + way
    ax.plot(*path.T, "C1.", markersize=2, label="source" if geometry._is_cone else "beam, from")
    _lines(ax, np.stack([starts, frame], 1), "C1", linewidth=0.6)
    ax.plot(*frame.T, "C0", label="detector")
    ax.plot(*frame[:2].T, "C0-o", linewidth=3, markevery=[0], label="row 0, from pixel 0")
    ax.set_zlabel("z")


def _lines(ax: Any, pairs: Array, *style: Any, **options: Any) -> None:
    """Draw a line between each pair of points, under one label."""
    broken = np.concatenate([pairs, np.full_like(pairs[:, :1], np.nan)], axis=1)
    ax.plot(*broken.reshape(-1, pairs.shape[-1]).T, *style, **options)


def show_grid(xi1: ArrayLike, xi2: ArrayLike, *, ax: Any = None, title: str | None = None) -> Any:
    """Draw frequency samples as dots, in one colour for each panel (the leading axis)."""
    first, second = (np.atleast_2d(xi) for xi in np.broadcast_arrays(xi1, xi2))
    ax = _axes(ax, title, "ξ₁ (radians per pixel)", "ξ₂ (radians per pixel)")
    for panel, (x, y) in enumerate(zip(first, second, strict=True)):
        ax.plot(x.ravel(), y.ravel(), ".", markersize=3, label=f"panel {panel}")
    ax.set_aspect("equal")
    if 1 < len(first) <= 4:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def show_convergence(
    histories: Any, *, ax: Any = None, title: str | None = None, ylabel: str = "relative residual"
) -> Any:
    """Draw residuals by iteration: of a `Solution`, a list of numbers, or a dict of them."""
    ax = _axes(ax, title, "iteration", ylabel)
    named = histories if isinstance(histories, Mapping) else {None: histories}
    for label, history in named.items():
        ax.semilogy(getattr(history, "residuals", history), ".-", label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.3)
    if named is histories:
        for text in ax.legend().get_texts():
            text.set_parse_math(False)
    return ax


def _picture(name: str, value: ArrayLike) -> Array:
    array = check.numeric(name, value)
    if array.ndim != 2 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be real and 2-D, got {array.dtype} of shape {array.shape}")
    return array


def _axes(ax: Any, title: str | None, xlabel: str, ylabel: str) -> Any:
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "scan").subplots(layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title is not None:
        ax.set_title(title, parse_math=False)
    return ax


def _raster(ax: Any, array: Array, options: dict[str, Any]) -> Any:
    ax.figure.colorbar(ax.imshow(array, **{"cmap": "gray"} | options), ax=ax, shrink=0.85)
    return ax
