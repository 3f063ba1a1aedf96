"""A beam whose brightness changes from frame to frame."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ...._runtime.checks import Array
from ..._shared.errors import ScanError
from ..._shared.indices import index_range
from ..._shared.recipe import Recipe
from ..arrays import as_stack, checked_sinograms
from ..step import Memory, Slab, Step, Survey

_BLOCKS = 32  # of views; a column is air if the sample enters it in none of them
_FAINTEST = 0.002  # the line integral of the faintest sample that is told from air
_MOST_COLUMNS = 256  # of one detector row: enough to bring the noise far below the flicker
_DIM = 0.3  # open beam comes closer than this line integral to the flats, at some time


def normalize_flux(sinograms: ArrayLike, columns: slice | None = None) -> Array:
    """Scale each frame so that its open beam matches the flat's, as ``--flux`` does.

    Parameters
    ----------
    sinograms
        Line integrals, as (angles, detectors) or (slices, angles, detectors).
    columns
        Detector columns that the sample never covers. By default they are found from the data.

    Returns
    -------
    numpy.ndarray
        float32 line integrals that are zero in the open beam of every view.

    Examples
    --------
    >>> flicker = np.array([[0.1], [0.3], [0.2]])
    >>> normalize_flux([0, 0, 1, 0] + flicker, slice(0, 2)).round(3).tolist()[1]
    [0.0, 0.0, 1.0, 0.0]
    """
    result = checked_sinograms(sinograms)
    given = None if columns is None else index_range("columns", columns, result.shape[-1])
    air = _open_beam(as_stack(result), given)
    if not air.size:
        raise ValueError("found no open beam beside the sample; pass the columns that see only air")
    result -= _levels(air)[:, None]
    return result


class Flux(Step):
    """Measures every frame in the sample rows, so that all slices get the same factors."""

    name = "flux"

    def checked(self) -> Recipe:
        flux: Any = self.recipe.flux
        if flux is None or isinstance(flux, bool | np.bool_):
            return replace(self.recipe, flux=bool(flux))
        columns = index_range("flux", flux, self.facts.shape[2])
        return replace(self.recipe, flux=[columns.start, columns.stop])

    @property
    def wanted(self) -> bool:
        return bool(self.recipe.flux)

    def memory(self) -> Memory:
        return Memory(survey=64 * _MOST_COLUMNS * self.facts.shape[1])

    def choose(self, survey: Survey) -> Recipe:
        given = None if self.recipe.flux is True else range(*self.recipe.flux)
        samples = (survey.sample(k).sinograms[0] for k in range(len(survey.rows)))
        air = _open_beam(samples, given)
        if not air.size:
            raise ScanError(
                f"{self.facts.path}: found no open beam beside the sample; give the columns that "
                "see only air with `flux='A:B'`, or leave `flux` out"
            )
        offsets = _levels(air).astype(float)
        low, high = np.exp(-offsets.max()), np.exp(-offsets.min())
        survey.report.note(
            f"the beam ranged from {low:.1%} to {high:.1%} of its brightness in the flats", "flux"
        )
        if offsets.min() > _DIM:
            survey.report.warn(
                f"the columns taken for open beam never get more than {high:.0%} of the light that "
                "they get in the flats, so the sample may cover them; give columns that see only "
                "air with `flux='A:B'`"
            )
        return replace(self.recipe, flux_offsets=offsets.round(7).tolist())

    def apply(self, slab: Slab, rows: range) -> Slab:
        offsets = np.array(self.recipe.flux_offsets, np.float32)[:, None]

        def subtract(k: int) -> None:
            if slab.sinograms[k, 0].any() or slab.sinograms[k].any():  # an empty slice stays so
                slab.sinograms[k] -= offsets

        slab.each_row(subtract)
        return slab


def _levels(air: Array) -> Array:
    """The mean of each view's open beam, in which specks count no more than noise does."""
    middle = np.median(air, axis=1, keepdims=True)
    limit = 3 * np.median(np.abs(air - middle))
    return np.clip(air, middle - limit, middle + limit).mean(axis=1)


def _open_beam(sinograms: Iterable[Array], given: range | None) -> Array:
    """The line integrals of open-beam pixels of all these rows, as (views, pixels)."""
    found, empty = [], np.empty((0, 0), np.float32)
    for sinogram in sinograms:
        if not sinogram.any():  # a row without valid data
            empty = sinogram[:, :1]
            continue
        columns = _air_columns(sinogram) if given is None else np.array(given)
        found.append(sinogram[:, columns[:: len(columns) // _MOST_COLUMNS + 1]])
    if not found:
        return empty
    if given is None:  # a row that is covered from edge to edge may be even, but it is darker
        found = [air for air in found if air.size] or found
        levels = [np.median(air) if air.size else 0 for air in found]
        found = [air for air, at in zip(found, levels, strict=True) if at < min(levels) + 0.03]
    return np.concatenate(found, axis=1)


def _air_columns(sinogram: Array) -> Array:
    """The columns that rise and fall with the brighter edge of the detector, if that is even."""
    count, width = sinogram.shape
    blocks = np.array([part.mean(axis=0) for part in np.array_split(sinogram, min(count, _BLOCKS))])
    rim = min(width, max(4, width // 50))
    edge = min(blocks[:, :rim], blocks[:, -rim:], key=np.median)
    noise = np.median(np.abs(np.diff(edge, 2))) if rim > 2 else 0
    # The median over five columns keeps stripes from being taken for the sample.
    smooth = np.median(sliding_window_view(np.pad(blocks, ((0, 0), (2, 2)), "reflect"), 5, 1), -1)
    excess = smooth - np.median(edge, axis=1, keepdims=True)
    steady = np.ptp(excess, axis=0) < _FAINTEST + 3 * noise
    # Flats that have drifted leave the air a little uneven, but in the same way in every view.
    level = np.abs(excess.mean(axis=0)) < 3 * _FAINTEST + noise
    columns = np.flatnonzero(steady & level)
    return columns if len(columns) >= 0.75 * rim else columns[:0]
