"""Sorts frames into projections, flats and darks by their names, and puts them in order."""

import itertools
import posixpath
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...._runtime.checks import Array
from ..._shared.errors import ScanError
from ..._shared.report import Report
from ..._shared.text import some
from ..angles import listed_angles
from ..derived import joined
from ..frames import AFTER, BEFORE, Stack
from ..reader import Contents, Given

# In these patterns, # stands for a number. "bak" and "drk" are ALS's; "bg" and "df" the
# Australian Synchrotron's; "ob" and "dc" are usual with neutrons.
_ROLES = {
    "flats": re.compile(
        r"flat|white|open.?beam|bak(?=_?#)|(?<![a-z])"
        r"(ob|ff|ref(hst|erence)?s?|bg|bkg|background|bright(field)?s?|empty|air(?=/))(?![a-z])|^i#/"
    ),
    "darks": re.compile(r"dark|drk|(?<![a-z])(dc|df|di(?=/))(?![a-z])"),
}
_PROCESSED = re.compile(r"preview|thumb|correct|normali[sz]ed|subtract|divided")
_WHEN = {
    BEFORE: re.compile(r"before|(?<![a-z])(pre|start|begin|initial)(?![a-z])", re.IGNORECASE),
    AFTER: re.compile(r"after|(?<![a-z])(post|end|final)(?![a-z])", re.IGNORECASE),
}
Opener = Callable[[list[str]], Stack]


def slot_in_name(name: str, shared: str = "") -> int | None:
    """BEFORE or AFTER, if a word in `name` says so. Words that `shared` also has do not count."""
    slots = [s for s, words in _WHEN.items() if _has_more(words, name, shared)]
    return slots[0] if len(slots) == 1 else None


def role_in_name(name: str, shared: str = "") -> str | None:
    """Return "flats" or "darks", if a word in `name` says so that is not also in `shared`."""
    if _has_more(_PROCESSED, name, shared):
        return None
    roles = [role for role, words in _ROLES.items() if _has_more(words, name, shared)]
    return roles[-1] if roles else None  # a "dark reference" is a dark


def _has_more(words: re.Pattern[str], name: str, shared: str) -> bool:
    found = (Counter(match[0] for match in words.finditer(text)) for text in (name, shared))
    return bool(next(found) - next(found))


def series_of(names: list[str]) -> dict[str, list[str]]:
    """Group the names that differ only in their numbers into series, with the longest first.

    Each key is the name with # for its numbers. Each series is in numerical order.
    """
    series = defaultdict(list)
    for name in sorted(names, key=lambda name: (_numbers(name), name)):
        plain = unicodedata.normalize("NFC", _stem(name)).casefold()
        series[re.sub(r"-?\d+(\.\d+)?", "#", plain)].append(name)
    return dict(sorted(series.items(), key=lambda item: (-len(item[1]), -item[0].count("#"))))


def sort_series(
    place: Path, names: list[str], stack: Opener, given: Given
) -> tuple[Contents, list[str]]:
    """The contents of a collection of `names`, and the names of its projections in order.

    The projections are the longest series. Other series are flats or darks if their names say so.
    Any remaining series is left out if it is short, and raises an error if it is long.
    """
    series = series_of(names)
    pattern = _main_pattern(place, series, stack)
    main, report = series.pop(pattern), Report()
    # A camera may number only the later files of a recording: scan.tif, scan@0001.tif.
    first = re.sub(r"[-_ @.(]*(part|file|x)?#\)?$", "", pattern)
    if len(series.get(first, ())) == 1 and len(stack(series[first])) >= len(stack(main[:1])) > 1:
        main = series.pop(first) + main
    fields = {role: [p for p in series if role_in_name(p, pattern) == role] for role in _ROLES}
    others = [files for p, files in series.items() if not role_in_name(p, pattern)]
    if others and (len(others[0]) > max(2, len(main) // 4) or len(others[0]) == len(main)):
        raise ScanError(
            f"{place}: holds more than one series of images, such as {main[0]} ({len(main)} of "
            f"them) and {others[0][0]} ({len(others[0])}); give each series its own folder, "
            "and name flats and darks with `flats` and `darks`"
        )
    listed = listed_angles(given.angles)
    main, angles = _in_order(main, listed, report)
    flats = [name for p in [*fields["flats"], *fields["darks"]] for name in series[p]]
    _check_numbers(place, main, flats, report, listed is None and angles is None)
    contents = Contents("", stack(main), report=report, order_known=False)
    if angles is not None and given.angles is None and len(angles) == len(contents.projections):
        contents.angles, contents.angle_unit, contents.angle_source = angles, "degrees", "the names"
    for role, patterns in fields.items():
        if patterns and role not in given.fields:
            parts = [timed(series[p], stack, main, pattern) for p in patterns]
            if role == "darks" or (len(parts) > 1 and all(part.slots is None for part in parts)):
                parts = [stack([name for p in patterns for name in series[p]])]
            setattr(contents, role, joined(parts))
    if others:
        report.note(f"not part of the series, so left out: {some([*itertools.chain(*others)])}")
    return contents, main


def _main_pattern(place: Path, series: dict[str, list[str]], stack: Opener) -> str:
    """The pattern of the projections' names. It may hold a word for flats, as "white_oak" does."""
    longest, *rest = series
    words = {p: sum(len(words.findall(p)) for words in _ROLES.values()) for p in series}
    plainest = min(series, key=lambda pattern: (words[pattern], -len(series[pattern])))
    if words[longest] == words[plainest]:
        roles = {role_in_name(pattern) for pattern in series}
        if roles == set(_ROLES) and len(series[longest]) <= 4 * len(series[rest[0]]):
            raise ScanError(f"{place}: holds only flats and darks, and no projections")
        return longest
    if len(series[plainest]) > 2 or len(stack(series[plainest])) > 2:
        return plainest
    return longest


def timed(names: list[str], stack: Opener, main: list[str], shared: str = "") -> Stack:
    """Open a series of flats, and find from their names when they were taken.

    `main` holds the names of the projections.
    """
    if (slot := slot_in_name(_stem(names[0]), shared)) is not None:
        return stack(names).at(slot)
    theirs, ours = ([(_numbers(name) or [np.nan])[-1] for name in each] for each in (names, main))
    slots = None
    if (
        "bak" in names[0].lower()
        and len(_numbers(names[0])) >= len(_numbers(main[0] if main else "")) > 1
    ):
        slots = np.array(theirs, int)  # ALS ends the name with the number of the projection
        names, slots = [names[k] for k in np.argsort(slots, kind="stable")], np.sort(slots)
        slots = np.where(slots >= len(main) - 1, AFTER, slots)
    elif main and _share_a_counter(ours, theirs):
        slots = np.searchsorted(ours, theirs)
    frames = stack(names)
    return frames.at(slots if len(frames) == len(names) else None)


def _share_a_counter(ours: list[float], theirs: list[float]) -> bool:
    """Whether the numbers of two series are parts of one count of all the frames."""
    rising = all(np.all(np.diff(numbers) > 0) for numbers in (ours, theirs))
    both = [*ours, *theirs]
    return rising and len(set(both)) == len(both) and bool(np.ptp(both) < 1.5 * len(both))


def _in_order(
    names: list[str], listed: Array | None, report: Report
) -> tuple[list[str], Array | None]:
    """Order the projections to match the `listed` angles. Also return any angles in their names."""
    rows = [_numbers(name) for name in names]
    if len(names) < 8 or len(set(map(len, rows))) > 1:
        return names, None
    columns = list(np.array(rows).T)
    counters = [c for c in columns if len(set(c)) == len(c) > 0.9 * np.ptp(c) and not (c % 1).any()]
    varying = [c for c in columns if len(set(c)) > len(c) / 2]
    varying = [c for c in varying if not any(c is counter for counter in counters[-1:])]
    if listed is not None and listed.shape == (len(names),):
        for column, degrees in itertools.product(varying, (listed, np.rad2deg(listed))):
            if _matches(column, degrees):
                return names, None
            if _matches(np.sort(column), np.sort(degrees)):
                report.note("paired each angle of the list with the file that has it in its name")
                by_angle = np.argsort(column, kind="stable")
                return [names[k] for k in by_angle[degrees.argsort(kind="stable").argsort()]], None
        steps = np.diff(listed)
        if counters and steps.min() < 0 < steps.max() and np.any(np.diff(counters[-1]) < 0):
            report.note(
                "took the files in the order of their counter, as the angles are not sorted"
            )
            return [names[k] for k in np.argsort(counters[-1])], None
    for column in varying:
        span = np.ptp(column) * len(column) / (len(column) - 1)
        half_or_whole = min(abs(span / 180 - 1), abs(span / 360 - 1)) < 0.05
        like_degrees = (column % 1).any() or "deg" in names[0].lower()
        if half_or_whole and like_degrees and np.abs(column).max() <= 360:
            return names, column
    return names, None


def _matches(named: Array, degrees: Array) -> bool:
    """Whether the numbers in names are these angles, as rounded or cut off."""
    digits = next((k for k in range(4) if np.allclose(named, named.round(k), 0, 1e-9)), 3)
    return bool(np.abs(named - degrees).max() <= max(10.0**-digits, 0.02))


def _stem(name: str) -> str:
    return re.sub(r"\.(tiff?|png|(fits?|fts)(\.fz)?|fz)$", "", name, flags=re.IGNORECASE)


def _numbers(name: str) -> list[float]:
    """The numbers in a name. A hyphen is a minus sign only after another separator."""
    last = posixpath.basename(_stem(name))
    return [float(n) for n in re.findall(r"(?:(?<![^_ ])-)?\d+(?:\.\d+)?", last)]


def _check_numbers(
    place: Path, names: list[str], fields: list[str], report: Report, even: bool
) -> None:
    """Refuse two files with the same number. Warn of a missing number if the angles are `even`."""
    names = sorted(names, key=_numbers)
    numbers = [_numbers(name) for name in names]
    for i in range(1, len(names)):
        if numbers[i] == numbers[i - 1]:
            raise ScanError(
                f"{place / names[i]}: has the same number as {names[i - 1]}; remove one of the two"
            )
    if len(names) > 2 and all(numbers):
        last = np.array([row[-1] for row in numbers])
        taken = {_numbers(name)[-1] for name in fields if _numbers(name)}
        taken = set() if taken & set(last) else taken  # one counter may run through all frames
        gaps = [i for i in np.flatnonzero(np.diff(last) > 1) if last[i] + 1 not in taken]
        if gaps and even and np.median(np.diff(last)) == 1:
            report.warn(
                f"the numbers of the files skip after {some([names[i] for i in gaps])}, but the "
                "angles were taken as evenly spaced; if projections are missing, list the angles "
                "of the others with `angles='FILE'`"
            )
