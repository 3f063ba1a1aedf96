"""From sinograms to slices, through the generic solvers."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .... import solvers
from ...._runtime import checks as check
from ...._runtime.caller import withheld_warnings
from ...._runtime.checks import Array
from ....backprojection import ParallelBeam, RadonTransform
from ....backprojection.reconstruct import working_bytes
from ....solvers import misfits, priors
from ..._shared.errors import ScanError
from ..._shared.recipe import Recipe
from ..._shared.report import Repairs, Report
from ..arrays import checked_sinograms
from ..step import Memory, Slab, Survey
from .inversion import SOLVERS, Inversion
from .region import clear_corners

# For each solver: the limit on its steps, its tolerance, and how many images and sinograms it holds
# in memory.
_STEPS = {"tv": 500, "tgv": 500, "tikhonov": 200, "sirt": 100}
_RTOL = {"tv": None, "tgv": None, "tikhonov": 1e-5, "sirt": None}
_ARRAYS = {"tv": (40, 24), "tgv": (60, 24), "tikhonov": (40, 16), "sirt": (10, 14)}
_PRIORS = "tv", "tgv"
_MISFITS = "squares", "transmission"
_NO_LIGHT = 30  # the line integral that stands for a ray with no counts
_PADDING = 4  # a sample wider than the detector is continued for a quarter of its width

# The arguments `method`, `lam`, `iterations`, `weights` and `open_beam` of `solve_slice`.
Options = dict[str, Any]


def solve_slice(
    sinogram: ArrayLike,
    geometry: ParallelBeam,
    method: str = "tv",
    *,
    lam: float | str | None = None,
    iterations: int | None = None,
    weights: ArrayLike | None = None,
    pad: str = "zero",
    workers: int | None = None,
    open_beam: ArrayLike | None = None,
) -> solvers.Solution:
    """Reconstruct one slice iteratively, as ``--method tv``, ``tgv``, ``tikhonov`` and ``sirt`` do.

    Parameters
    ----------
    sinogram
        Line integrals, as (angles, detectors).
    geometry
        The sinogram's angles, centre and shifts, and the shape of the slice.
    method
        ``"tv"``, ``"tgv"``, ``"tikhonov"`` or ``"sirt"``: that prior or solver of
        `radonops.solvers`, applied to `radonops.RadonTransform`.
    lam
        The weight λ of the prior; by default ``"auto"``. ``"sirt"`` has none.
    iterations
        The number of steps of SIRT, by default 100. For the others, the limit on the steps.
    weights
        The inverse variances, up to a factor. For photon noise that is ``np.exp(-sinogram)``.
    pad
        ``"edge"`` for a sample wider than the detector. The views are then continued, and the
        solver works on a larger image, which has room for the material outside the field of view.
    workers
        The number of threads. By default, the cores that this process may use.
    open_beam
        The counts without a sample, for ``"tv"`` and ``"tgv"``. With it, the counts
        ``open_beam * np.exp(-sinogram)`` are fitted by `radonops.solvers.misfits.Transmission`.

    Returns
    -------
    radonops.solvers.Solution
        Its ``x`` is the slice, in float32.

    Examples
    --------
    >>> from radonops import phantoms
    >>> geometry = ParallelBeam.from_degrees(range(0, 180, 6), 48)
    >>> image = solve_slice(phantoms.disc(15).sinogram(geometry), geometry, lam=1.0).x
    >>> round(float(image[20:28, 20:28].mean()), 1)
    1.0
    """
    views, method = checked_sinograms(sinogram), check.choice("method", method, SOLVERS)
    if views.shape != geometry.sinogram_shape:
        raise check.wrong_shape("the geometry", views.shape, geometry.sinogram_shape)
    if method == "sirt" and lam is not None:
        raise ValueError(f"sirt has no lam, got {lam!r}; fewer iterations give a smoother image")
    if open_beam is not None and method not in _PRIORS:
        raise ValueError(f"open_beam needs the method tv or tgv, got {method}")
    is_padded = check.choice("pad", pad, ("zero", "edge")) == "edge"
    options: Options = {"method": method, "lam": lam, "iterations": iterations}
    options |= {"weights": weights, "open_beam": open_beam}
    rim = geometry.n_detectors // _PADDING * is_padded
    left, right = more_columns(geometry, rim)
    if rim:
        geometry = replace(
            geometry,
            n_detectors=left + geometry.n_detectors + right,
            center=left + geometry.center,
            image_shape=(geometry.image_shape[0] + 2 * rim, geometry.image_shape[1] + 2 * rim),
        )
    return solve(*continued(views, options, (left, right)), geometry, workers, rim)


def solve(
    views: Array, options: Options, geometry: Any, workers: int | None, rim: int
) -> solvers.Solution:
    """Solve for a slice or a volume, and crop `rim` pixels from every side of each slice."""
    method, iterations, open_beam = (options[key] for key in ("method", "iterations", "open_beam"))
    lam = "auto" if options["lam"] is None else options["lam"]
    projector = RadonTransform(geometry, dtype="float32", workers=workers)
    steps = _STEPS[method] if iterations is None else check.integer("iterations", iterations)
    given = {"weights": options["weights"], "maxiter": steps, "rtol": _RTOL[method]}
    if method == "sirt":
        solution = solvers.sirt(projector, views, **given)
    elif method == "tikhonov":
        solution = solvers.tikhonov(projector, views, lam, **given)
    else:
        if open_beam is not None:
            views = np.exp(-views) * np.asarray(open_beam)
            given["misfit"] = misfits.Transmission(open_beam)
        prior = (priors.TV if method == "tv" else priors.TGV)(lam)
        solution = solvers.proximal(projector, views, prior, **given)
    inner = slice(rim, -rim or None)
    return replace(solution, x=solution.x[..., inner, inner])


class Iterate(Inversion):
    """Solves each slice separately, and all with the same λ.

    So the result does not depend on the size of the slabs, or on whether the run was resumed.
    """

    name = "iterate"
    slow = True

    @property
    def wanted(self) -> bool:
        return self.recipe.method in SOLVERS and not self.is_volume

    def checked(self) -> Recipe:
        recipe, method = self.recipe, self.recipe.method
        if check.choice("misfit", recipe.misfit, _MISFITS) != _MISFITS[0] and method not in _PRIORS:
            raise ValueError(f"`misfit='{recipe.misfit}'` needs `method='tv'` or tgv, got {method}")
        if method not in SOLVERS and recipe.iterations is not None:
            raise ValueError(
                f"`iterations` needs `method='tv'`, tgv, tikhonov or sirt, got {method}"
            )
        if not self.wanted:
            return recipe
        if recipe.window != "ramp":
            raise ValueError(
                f"`window` and `method='{method}'` contradict each other, because an iterative "
                "method has no filter; leave `window` out"
            )
        if method == "sirt" and recipe.lam is not None:
            raise ValueError(
                "`lam` and `method='sirt'` contradict each other, because SIRT has no such "
                "weight; for a smoother image, give fewer `iterations`"
            )
        steps = (
            None if recipe.iterations is None else check.integer("iterations", recipe.iterations)
        )
        lam = 0.0 if method == "sirt" else self.checked_lam("auto")
        return replace(recipe, iterations=steps, lam=lam)

    @property
    def rim(self) -> int:
        """The extra pixels on each side of the solver's slice, which are cropped afterwards."""
        return self.sinogram_shape[1] // _PADDING * (self.recipe.pad == "edge")

    def memory(self) -> Memory:
        (count, width), rim = self.sinogram_shape, 2 * self.rim
        (images, sinograms), size = _ARRAYS[self.recipe.method], self.size + rim
        each = 4 * (images * size**2 + sinograms * count * (width + rim))
        each += 2 * working_bytes(count, width + rim, size)
        survey = each if self.recipe.lam is None else 0
        if self.is_large:
            return Memory(shared=each, survey=survey)
        return Memory(per_thread=each, survey=survey)

    @property
    def pixels(self) -> int:
        return self.size**2  # a region is cut from the whole slice

    def choose(self, survey: Survey) -> Recipe:
        self.check_region()
        slab, geometry = self.fullest_sample(survey)
        recipe = self.recipe
        if recipe.values == "intensities" and recipe.open_beam is None:
            beam = _beam(slab, 0)
            recipe = replace(
                recipe, flat_level=float(np.median(beam[beam > 0])) if beam.any() else None
            )
        if recipe.misfit == "transmission" and recipe.values != "intensities":
            raise ScanError(
                f"{self.facts.path}: `misfit='transmission'` needs raw counts, but the values were "
                "taken as line integrals; leave `misfit` out, or give `values='intensities'` if "
                "they are counts"
            )
        if recipe.flat_level:
            survey.report.note(
                "from the photon counts, scaled so that the open beam has the weight 1", "weights"
            )
        if recipe.lam is None:
            with withheld_warnings(solvers.ConvergenceWarning):
                trial = type(self)(self.facts, recipe)._trial(survey, slab, geometry)
            recipe = replace(recipe, lam=float(trial.lam))
        return recipe

    def _trial(self, survey: Survey, fullest: Slab, geometry: Any) -> solvers.Solution:
        """Solve the sample row with the most material, to find the λ for the whole scan."""
        return _solve(self.recipe, fullest, 0, geometry, None)

    def apply(self, slab: Slab, rows: range) -> Slab:
        with withheld_warnings(solvers.ConvergenceWarning):
            self._fill(slab, rows)
        self.rescale(slab.images)
        return slab

    def _fill(self, slab: Slab, rows: range) -> None:
        recipe, centers = self.recipe, self.recipe.centers(rows)
        down, across = (slice(part.start, part.stop) for part in recipe.crop)

        def run(k: int, threads: int) -> None:
            if slab.stop.is_set():
                raise InterruptedError
            geometry = self.geometry(centers[k])
            solution = _solve(recipe, slab, k, geometry, threads)
            slab.images[k] = solution.x[down, across]
            clear_corners(slab.images[k], geometry, recipe.crop)
            if self._is_unfinished(solution):
                row = recipe.slices[0] if recipe.sweep else rows[k]
                slab.repairs.setdefault(row, Repairs()).unconverged_slices = 1

        self.share(run, range(len(rows)), slab.workers)

    def _is_unfinished(self, solution: solvers.Solution) -> bool:
        """Whether the solver stopped before converging, although the user set no limit on steps."""
        return not (solution.converged or self.recipe.iterations or self.recipe.method == "sirt")

    def conclude(self, repairs: Repairs, report: Report) -> None:
        if count := repairs.unconverged_slices:
            report.warn(
                f"{count} slice(s) had not converged after {_STEPS[self.recipe.method]} steps, and "
                "were written as they were; raise `iterations` or `lam`"
            )


def _solve(
    recipe: Recipe, slab: Slab, k: int, geometry: ParallelBeam, workers: int | None
) -> solvers.Solution:
    sinogram, options = solver_arguments(recipe, slab, k)
    return solve_slice(sinogram, geometry, pad=recipe.pad, workers=workers, **options)


def solver_arguments(recipe: Recipe, slab: Slab, k: int | slice) -> tuple[Array, Options]:
    """The line integrals of row `k`, or of a slice of rows, and the solver's options for them."""
    views, weights, open_beam = slab.sinograms[k], None, None
    if recipe.misfit == "transmission":
        # Scale the counts so that the open beam is about 1. λ then means the same as it does with
        # weights.
        beam = _beam(slab, k) / np.float32(recipe.flat_level) if recipe.flat_level else 1
        open_beam = np.broadcast_to(np.maximum(beam, np.float32(1e-6)), views.shape)
        views = np.where(_without_counts(recipe, slab, k), np.float32(_NO_LIGHT), views)
    elif recipe.flat_level and (beam := _beam(slab, k)).any():
        # The variance of −ln(counts) is 1/counts, so the weight is proportional to the counts. A
        # ray that is brighter than the flat is noise or a phase fringe, and gets no extra weight.
        weights = np.exp(-np.maximum(views, 0)) * (beam / np.float32(recipe.flat_level))
    lam = None if recipe.method == "sirt" else recipe.lam
    options: Options = {"method": recipe.method, "lam": lam, "iterations": recipe.iterations}
    return views, options | {"weights": weights, "open_beam": open_beam}


def _without_counts(recipe: Recipe, slab: Slab, k: int | slice) -> Any:
    """The mask of the rays that counted no photons. The flat correction has clipped them."""
    # These options resample the data, so the sinogram's pixels no longer match the stored ones.
    if recipe.bin > 1 or recipe.sweep or recipe.roll or recipe.paganin:
        return False
    dark = recipe.zero if slab.darks is None else np.median(slab.darks[k], -2, keepdims=True)
    is_empty = slab.projections[k] <= dark
    is_fault = is_empty.all(axis=-2, keepdims=True) | is_empty.all(axis=-1, keepdims=True)
    return is_empty & ~is_fault


def _beam(slab: Slab, k: int | slice) -> Array:
    """The open beam's counts in these rows, shaped as one view. They are 0 at unusable pixels."""
    beam = np.zeros_like(slab.sinograms[k, :1])
    if slab.flats is not None:
        beam += np.quantile(slab.flats[k], 0.75, -2, keepdims=True)  # some flats may be blank
        if slab.darks is not None:
            beam -= np.median(slab.darks[k], -2, keepdims=True)
    return np.where(np.isfinite(beam) & (beam > 0), beam, 0)


def more_columns(geometry: ParallelBeam, rim: int) -> tuple[int, int]:
    """The columns to add on the left and on the right of a slice's views, for this `rim`."""
    width = geometry.n_detectors
    # In a wide field of view, the opposite views already continue the edge near the axis.
    if min(geometry.image_shape) > width:
        return (0, rim) if geometry.center < (width - 1) / 2 else (rim, 0)
    return rim, rim


def continued(views: Array, options: Options, columns: tuple[int, int]) -> tuple[Array, Options]:
    """Extend the views by `columns` on the left and the right, fading their edge values to zero.

    The new columns get the weights and the open beam of the edges.
    """
    (left, right), rim = columns, max(columns)
    if not rim:
        return views, options
    widths = [(0, 0)] * (views.ndim - 1) + [columns]
    padded = {
        name: np.pad(np.broadcast_to(options[name], views.shape), widths, "edge")
        for name in ("weights", "open_beam")
        if options[name] is not None
    }
    fade = np.cos(np.pi / 2 * (np.arange(rim, dtype=np.float32) + 0.5) / rim) ** 2
    parts = views[..., :1] * fade[:left][::-1], views, views[..., -1:] * fade[:right]
    return np.concatenate(parts, axis=-1), options | padded
