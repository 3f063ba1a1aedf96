"""Which stored axis is the angle, and which way the rotation axis runs, where no file says so."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from .._readers.derived import reoriented
from .._readers.frames import Stack
from .._readers.reader import Contents
from .._shared.consistency import attenuation, binned, correlation, end_to_end, finite
from .._shared.report import Report
from .fit import FEWEST, KEEPS_MASS, VIEWS, Fit, best_fit, motions
from .span import best_mirror

ORDERS = ("projections", "sinograms")

Angles = Callable[[int], list[Array]]  # the angles that so many views may have
_SLICES = 8


class _Reading(NamedTuple):
    """How well the data fit one choice of axes. See `Motion` for the last three fields."""

    views: str = "pages"
    fit: Fit | None = None  # None if there are few views, or nothing moves, as in a round sample
    is_inside: bool = False
    mass_change: float = 0.0
    flickers: bool = False

    @property
    def is_sure(self) -> bool:
        return bool(self.is_inside and self.fit and self.fit.is_perfect)

    def beats(self, other: "_Reading") -> bool:
        """Whether this choice is clearly likelier than the `other`.

        A good fit is better than data in which nothing moves, and those are better than a bad fit.
        """
        if self.fit is None or other.fit is None:
            return self.fit.is_good if self.fit else bool(other.fit and not other.fit.is_good)
        if self.is_inside and (self.fit.beats(other.fit) or self.is_sure > other.is_inside):
            return self.fit.is_good or other.is_inside
        # An image that is wider than the detector fits almost any data. Then prefer the choice in
        # which the sum of a view changes less, since a turning sample keeps its mass.
        return self.fit.is_good and not other.is_sure and self.mass_change < other.mass_change / 2

    def is_unproven(self, other: "_Reading") -> bool:
        """Whether the `other` choice fits too, and may show a plate that is wider than the field.

        The ends of such a plate change together, and it does not keep its mass in any choice.
        """
        keeps_mass = self.mass_change < KEEPS_MASS
        return bool(other.fit and other.fit.is_good and other.flickers and not keeps_mass)


def settle_order(
    contents: Contents, order: str | None, angle_count: int | None, angles: Angles
) -> None:
    """Decide whether the stored images are projections or sinograms."""
    stack, report = contents.projections, contents.report
    if contents.order_known:
        return
    pages, rows, _ = stack.frames.shape
    heights = {each.frames.shape[1] for each in (contents.flats, contents.darks) if each}
    reason = ""
    if order:
        sinograms = order == "sinograms"
        if min(pages, rows) >= FEWEST and _pages_are_views(contents, angles) == (sinograms, False):
            sample = _sample(contents, Stack.of(stack.frames), angles)
            taken, better = map(sample.best, ORDERS[::-1] if sinograms else ORDERS)
            _doubt_given(f"order='{ORDERS[not sinograms]}'", better, taken, report)
    elif min(pages, rows) == 1:  # a scan has more than one view
        sinograms = pages == 1 and stack.swapped
    elif pages != rows and angle_count in (pages, rows):
        sinograms, reason = angle_count == rows, "by the number of angles"
    elif pages != rows and heights:
        sinograms, reason = (
            rows not in heights and (stack.swapped or pages in heights or _across(contents)),
            "by the size of the flats or darks",
        )
    elif heights and not stack.swapped:
        sinograms = False
    elif min(pages, rows) < FEWEST and max(pages, rows) >= FEWEST:
        as_sinograms = rows > pages and _fits_as_sinograms(contents, angles)
        sinograms, reason = as_sinograms, "by their shape"
    else:
        are_views, is_doubtful = _pages_are_views(contents, angles)
        sinograms, reason = stack.swapped, "as is usual in this format"
        if are_views is not None:
            sinograms, reason = not are_views, "by the way that the sample moves"
        if is_doubtful:
            report.warn(
                f"the data do not tell whether the {pages} images are {ORDERS[sinograms]}, as was "
                f"assumed, or {ORDERS[not sinograms]}; give `order`"
            )
    if reason and (sinograms or stack.swapped):
        chosen, other = ORDERS[::-1] if sinograms else ORDERS
        report.note(
            f"took the {pages} images as {chosen}, {reason}; otherwise give `order='{other}'`"
        )
    contents.projections = Stack.of(stack.frames, sinograms)


def _doubt_given(option: str, better: _Reading, given: _Reading, report: Report) -> None:
    """Warn that the reading which this `option` names is likelier than the one that was given."""
    reason = "is likelier, by the way that the sample moves"
    if better.fit and given.fit and better.fit.beats(given.fit):
        reason = f"fits better: {better.fit.against(given.fit)}"
    report.warn(f"the {option.partition('=')[0]} was taken as given, but `{option}` {reason}")


def _fits_as_sinograms(contents: Contents, angles: Angles) -> bool:
    """Whether the images are sinograms, if they are too few to be fitted as projections."""
    stack = contents.projections
    if stack.swapped or not _is_cheap(stack):
        return stack.swapped
    return _Sample(contents, stack, angles).reading("rows").beats(_Reading())


def _across(contents: Contents) -> bool:
    """Whether the flats or darks have one page for each page of the scan, as sinograms do."""
    stack = contents.flats or contents.darks
    return bool(stack and stack.frames.shape[0] == contents.projections.frames.shape[0])


class _Sample:
    """The stored images at a low resolution, and how well each reading of them can be fitted."""

    def __init__(self, contents: Contents, stack: Stack, angles: Angles) -> None:
        count = max(stack.affordable(VIEWS, 2 * VIEWS), FEWEST)
        pages, rows = end_to_end(len(stack), count), end_to_end(stack.frame_shape[0], 2 * VIEWS)
        self._angles, self._views = angles, {"rows": (stack.frame_shape[0], rows)}
        self._views["pages"] = self._views["lying"] = len(stack), pages
        dark, flat = np.zeros((1, 1), np.float32), np.ones((1, 1), np.float32)
        if contents.flats and contents.flats.frame_shape == stack.frame_shape:
            dark = _images(contents.darks, [0], rows)[0] if contents.darks else dark
            flat = _images(contents.flats, [len(contents.flats) // 2], rows)[0] - dark
        lit, parts = flat > 0.1 * max(float(np.percentile(flat, 90)), 0), []
        # A slice is the mean of neighbouring lines, so that no part of a sparse sample is left out.
        slices = []
        # Pages that share a compressed chunk are read together, so that it is decoded once.
        whole = (
            _images(stack, pages, rows)
            if stack.frames.compressed and stack.frames.grain[0] > 1
            else None
        )
        for group in np.array_split(np.arange(len(pages)), min(len(pages), _SLICES)):
            images = _images(stack, pages[group], rows) if whole is None else whole[group]
            images = np.where(lit, (images - dark) / np.where(lit, flat, 1), 1)
            slices.append(images.mean(axis=0))
            parts.append((_slices(images.transpose(1, 0, 2)), _slices(images.transpose(2, 0, 1))))
        upright, lying = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        self._sinograms = {"pages": upright, "lying": lying, "rows": np.array(slices)}
        self.reading = functools.cache(self._reading)
        varying = upright - upright.mean()
        self.is_noise = correlation(varying[:, 1:], varying[:, :-1]) < 0.4

    def closes(self, views: str) -> bool:
        """Whether the last view repeats the first, in this `reading`."""
        lines = self._sinograms[views].swapaxes(0, 1)
        return any(_closes(each) for each in (lines, attenuation(lines)) if each is not None)

    def _reading(self, views: str) -> _Reading:
        """The fit with "pages" or "rows" as the views. "lying" is pages with a horizontal axis."""
        if not (found := motions(self._sinograms[views])):
            return _Reading(views)
        count, chosen = self._views[views]
        fit = best_fit(found, [angles[chosen] for angles in self._angles(count)])
        mass_change = min(motion.mass_change for motion in found)
        flickers = any(motion.flickers for motion in found)
        is_inside = all(motion.is_inside for motion in found)
        return _Reading(views, fit, is_inside, mass_change, flickers)

    def best(self, order: str) -> _Reading:
        """The best reading with the images in this `order`. In projections, the axis may lie."""
        if order == "sinograms":
            return self.reading("rows")
        lying = upright if (upright := self.reading("pages")).is_sure else self.reading("lying")
        return lying if lying.fit and lying.beats(upright) else upright


def _sample(contents: Contents, stack: Stack, angles: Angles) -> _Sample:
    """The order and the axis are judged on the same pages, so those are decoded only once."""
    fields = [each and each.frames for each in (contents.flats, contents.darks)]
    if not contents.sample or contents.sample[0] != fields:
        contents.sample = fields, _Sample(contents, stack, angles)
    return contents.sample[1]


def _slices(lines: Array) -> Array:
    return np.array([part.mean(axis=0) for part in np.array_split(lines, min(len(lines), _SLICES))])


def _images(stack: Stack, pages: Any, rows: Array) -> Array:
    lines = stack.only(np.asarray(pages)).read(rows)
    return np.array([binned(finite(lines[:, k]), 2 * VIEWS) for k in range(len(pages))])


def _closes(lines: Array) -> bool:
    """Whether the last of `lines` repeats the first, mirrored about some column or as it is."""
    if lines[[0, -1]].std(axis=2).mean(axis=1).min() < 0.3 * lines.std(axis=2).mean():
        return False  # the air above and below a sample
    lines = lines - lines.mean()
    first, last, others = lines[0], lines[-1], lines[1:-1]
    alike = max(correlation(first, last), best_mirror(first, last, 3 / 4)[0])
    noise = 0.35 * np.median(np.abs(np.diff(lines, 2))) ** 2 / first.var()  # a share of a line
    return bool(1 - alike - noise < 0.15 * (1 - correlation(first, others) - noise))


def _is_cheap(stack: Stack) -> bool:
    """Whether some frames can be read without decoding much of a large scan."""
    return (
        FEWEST * stack.frames.grain[stack.swapped] < len(stack) / 5
        or stack.affordable(FEWEST, 2 * VIEWS) == FEWEST
    )


def _pages_are_views(contents: Contents, angles: Angles) -> tuple[bool | None, bool]:
    """Whether the images fit better as projections, and whether a warning is due.

    The first result is None if neither order fits clearly better.
    """
    stack = Stack.of(contents.projections.frames)
    if not _is_cheap(stack):
        return None, contents.projections.swapped
    sample = _sample(contents, stack, angles)
    pages, rows = map(sample.best, ORDERS)
    for_pages, for_rows = pages.beats(rows), rows.beats(pages)
    if for_pages == for_rows and pages.fit and rows.fit:
        for_pages, for_rows = sample.closes(pages.views), sample.closes("rows")
    if for_pages != for_rows:
        return for_pages, pages.is_unproven(rows) if for_pages else rows.is_unproven(pages)
    if not contents.projections.swapped:
        return None, bool(pages.fit and rows.fit and rows.is_inside and rows.fit.is_good)
    is_long = len(stack) > stack.frame_shape[0]
    return None, is_long or (len(stack) >= 2 * FEWEST and bool(pages.fit or sample.is_noise))


def settle_axis(contents: Contents, axis: str | None, angles: Angles) -> None:
    """Undo the detector's flips, and turn the frames so that the rotation axis is vertical."""
    stack, report = contents.projections, contents.report
    flips = contents.flips if any(contents.flips) or stack.swapped else stack.frames.flips
    if any(flips):
        ways = " and ".join(np.array(["top to bottom", "left to right"])[list(flips)])
        report.note(f"the file says that the frames are flipped {ways}: flipped them back")
    horizontal = axis == "horizontal"
    enough = min(len(stack), stack.frame_shape[0]) >= FEWEST and stack.frame_shape[1] > 1
    if enough and not stack.swapped and _is_cheap(stack):
        sample = _sample(contents, stack, angles)
        upright = sample.reading("pages")
        lying = upright if upright.is_sure else sample.reading("lying")
        turns = bool(lying.fit and lying.fit.is_good and lying.beats(upright))
        turns &= bool(upright.fit or lying.is_inside)  # a beam may drift over a round sample
        # An upright sample that is wide and not round looks like this from the side.
        turns &= not (lying.flickers and lying.mass_change > KEEPS_MASS)
        if axis:
            other = "vertical" if horizontal else "horizontal"
            if upright.is_sure if horizontal else turns and lying.is_sure:
                lying = sample.reading("lying")
                readings = (upright, lying) if horizontal else (lying, upright)
                _doubt_given(f"axis='{other}'", *readings, report)
        elif horizontal := turns and not contents.axis_known:
            report.note(
                "an image fits the data only if the rotation axis is horizontal: "
                "transposed the frames; `axis='vertical'` overrules this"
            )
        elif turns:
            report.warn(
                "the sample seems to turn about a horizontal axis, but a vertical one was assumed; "
                "give `axis='horizontal'` or `axis='vertical'`"
            )
    contents.sample = None
    if horizontal:  # what a scanner's file says of rows and columns does not hold for these
        contents.stated = {k: v for k, v in contents.stated.items() if k == "open_beam"}
    for role in ("projections", "flats", "darks"):
        if stack := getattr(contents, role):
            setattr(
                contents, role, reoriented(stack, horizontal, flips[::-1] if horizontal else flips)
            )
