"""Whether a scan holds intensities or line integrals, and how bright its open beam is."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from .._shared.consistency import binned, edges_and_middle, finite, rms, spread_out
from .._shared.errors import ScanError
from .._shared.facts import VALUES, Facts
from .._shared.report import Report
from .fit import VIEWS, Fit, best_fit, either_sense, motions

_VIEWS, _COLUMNS = 256, 96  # the data are thinned to about this size
_INTEGRAL_UNITS = re.compile(r"line.?integral|absor[bp]|attenuation|optical.?de|\blog|\bln\b", re.I)
_RATIO_UNITS = re.compile(r"transmi", re.IGNORECASE)
_LARGEST_LOGARITHM = 20  # the largest line integral that any detector could measure
_LARGEST_RATIO = 1.3  # the largest transmission, with an uneven beam and fringes
_THIN_WALL = 0.3  # the line integral of a tube; samples are mounted in tubes that absorb little
_THICK_WALL = 0.5  # up to this, a tube is unusual, but likely enough for a warning
_EVEN = 0.88  # a tube's transmission at the detector's edges, over that in the middle
_CLEAR = 0.5  # the skewness of the moving features from which their sign is clear
_DENSE = 2.0  # a greater skewness needs a few very dense features, and pores do not reach it
_UNEVEN = 1.15  # a ratio between two levels of the open beam that is worth a warning


class ValueKind(NamedTuple):
    values: str
    open_beam: float | None = None  # for intensities without flats
    offset: float = 0.0  # that was added to counts, to store them as signed numbers
    corrected: bool = False  # with the flats and darks, before they were stored


def find_value_kind(
    facts: Facts,
    projections: Array,
    flats: Array | None,
    dark: Array | None,
    source: float,
    report: Report,
) -> ValueKind:
    """Decide from a few detector rows; `dark` is the mean dark of each.

    The `source` lies this many columns from the axis; 0 stands for parallel rays.
    """
    values, reason, hint = facts.values, "as given", ""
    if values is None and _INTEGRAL_UNITS.search(facts.value_unit):
        values, reason = VALUES[1], f"as their unit is {facts.value_unit!r}"
    views = finite(projections[:, spread_out(projections.shape[1], 16)])
    zero = _zero(facts, views, report) if dark is None else 0.0
    stride = max(1, projections.shape[1] // _VIEWS)
    if facts.values and flats is None:
        fits = _fits(finite(projections[:, ::stride]) - zero, facts.angles[::stride], source)
        other = VALUES[facts.values == VALUES[0]]
        if fits and fits[other].is_perfect and fits[other].beats(fits[facts.values]):
            report.warn(
                f"the values were taken as given, but `values='{other}'` fits better: "
                + fits[other].against(fits[facts.values])
            )
    if values == "line-integrals":
        unused = "" if flats is None and dark is None else "; flats and darks are not used"
        report.note(f"line integrals, {reason}{unused}", "values")
        return ValueKind(values, None, zero)
    offset = zero if dark is None else finite(dark)[:, None]
    corrected = False
    if flats is not None:
        above = np.median(finite(flats), axis=2) - np.median(offset + 0 * views[:, :1], axis=2)
        small = views.max() < _LARGEST_LOGARITHM < 0.1 * above.max()
        if corrected := bool(values is None and small and (views % 1).any()):
            report.warn(
                f"the projections reach only {views.max():.3g} and the flats {above.max():.3g}, so "
                "they are already corrected, and the flats and darks are not used; see `values`"
            )
            offset, dark, zero = 0, None, 0.0
        elif _has_light(finite(flats) - offset, views - offset):
            report.note("intensities, divided by the flats", "values")
            return ValueKind("intensities", None, zero)
        else:
            values, reason = "intensities", f"but all {flats.shape[1]} flats are blank and dropped"
            report.warn(
                "the flats are no brighter than the darks, so the detector's edges stand in for "
                "them; check `flats` and `darks`"
            )
    views = finite(projections[:, ::stride]) - offset
    views = views[..., between_slits(views.mean(axis=(0, 1)))]
    if values is None and _RATIO_UNITS.search(facts.value_unit):
        values, reason = VALUES[0], f"as their unit is {facts.value_unit!r}"
    if values is None:
        camera = "as there are darks" * (dark is not None)
        if "open_beam" in facts.stated and views.max() > _LARGEST_LOGARITHM:
            camera = "as the scanner's file says"
        fits = _fits(views, facts.angles[::stride], source)
        (values, reason, is_doubtful), hint = (
            _likeliest(views, fits, camera),
            "; `values` overrules this",
        )
        if is_doubtful:
            report.warn(
                f"the values may be intensities or line integrals, and were taken as {values}; "
                "give `values`, or `flats`"
            )
    if values == "line-integrals":
        report.note(f"line integrals, {reason}{hint}", "values")
        return ValueKind(values, None, zero)
    level = _open_beam(facts, views, report)
    report.note(f"intensities with an open beam of {level:.6g}, {reason}{hint}", "values")
    return ValueKind("intensities", level, zero, corrected)


def _zero(facts: Facts, views: Array, report: Report) -> float:
    """The stored value that means no counts: 0, or the lowest integer if counts have an offset."""
    if facts.dtype.kind == "i":
        lowest = float(np.iinfo(facts.dtype).min)
    else:  # converted from 16 bits
        lowest = -32768.0 if -32768 <= views.min() < -8192 and not (views % 1).any() else 0.0
    # Noise around zero is negative too, but small.
    if not lowest or np.mean(views < lowest / 16) < 0.02:
        return 0.0
    report.note(f"the numbers are signed, so {lowest:.0f} was taken for no counts")
    return lowest


def _has_light(flats: Array, views: Array) -> bool:
    """Whether any flat is more than read noise above the dark."""
    return bool(flats.mean(axis=2).max() > max(0, min(0.02 * views.mean(), flats.std())))


class _Guess(NamedTuple):
    values: str
    reason: str
    is_doubtful: bool = False


def _fits(views: Array, angles: Array, source: float) -> dict[str, Fit]:
    """The fit of each kind of values; none if they cannot be compared, or if neither is good."""
    chosen = spread_out(len(angles), VIEWS)
    readings = motions(views[:, chosen], source)
    if len(readings) < 2 or any(motion.flickers for motion in readings) or _air_is_zero(views):
        return {}
    turns = either_sense(angles[chosen], source)
    fits = {kind: best_fit([m], turns) for kind, m in zip(VALUES, readings, strict=True)}
    return fits if min(fits.values()).is_good else {}


def _likeliest(views: Array, fits: dict[str, Fit], camera: str) -> _Guess:
    """The kind that fits clearly better, or else the one that the numbers look like.

    `camera` is what suggests that they come straight from a camera, if anything does.
    """
    for kind, other in VALUES, VALUES[::-1]:
        if fits and fits[kind].beats(fits[other]):
            return _Guess(kind, f"as {fits[kind].against(fits[other])}")
    if _air_is_zero(views):
        return _Guess(VALUES[1], "as the edges read zero")
    if camera:
        return _Guess(VALUES[0], camera)
    is_whole = not (views % 1).any()
    if not is_whole and _LARGEST_RATIO < _top(views) < _LARGEST_LOGARITHM:
        return _Guess(
            VALUES[1], "as they are too large for a transmission and too small for counts"
        )
    return _by_the_edges(views, fits, is_whole)


def _by_the_edges(views: Array, fits: dict[str, Fit], is_whole: bool) -> _Guess:
    """The edges see the least material, so they are bright in intensities and low in integrals.

    The exception is a sample in a tube that is wider than the detector, where the edges see the
    most material. The other kind of values is therefore possible if it makes the edges as thin as
    a tube's wall, and makes the moving features denser than the air around them.
    """
    lines, air = binned(views, _COLUMNS), _air(views)
    left, middle, right = edges_and_middle(views)
    bottom, top = np.percentile(lines, [0.5, 99.5])
    low, high = sorted((left, right))
    edge = air[0] if air else high if top - high < low - bottom else low
    is_bright = bool(edge >= middle)
    reason = f"as the edges are the {'brightest' if is_bright else 'lowest'}"
    looks_like_counts = bool(is_whole and bottom > 2000)
    # The skewness of what moves is positive if the other kind makes those features dense.
    moving = (lines - np.median(lines, axis=1, keepdims=True)).astype(float)
    skewness = np.mean(moving**3) / (rms(moving) ** 3 or 1) * (1 if is_bright else -1)
    # Small fractions suit both kinds. Edges that are as bright as the rest then prove nothing.
    suits_both = not is_whole and not air and top < _LARGEST_RATIO
    is_doubtful = suits_both and abs(edge - middle) < rms(moving) / 2 and skewness > -_DENSE
    is_doubtful |= looks_like_counts and not is_bright
    guess = _Guess(VALUES[not is_bright], reason, bool(is_doubtful))
    if air or edge <= 0 or (fits and fits[guess.values].misfit < max(fits.values()).misfit):
        return guess

    tube = _Guess(VALUES[is_bright], "as the sample seems to stand in a wide tube", True)
    if is_bright:  # the values would be a tube's line integrals
        thickest = _THIN_WALL if skewness > 0 else 0.2  # a dense sample transmits this much too
        if edge < thickest and skewness > -_CLEAR:
            return tube
        may_be_tube = edge < (_THICK_WALL if skewness > 0 else thickest)
        return guess._replace(is_doubtful=bool(is_doubtful or may_be_tube))
    # They would be its counts or its transmission, which vary little across the detector.
    if edge > max(_EVEN * top, math.exp(-_THIN_WALL)) and (is_whole or skewness > -_CLEAR):
        return tube._replace(is_doubtful=not (is_whole or skewness > _CLEAR))
    may_be_tube = suits_both and skewness > 0 and edge > math.exp(-_THICK_WALL)
    return guess._replace(is_doubtful=bool(is_doubtful or may_be_tube))


def _top(views: Array) -> float:
    return float(np.percentile(binned(views, _COLUMNS), 99.5))


def _air_is_zero(views: Array) -> bool:
    """An edge that reads 0 is air in line integrals, unless the other edge is open beam."""
    (low, high), top = sorted(edges_and_middle(views)[::2]), _top(views)
    return low <= 0.02 * top and high < 0.9 * top


def _air(views: Array) -> list[float]:
    """The level of each edge that looks like air: it is even, and the same in every view."""
    lines = binned(binned(views, _COLUMNS).mean(axis=0).T, 8).T
    rim, contrast = max(lines.shape[1] // 16, 2), np.ptp(lines)
    edges = lines[:, :rim], lines[:, -rim:]
    return [float(edge.mean()) for edge in edges if edge.std() < 0.01 * contrast]


def _open_beam(facts: Facts, views: Array, report: Report) -> float:
    """The level that stands in for flats: the one in a scanner's file, or the brighter edge's."""
    left, _, right = edges_and_middle(views)
    level = max(left, right)
    brightest = float(np.median(binned(views, 16).mean(axis=1).max(axis=1)))
    if stated := facts.stated.get("open_beam"):
        is_seen = bool(_air(views)) or level > stated
        if abs(level / stated - 1) < 0.01 or (not is_seen and brightest > 1e-3 * stated):
            return stated
        (report.note if 1 / _UNEVEN < level / stated < _UNEVEN else report.warn)(
            f"the scanner's file gives the open beam as {stated:g} (WhiteLevel or Reference "
            f"Intensity), but the detector's edges read {level:.4g}, which was taken; see `flats`"
        )
    if not level > 0:
        raise ScanError(
            f"{facts.path}: cannot hold intensities: there are no usable flats, and the detector's "
            f"edges read {left:.4g} and {right:.4g}; give `flats`, or `values='line-integrals'`"
        )
    if brightest > _UNEVEN * level:
        report.warn(
            f"there are no flats, and the detector's edges read {level:.4g} but other columns "
            f"{brightest:.4g}, so an uneven beam shows in the slices; give `flats`"
        )
        return brightest
    return level


def between_slits(profile: Array) -> slice:
    """The columns between the shadows of slits, which are dark borders beside an even beam."""
    width, top = len(profile), np.percentile(profile, 98)
    reach = max(6, width // 16)

    def border(line: Array) -> int:
        first = int(np.argmax(line > 0.85 * line.max()))
        narrow = first <= width / 10 and (line[first : first + reach] > 0.85 * line.max()).all()
        if narrow and first and line[0] < 0.3 * top:
            return first
        first, rise = int(np.argmax(line > 0.4 * top)), max(2, width // 64)
        dark, plateau = line[: max(0, first - rise)], line[first + rise :][:reach]
        if not dark.size or len(plateau) < reach or first > 0.45 * width:
            return 0
        even = np.ptp(dark) < 0.03 * top and np.ptp(plateau) < 0.12 * np.median(plateau)
        if not even or dark.max() > min(0.3 * top, plateau.min() - 0.35 * top):
            return 0
        return first + int(np.argmax(line[first:] > 0.95 * plateau.min()))

    start, stop = border(profile), width - border(profile[::-1])
    return slice(start, stop) if top > 0 and stop - start >= reach else slice(0, width)
