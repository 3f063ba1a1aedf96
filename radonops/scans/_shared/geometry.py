"""The geometry that a recipe describes, for the reconstruction, the fits and the summary.

A roll is undone by turning the frames, and the recipe's `center` counts in the turned ones.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.caller import withheld_warnings
from ..._runtime.checks import Array
from ...backprojection import ConeBeam, FanBeam, ParallelBeam, ParallelBeam3D
from .facts import Facts
from .recipe import Recipe


def is_volume(facts: Facts, recipe: Recipe) -> bool:
    """Whether a slice needs several rows. A sweep treats its one row as a fan beam."""
    return bool((recipe.source_pixels or recipe.tilt) and facts.shape[0] > 1 and not recipe.sweep)


def bins_of(facts: Facts, recipe: Recipe) -> range:
    """The first detector row of each bin."""
    first = recipe.slices[0] % recipe.bin
    return range(first, max(facts.shape[0] - recipe.bin, first) + 1, recipe.bin)


def radians(degrees: Any) -> float:
    """A roll or a tilt of a recipe; 0 while it is yet to be found."""
    return 0.0 if degrees in (None, "auto") else math.radians(degrees)


def turning(facts: Facts, recipe: Recipe) -> Array:
    """The matrix from (1, row, column) in a turned frame to (row, column, 1) as measured."""
    cos, sin = math.cos(radians(recipe.roll)), math.sin(radians(recipe.roll))
    turn = np.array([[cos, -sin / recipe.aspect], [sin * recipe.aspect, cos]])
    middle = (np.array(facts.shape[::2]) - 1) / 2
    return np.vstack([np.column_stack([middle - turn @ middle, turn]), [1, 0, 0]])


def on_side_of_axis(facts: Facts, recipe: Recipe, center: float) -> float:
    """The stage's stored offset, on the side where the axis is. Programs differ on its sign."""
    if not (stage := recipe.stage_offset):
        return stage
    beam = facts.stated["center"] - facts.stated["stage_offset"]
    return -stage if abs(center - beam + stage) < abs(stage) / 2 else stage


def beam_pixel(facts: Facts, recipe: Recipe) -> tuple[float, float]:
    """The row and the column at which the beam meets the turned frames at a right angle."""
    row, column = (np.array(facts.shape[::2]) - 1) / 2
    if recipe.center is not None:
        column = np.mean(recipe.center) - recipe.stage_offset
    if recipe.center_row not in (None, "auto"):  # it counts in the measured frames
        start, down, across = turning(facts, recipe)[0]
        row = (recipe.center_row - start - across * column) / down
    return float(row), float(column)


def slice_geometry(facts: Facts, recipe: Recipe, center: float, unit: float = 1.0) -> Any:
    """The geometry of one binned row with its axis at `center`. A binned pixel is `unit` long."""
    options: Any = {"center": center, "image_shape": recipe.size // recipe.bin, "pixel_size": unit}
    options["shifts"] = np.broadcast_to(recipe.binned_shifts, facts.shape[1])
    kind = FanBeam if recipe.source_pixels else ParallelBeam
    return _built(kind, facts, recipe, facts.shape[2] // recipe.bin, options)


def volume_geometry(
    facts: Facts,
    recipe: Recipe,
    columns: tuple[int, int] = (0, 0),
    rim: int = 0,
    unit: float = 1.0,
    turned: bool = True,
) -> Any:
    """The geometry of the whole binned detector, with one slice at height 0.

    It describes the frames after the roll was undone if `turned`, and else the measured ones. The
    detector gets further `columns` on its left and its right, and the slice a `rim` of more pixels.
    """
    (_, count, width), bins = facts.shape, bins_of(facts, recipe)
    row, column = beam_pixel(facts, recipe)
    if not turned:
        row, column, _ = turning(facts, recipe) @ [1, row, column]
    size, thickness = recipe.size // recipe.bin + 2 * rim, unit * recipe.aspect
    options: Any = {"image_shape": (1, size, size), "pixel_size": unit}
    options |= {"slice_thickness": thickness, "detector_spacing": (thickness, unit)}
    options["center"] = recipe.binned(row - bins.start), recipe.binned(column) + columns[0]
    options |= {"tilt": radians(recipe.tilt), "roll": 0.0 if turned else radians(recipe.roll)}
    options["shifts"] = np.outer(np.broadcast_to(recipe.binned_shifts, count), [0, 1])
    kind = ConeBeam if recipe.source_pixels else ParallelBeam3D
    shape = len(bins), width // recipe.bin + sum(columns)
    geometry = _built(kind, facts, recipe, shape, options)
    if not recipe.stage_offset:
        return geometry
    # The source and the detector pass the axis sideways. Their path is still a circle, so the
    # angles of its source serve every method, as `from_vectors` would not.
    angles, vectors = geometry.angles, geometry.vectors.copy()
    sideways = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    vectors[:, :6] -= np.tile(sideways, 2) * unit * recipe.stage_offset / recipe.bin
    slant = math.atan2(recipe.stage_offset, recipe.source_pixels * math.cos(geometry.tilt))
    center = geometry.center[0], geometry.center[1] + recipe.stage_offset / recipe.bin
    return geometry._with(vectors=vectors, angles=angles - slant, center=center)


def _built(kind: Any, facts: Facts, recipe: Recipe, detector: Any, options: Any) -> Any:
    if source := recipe.source_pixels / recipe.bin * options["pixel_size"]:
        options = options | {"source_distance": source, "detector_distance": source}
    with withheld_warnings():  # the reader has already checked the span of the angles
        return kind((recipe.sense or 1) * facts.angles, detector, **options)


def used_geometry(facts: Facts, recipe: Recipe) -> Any:
    """See `Summary.geometry`."""
    if isinstance(recipe.center, list):
        return None
    unit, (down, across) = recipe.bin * (recipe.pixel_size or 1), recipe.crop
    middle = (recipe.size // recipe.bin - 1) / 2
    x, y = unit * (np.mean(across) - middle), unit * (middle - np.mean(down))
    if facts.shape[0] == 1 and not (recipe.source_pixels and recipe.region):
        flat = slice_geometry(facts, recipe, recipe.binned(recipe.center), unit)
        return flat._with(image_shape=recipe.shape[1:], origin=(x, y)) if recipe.region else flat
    whole = volume_geometry(facts, recipe, unit=unit, turned=False)
    first = np.mean(recipe.rows) + (recipe.bin - 1) / 2 - beam_pixel(facts, recipe)[0]
    origin = float(x), float(y), float(first / recipe.bin * whole.slice_thickness)
    grid: Any = {"image_shape": recipe.shape, "origin": origin}
    if not recipe.stage_offset:
        return whole._with(**grid)
    grid |= {"pixel_size": unit, "slice_thickness": whole.slice_thickness}
    return ConeBeam.from_vectors(whole.vectors, whole.detector_shape, **grid)
