"""The beam: whether its rays spread from a source nearby, and what a scanner's file says of it."""

import math
from dataclasses import replace
from typing import Any

from ..._runtime import checks as check
from .._shared.facts import NEGLIGIBLE
from .._shared.recipe import Recipe
from .._shared.units import METRES, quantity
from .step import Step, Survey

_LENGTHS = "source_distance", "detector_distance", "detector_pixel"
_UNITS = {"tilt": " degrees", "roll": " degrees", "stage_offset": " pixels"}
_NEAREST_SYNCHROTRON = 5.0  # metres


class Beam(Step):
    """Sets `source_pixels` and the stored geometry. It leaves the slabs as they are."""

    name = "cone"

    def checked(self) -> Recipe:
        recipe, height = self._with_source(), self.facts.shape[0]
        if recipe.sense is not None:
            recipe = replace(recipe, sense=check.integer("sense", recipe.sense, -1, 1))
            if not recipe.sense:
                raise ValueError("sense must be 1 or -1, got 0")
        if (row := recipe.center_row) is None:
            return recipe
        if not recipe.source_pixels or height < 2:
            raise ValueError(
                "`center_row` needs a cone beam: several rows, and a `source_distance`"
            )
        if isinstance(row, str):
            return replace(recipe, center_row=check.choice("center_row", row, ("auto",)))
        return replace(
            recipe, center_row=check.number("center_row", row, -10 * height, 11 * height)
        )

    def _with_source(self) -> Recipe:
        recipe, facts = self.recipe, self.facts
        if str(recipe.source_distance) == "inf":  # the user says that the rays are parallel
            return replace(recipe, source_distance="inf")
        given = {
            name: quantity(name, value, METRES)
            for name in _LENGTHS
            if (value := getattr(recipe, name)) is not None
        }
        texts: Any = {name: f"{size:.12g}{unit or ''}" for name, (size, unit) in given.items()}
        recipe = replace(recipe, **texts)
        if "source_distance" not in given and facts.source_distance and (given or facts.is_cone):
            given["source_distance"] = facts.source_distance, "m"
        if not given:
            return recipe
        if "source_distance" not in given:
            raise ValueError(f"`{next(iter(given))}` needs `source_distance`, which was not given")
        if len(given) == 2 or (len(given) == 3 and recipe.pixel_size):
            raise ValueError(
                "a cone beam needs both `detector_distance` and `detector_pixel`, or in their "
                "place `pixel_size`, which is the pixel scaled to the axis"
            )
        if len(given) == 3:
            source, detector, _ = _in_one_unit(*(given[name] for name in _LENGTHS))
            if detector < source:
                raise ValueError(
                    f"`detector_distance={recipe.detector_distance}` is less than the source's; "
                    "both are measured from the source"
                )
            size, unit = given["detector_pixel"]
            recipe = replace(recipe, pixel_size=size * source / detector, pixel_unit=unit)
        pixel = (
            (recipe.pixel_size, recipe.pixel_unit) if recipe.pixel_size else (facts.pixel_size, "m")
        )
        if not pixel[0]:
            raise ValueError(
                "`source_distance` needs `detector_distance` and `detector_pixel`, or `pixel_size`"
            )
        source, size = _in_one_unit(given["source_distance"], pixel)
        if source / size < 0.72 * facts.shape[2]:
            raise ValueError(
                f"the source is {source / size:.4g} pixels from the axis, so it lies within "
                f"a slice of {facts.shape[2]}; check the units of `source_distance` and the pixel"
            )
        self._refuse_contradictions()
        return replace(recipe, source_pixels=source / size)

    def _refuse_contradictions(self) -> None:
        if self.recipe.paganin is not None:
            raise ValueError("`paganin` assumes parallel rays, and this is a cone beam")
        if isinstance(self.recipe.center, list):
            raise ValueError("a cone beam takes one `center`; for an axis that leans, give `roll`")

    def choose(self, survey: Survey) -> Recipe:
        facts, report, source = self.facts, survey.report, self.recipe.source_pixels
        if source:
            half = math.degrees(math.atan(facts.shape[2] / 2 / source))
            kind = "cone" if facts.shape[0] > 1 else "fan"
            report.note(f"a {kind} of {half:.3g} degrees to either side", "beam")
        elif facts.source_distance and self.recipe.source_distance is None:
            if facts.pixel_size:  # whether the outer rays miss a parallel one by half a pixel
                is_near = facts.shape[2] ** 2 * facts.pixel_size / facts.source_distance > 2
            else:
                is_near = facts.source_distance < _NEAREST_SYNCHROTRON
            if is_near:
                report.warn(
                    f"the source is only {facts.source_distance:.4g} m away, but the rays were "
                    f"taken as parallel; give `source_distance='{facts.source_distance:.6g}m'` and "
                    "the `pixel_size` at the axis, or `source_distance='inf'`"
                )
        stated = self._stated()
        for name, value in stated.items():
            report.note(f"{value:.6g}{_UNITS.get(name, '')}, as stored", name)
        return replace(self.recipe, **stated)

    def _stated(self) -> dict[str, Any]:
        """The stored values that no option overrules, and that move some ray noticeably."""
        (height, _, width), recipe, stated = self.facts.shape, self.recipe, self.facts.stated
        if height < 2:
            return {}
        takes_roll = bool(recipe.sweep) or not isinstance(recipe.center, list)
        spread = width / 2 / (recipe.source_pixels or math.inf)
        # The pixels by which one unit of each moves the rim of the field, and its usual value.
        effects = {
            "tilt": (math.radians(width / 2), 0),
            "roll": (math.radians(max(height, width) / 2) * takes_roll, 0),
            "center_row": (spread, (height - 1) / 2),
            "stage_offset": (spread**2, 0),
            "aspect": (height / 2, 1),
        }
        return {
            name: stated[name]
            for name, (effect, usual) in effects.items()
            if abs(stated.get(name, usual) - usual) * effect > NEGLIGIBLE
            and (name not in Recipe.options() or getattr(recipe, name) is None)
        }


def _in_one_unit(*lengths: tuple[Any, str | None]) -> list[float]:
    if len({unit is None for _, unit in lengths}) > 1:
        raise ValueError(
            "give `source_distance` and the other lengths all with units, as in 308.7mm, or all "
            "without"
        )
    return [number * METRES.get(unit or "", 1) for number, unit in lengths]
