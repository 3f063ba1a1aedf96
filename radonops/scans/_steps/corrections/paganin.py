"""Paganin's phase retrieval for a sample of one material."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...._runtime import checks as check
from ...._runtime.buffers.caches import kept
from ...._runtime.checks import Array
from ..._shared.errors import ScanError
from ..._shared.recipe import Recipe
from ..._shared.units import KEV, METRES, quantity
from ...paganin_filter import PaganinFilter, _working_bytes
from ..arrays import as_stack, checked_sinograms, each_sinogram
from ..step import FrameStep, Slab, Survey

_KEV_METRES = 1.239841984e-9  # Planck's constant times the speed of light
_LARGEST_INTEGRAL = 30.0  # no measured transmission is as low as exp(−30)
_DARKEST = np.float32(1e-7)  # the rounding of the FFTs, below which a transmission means nothing
_EXAMPLES = {"energy": "25keV", "distance": "300mm", "pixel_size": "1.3um"}


def retrieve_phase(
    sinograms: ArrayLike, delta_beta: float, *, energy: str, distance: str, pixel_size: str
) -> Array:
    """Apply Paganin's phase retrieval to every projection, as ``--paganin`` does.

    Parameters
    ----------
    sinograms
        Line integrals of neighbouring detector rows, as (slices, angles, detectors). One
        sinogram stands for a sample that is the same in every row.
    delta_beta
        δ/β of the material, whose refractive index is 1 − δ + iβ.
    energy, distance, pixel_size
        With their units, such as ``"25keV"``, ``"300mm"`` from the sample to the detector, and
        ``"1.3um"``.

    Returns
    -------
    numpy.ndarray
        float32 line integrals of the attenuation: −ln of `radonops.PaganinFilter` applied to the
        transmission.

    Examples
    --------
    >>> setup = {"energy": "25keV", "distance": "300mm", "pixel_size": "1.3um"}
    >>> retrieve_phase(np.ones((4, 90, 64)), 100, **setup).shape
    (4, 90, 64)
    """
    result = checked_sinograms(sinograms)
    length = _length(
        check.positive("delta_beta", delta_beta),
        _measured("energy", energy, KEV),
        _measured("distance", distance, METRES),
        _measured("pixel_size", pixel_size, METRES),
    )
    if problem := _implausible(result):
        raise ValueError(problem)
    each_sinogram(lambda frame: _retrieve(frame, length), as_stack(result).transpose(1, 0, 2))
    return result


class Paganin(FrameStep):
    name = "paganin"

    def checked(self) -> Recipe:
        recipe, facts = self.recipe, self.facts
        if recipe.paganin is None:
            for name in ("energy", "distance"):
                if getattr(recipe, name) is not None:
                    raise ValueError(f"`{name}` is only used by `paganin`, which was not given")
            return recipe
        delta_beta = check.positive("paganin", recipe.paganin)
        energy = _measured("energy", recipe.energy, KEV, facts.energy)
        distance = _measured("distance", recipe.distance, METRES, facts.distance)
        given = recipe.pixel_size and f"{recipe.pixel_size}{recipe.pixel_unit or ''}"
        pixel = _measured("pixel_size", given, METRES, facts.pixel_size)
        length = _length(delta_beta, energy, distance, pixel)
        if length > 10 * max(facts.shape[::2]):
            raise ValueError(
                f"`paganin` would blur over {length:.3g} pixels, far more than the detector has; "
                "check the units of `energy`, `distance` and `pixel_size`"
            )
        return replace(
            recipe, paganin=delta_beta, energy=energy, distance=distance, paganin_length=length
        )

    @property
    def wanted(self) -> bool:
        return self.recipe.paganin is not None

    @property
    def margin(self) -> int:
        return math.ceil(10 * self.recipe.paganin_length) + 16  # leaves out exp(−10) of the kernel

    def frame_bytes(self, rows: int) -> tuple[int, int]:
        shape = (rows, self.facts.shape[2])
        tables, each = _working_bytes(shape, self.recipe.paganin_length, 4)
        return tables, each + 8 * math.prod(shape)

    def choose(self, survey: Survey) -> Recipe:
        recipe = self.recipe
        if recipe.values == "line-integrals":
            for k in range(len(survey.rows)):
                if problem := _implausible(survey.sample(k).sinograms):
                    raise ScanError(f"{self.facts.path}: {problem}; check `values`")
        survey.report.note(
            f"δ/β {recipe.paganin:g} at {recipe.energy:g} keV and {recipe.distance * 1e3:g} mm: "
            f"a filter length of {recipe.paganin_length:.3g} pixels",
            "paganin",
        )
        return recipe

    def apply_to_frame(self, frame: Array, first_row: int) -> None:
        _retrieve(frame, self.recipe.paganin_length)

    def apply_to_sample(self, slab: Slab, rows: range) -> Slab:
        """A sample row has no neighbours, so it is filtered as if they were all like it."""
        for frame in slab.sinograms.transpose(1, 0, 2):
            self.apply_to_frame(frame, rows.start)
        return slab


def _measured(
    name: str, given: object, units: dict[str, float], stored: float | None = None
) -> float:
    """What the user gave, in metres or keV; or else what the file stores."""
    if given is None and stored:
        return stored
    example = f"`{name}='{_EXAMPLES[name]}'`"
    if given is None:
        raise ValueError(
            f"phase retrieval needs the {name.replace('_', ' ')}, and none is stored with a unit; "
            f"give it as in {example}"
        )
    number, unit = quantity(name, given, units)
    if unit is None:
        raise ValueError(f"phase retrieval needs a unit in `{name}={number:g}`, as in {example}")
    return number * units[unit]


def _length(delta_beta: float, energy: float, distance: float, pixel: float) -> float:
    """The filter's length in pixels, from keV and metres."""
    return math.sqrt(_KEV_METRES / energy * distance * delta_beta / (4 * math.pi)) / pixel


def _implausible(sinograms: Array) -> str | None:
    if (largest := max(sinograms.max(), -sinograms.min())) <= _LARGEST_INTEGRAL:
        return None
    return (
        f"phase retrieval needs −ln of a transmission, but the values reach {largest:.3g}, which "
        "is too large for that"
    )


@kept(1)
def _operator(shape: tuple[int, int], length: float) -> PaganinFilter:
    return PaganinFilter(shape, length, dtype="float32", workers=1)


def _retrieve(frame: Array, length: float) -> None:
    """Filter the line integrals of one projection, in place."""
    transmission = np.negative(frame, order="C")
    np.exp(transmission, out=transmission)
    filtered = _operator(frame.shape, length).matvec(transmission.reshape(-1))
    np.log(np.maximum(filtered, _DARKEST, out=filtered), out=filtered)
    np.negative(filtered.reshape(frame.shape), out=frame)
