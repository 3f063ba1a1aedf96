"""Which stored axis is the angle, and which way the rotation axis runs, where no file says so."""

import numpy as np

from ..._runtime.checks import Array
from .._shared.consistency import (
    attenuation,
    binned,
    correlation,
    finite,
    mass_share,
    rms,
)
from .derived import reoriented
from .frames import Stack
from .reader import Contents

ORDERS = ("projections", "sinograms")

_PAGES, _ROWS, _COLUMNS = 10, 64, 128  # of the sample from which the data are judged
_FEWEST = 16  # views, or pixels across the sample


def settle_order(contents: Contents, order: str | None, angle_count: int | None) -> None:
    """Decide whether the stored images are projections or sinograms."""
    stack, report = contents.projections, contents.report
    if contents.order_known:
        return
    pages, rows, _ = stack.frames.shape
    heights = {each.frames.shape[1] for each in (contents.flats, contents.darks) if each}
    reason = ""
    if order:
        sinograms = order == "sinograms"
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
    elif (told := _pages_are_views(stack)) is not None:
        sinograms, reason = not told, "as the data show"
    elif min(pages, rows) < _FEWEST / 2 and max(pages, rows) >= _FEWEST:
        sinograms, reason = rows > pages and stack.swapped, "by their shape"
    else:
        sinograms, reason = stack.swapped, "as is usual in this format"
        if sinograms and (pages > rows or pages >= 2 * _FEWEST) and _pages_differ(stack):
            report.warn(
                f"the data do not tell whether the {pages} images are sinograms, as was assumed, "
                "or projections; give `order`"
            )
    if reason and (sinograms or stack.swapped):
        chosen, other = ORDERS[::-1] if sinograms else ORDERS
        report.note(
            f"took the {pages} images as {chosen}, {reason}; otherwise give `order='{other}'`"
        )
    contents.projections = Stack.of(stack.frames, sinograms)


def _pages_differ(stack: Stack) -> bool:
    """Equal pages can only be the sinograms of a prism, or the views of a round sample."""
    if stack.frames.shape[0] > stack.frames.shape[1] or not _is_cheap(Stack.of(stack.frames)):
        return True
    sample = _sample(Stack.of(stack.frames))
    return _is_signal(sample - sample.mean(axis=0), 2) and bool(np.ptp(sample, axis=0).any())


def _across(contents: Contents) -> bool:
    """Whether the flats or darks have one page for each page of the scan, as sinograms do."""
    stack = contents.flats or contents.darks
    return bool(stack and stack.frames.shape[0] == contents.projections.frames.shape[0])


def _sample(stack: Stack, pages: int = _PAGES) -> Array:
    """A few frames at a low resolution, as (frames, rows, columns)."""
    rows = _end_to_end(stack.frame_shape[0], _ROWS)
    frames = stack.only(_end_to_end(len(stack), pages)).read(rows).transpose(1, 0, 2)
    return binned(finite(frames), _COLUMNS)


def _end_to_end(length: int, most: int) -> Array:
    return np.unique(np.linspace(0, length - 1, most).round().astype(int))


def _is_cheap(stack: Stack) -> bool:
    """Whether a few frames can be read without decoding much of the scan."""
    touched = _PAGES * stack.frames.grain[stack.swapped] / len(stack)
    return touched < 0.1 or stack.frames.nbytes < 256 << 20


def _readings(values: Array) -> list[Array]:
    """The values as line integrals: as they are, and as intensities if they can be."""
    return [values] if (logged := attenuation(values)) is None else [values, logged]


def _pages_are_views(stack: Stack) -> bool | None:
    """Whether the mass stays the same from page to page, or from row to row; None if unclear."""
    pages, rows, columns = stack.frames.shape
    if min(pages, rows) < 2 or columns < _FEWEST or not _is_cheap(Stack.of(stack.frames)):
        return None
    readings = _readings(sample := _sample(Stack.of(stack.frames)))
    changes = [[each - each.mean(axis, keepdims=True) for each in readings] for axis in (0, 1)]
    shares = [min(mass_share(change, 2) for change in both) for both in changes]
    sizes = [rms(both[0]) for both in changes]
    for axis, other in ((0, 1), (1, 0)):
        change, length = changes[axis][0], (pages, rows)[axis]
        if length < _FEWEST / 2 or not _is_signal(change, 2):
            continue
        # Noise, and the pores of a sample wider than the field, also change the mass little.
        inside = rms(change[..., [0, -1]]) < 0.4 * sizes[axis] or length > (pages, rows)[other]
        still = sizes[other] < 0.1 * sizes[axis]
        if inside and shares[axis] < (0.15 if still else min(0.15, shares[other] / 3)):
            return axis == 0
    if pages >= _FEWEST and _horizontal_evidence(sample) > 1:
        return True
    if min(pages, rows) < _FEWEST / 2:
        return None
    # The mass of a sample that is wider than the field does change.
    moves = [
        _is_signal(both[0], 2) and size > 0.1 * max(sizes)
        for both, size in zip(changes, sizes, strict=True)
    ]
    closes = [moves[a] and any(_closes(np.moveaxis(x, a, 0)) for x in readings) for a in (0, 1)]
    if closes[0] != closes[1]:
        return closes[0]
    if moves[0] != moves[1] and not any(closes) and shares[moves.index(True)] > 0.5:
        return moves[1]  # a round sample looks the same in every view
    return None


def _closes(lines: Array) -> bool:
    """Whether the last of `lines` repeats the first, mirrored about some column or as it is."""
    first, last, width = lines[0], lines[-1], lines.shape[2]
    if min(first.std(axis=1).mean(), last.std(axis=1).mean()) < 0.3 * lines.std(axis=2).mean():
        return False  # the air above and below a sample
    misfits = [rms(first - last)]
    for shift in range(-width // 4, width // 4):
        part = slice(max(shift, 0), width + min(shift, 0))
        misfits.append(rms(first[:, part] - last[:, part][:, ::-1]))
    noise = 0.7 * np.median(np.abs(np.diff(lines, 2))) ** 2  # the variance of a difference
    return bool(min(misfits) ** 2 - noise < 0.15 * (rms(first - lines[1:-1]) ** 2 - noise))


def _is_signal(change: Array, axis: int) -> bool:
    """Whether a change is more than noise, as neighbouring pixels share it."""
    lines = np.moveaxis(change, axis, 0)
    return correlation(lines[1:], lines[:-1]) > 0.4


def _horizontal_evidence(frames: Array) -> int:
    """2 if the sample clearly turns about a horizontal axis, 1 if it may, and else 0.

    It then moves up and down, so each column keeps its mass, and the rows do not.
    """
    best = 0
    for values in _readings(frames) if frames.shape[1] >= _FEWEST else []:
        change = values - values.mean(axis=0)
        change -= change.mean(axis=(1, 2), keepdims=True)  # a beam that flickers
        in_rows, in_columns, size = mass_share(change, 2), mass_share(change, 1), rms(change)
        # A beam that drifts up and down also keeps the columns' mass, but changes far less.
        large = size > 0.12 * values.mean(axis=0).std()
        if large and in_rows > max(0.15, 4 * in_columns) and _is_signal(change, 1):
            best = max(best, 2 if rms(change[:, [0, -1]]) < 0.4 * size else 1)
    return best


def settle_axis(contents: Contents, axis: str | None) -> None:
    """Undo the detector's flips, and turn the frames so that the rotation axis is vertical."""
    stack, report = contents.projections, contents.report
    flips = contents.flips if any(contents.flips) or stack.swapped else stack.frames.flips
    if any(flips):
        ways = " and ".join(np.array(["top to bottom", "left to right"])[list(flips)])
        report.note(f"the file says that the frames are flipped {ways}: flipped them back")
    horizontal = axis == "horizontal"
    enough = min(len(stack), stack.frame_shape[0]) >= _FEWEST and stack.frame_shape[1] > 1
    if axis is None and enough and not stack.swapped and _is_cheap(stack):
        evidence = _horizontal_evidence(_corrected_sample(contents))
        if horizontal := evidence == 2 and not contents.axis_known:
            report.note(
                "the sample moves up and down, so the rotation axis is horizontal: "
                "transposed the frames; otherwise give `axis='vertical'`"
            )
        elif evidence:
            report.warn(
                "the sample seems to turn about a horizontal axis, but a vertical one was assumed; "
                "give `axis='horizontal'` or `axis='vertical'`"
            )
    for role in ("projections", "flats", "darks"):
        if stack := getattr(contents, role):
            setattr(
                contents, role, reoriented(stack, horizontal, flips[::-1] if horizontal else flips)
            )


def _corrected_sample(contents: Contents) -> Array:
    frames = _sample(contents.projections)
    dark = _sample(contents.darks, 1) if contents.darks else 0
    if contents.flats and (flat := _sample(contents.flats, 1) - dark).max() > 0:
        lit = flat > 0.1 * np.percentile(flat, 90)
        return np.where(lit, (frames - dark) / np.where(lit, flat, 1), 1)
    return frames
