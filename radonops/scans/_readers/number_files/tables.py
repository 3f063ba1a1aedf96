"""Reads the wanted column from a text table, whatever its separators, titles and footers."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ..._shared.errors import ScanError

_NUMBER = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?) ?(°|deg\w*|rad\w*|px)?", re.IGNORECASE
)
_COUNTER = re.compile(r"index|idx|frame|proj|image|slice|row|n[or]?\b|number|#|id?\b", re.I)
_FAULTY = re.compile(r"[-+]?(nan|inf(inity)?)|n/?a|null|#[A-Z/0]+[!?]?", re.IGNORECASE)
_FOOTER = re.compile(r"((grand )?total|sum|mean|average|count|name|length|dtype)\b.*", re.I)
_MEASURED = re.compile(r"read|rbv|actual|measured|encoder", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    @property
    def numeric(self) -> tuple[int, ...]:
        return tuple(i for i, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell))

    @property
    def layout(self) -> tuple[tuple[int, ...], int]:
        """Where the numbers are, and how many cells are filled."""
        return self.numeric, sum(map(bool, self.cells))


def read_table(path: Path, text: str, heading: str) -> tuple[Array, str]:
    """The numbers of one column, and the words that label them."""
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.splitlines(), 1)]
    rows = _split(path, [(n, line) for n, line in lines if line.strip(" \t,;|\"'[]`-:=")])
    rows = _without_preamble(rows, heading)
    if (wrapped := _wrapped(rows)) is not None:
        return wrapped, " ".join(row.text for row in rows if not row.numeric)
    header, body = _header_and_body(path, _labelled(_upright(rows), heading))
    first = body[0]
    table = np.array([[_value(row.cells[i]) for i in first.numeric] for row in body])
    if len(body) == 1:
        return table[0], " ".join(row.text for row in (*header, first))
    names, titles = _column_names(header, first)
    column = _choose_column(path, table, names, heading, first)
    place = first.numeric[column]
    words = [cell for cell in first.cells if not _NUMBER.fullmatch(cell)] * (table.shape[1] == 1)
    return table[:, column], " ".join([*titles, names[place], first.cells[place], *words[-1:]])


def _without_preamble(rows: list[_Row], heading: str) -> list[_Row]:
    """Leave out a small table of settings that stands before the one with the wanted `heading`."""
    titles = [row.text for row in rows[: len(rows) // 2] if row.layout[1] > 1 and not row.numeric]
    if not (headed := [text for text in titles if re.search(heading, text, re.IGNORECASE)]):
        return rows
    first = [row.text for row in rows].index(headed[-1])
    has_settings = not rows[0].numeric and any(row.numeric for row in rows[:first])
    return rows[first:] if has_settings else rows


def _labelled(rows: list[_Row], heading: str) -> list[_Row]:
    """If most lines label the wanted number, as in "angle: 1.5", keep only those numbers."""
    number = rf"({_NUMBER.pattern}|{_FAULTY.pattern})(?![\w.:])"
    label = rf"((?<![a-z])(?:{heading})[^,;\t|:=\d]*)[:=] *{number}"
    found = [(row, re.findall(label, row.text, re.IGNORECASE)) for row in rows]
    found = [(row, hits[0]) for row, hits in found if len(hits) == 1]
    is_cut = any(
        re.search(r"[:=]", cell) and hit[1] in cell for row, hit in found for cell in row.cells
    )
    if len(found) < max(2, len(rows) / 2) or not is_cut:
        return rows
    name = found[0][1][0]
    return [_Row(0, name, [name]), *(_Row(row.line, row.text, [hit[1]]) for row, hit in found)]


def _wrapped(rows: list[_Row]) -> Array | None:
    """The values, if the rows are one evenly spaced list that was wrapped over several lines."""
    lines = [row for row in rows if row.numeric and len(row.numeric) == row.layout[1]]
    if len(lines) < 2 or len(lines[0].numeric) < 3 or lines != rows[-len(lines) :]:
        return None
    values = np.array([_value(row.cells[i]) for row in lines for i in row.numeric])
    steps = np.diff(values)
    return values if np.abs(steps - np.median(steps)).max() < 0.5 * abs(np.median(steps)) else None


def _upright(rows: list[_Row]) -> list[_Row]:
    """Transpose a table that has two to four long rows, since those rows are really its columns."""
    body = [row for row in rows if len(row.numeric) >= 8]
    if not 1 < len(body) <= 4 or len({row.layout for row in body}) > 1:
        return rows
    columns = zip(*(row.cells for row in body), strict=False)
    return [_Row(k, "\t".join(cells), list(cells)) for k, cells in enumerate(columns, 1)]


def _split(path: Path, lines: list[tuple[int, str]]) -> list[_Row]:
    """Cut lines into cells, at the separator that the numbers themselves use."""
    bare = [(n, re.sub(r"(^|\s)(#|%|//).*", "", text).strip(" []")) for n, text in lines]
    data = [text for _, text in bare if re.search(r"\d", text)]
    data = data[len(data) // 2 :]  # the second half has no title lines
    separator = next((s for s in ";\t|" if data and all(s in text for text in data)), None)
    if separator is None and _commas_separate(path, [text for _, text in bare]):
        separator = ","
    rows = []
    for (n, text), (_, content) in zip(lines, bare, strict=True):
        if separator:
            cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True), [])
        else:
            content = re.sub(r"(?<=\d) (?=°|deg|rad)", "", content)
            cells = re.sub(r"=|(?<!\d):|:(?!\d)", " ", content).split()  # as in "theta=1.5"
        rows.append(_Row(n, text, [_plain(cell) for cell in cells]))
    return rows


def _plain(cell: str) -> str:
    """A cell without its quotes, and with the minus of "(1.5)" or "1.5-" in front."""
    cell = cell.strip(" \t\"'=,;")
    return re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", cell)


def _commas_separate(path: Path, lines: list[str]) -> bool:
    """Whether commas stand between columns, rather than before decimals."""
    start = next((i for i, text in enumerate(lines) if re.fullmatch(r"[-+\d,]+", text)), 0)
    unquoted = [re.sub(r'"[^"]*"', '""', text) for text in lines if re.search(r"\d", text)]
    data = unquoted[len(unquoted) // 2 :]
    if not data or not all("," in text for text in data):
        return False
    words = [word for text in data for word in text.split() if "," in word]
    if not all(_NUMBER.fullmatch(word) and not word.endswith(",") for word in words):
        return True
    pairs = [re.fullmatch(r"(-?\d+),(\d+)", text) for text in lines[start:] if text]
    if not all(pairs):
        return False
    # Every line is like "12,5": the number 12.5, or two whole numbers.
    left, right = ([pair[i] for pair in pairs if pair] for i in (1, 2))
    if any(len(digits) > 1 and digits.startswith("0") for digits in right):
        return False
    if start and re.fullmatch(r"[^,]+,[^,]+", lines[start - 1]):
        counter = any(_COUNTER.match(name.strip(' "')) for name in lines[start - 1].split(","))
        if counter or not lines[start - 1].partition(",")[2].startswith(" "):
            return True
    first, second = np.array(left, float), np.array(right, float)
    decimals = np.array([f"{a}.{b}" for a, b in zip(left, right, strict=True)], float)
    if not _is_counter(first) or np.ptp(second) == 0:
        return False
    if _is_even(second) != _is_even(decimals):
        return _is_even(second)
    raise ScanError(
        f"{path}: {lines[-1]!r} may be one number with a decimal comma, or an index and a number; "
        "use decimal points, or name both columns in a header"
    )


def _header_and_body(path: Path, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """Split the rows into the header and the numbers. A malformed number raises an error."""
    layouts = Counter(row.layout for row in reversed(rows) if row.numeric)
    if not layouts:
        raise ScanError(f"{path}: holds no numbers")
    layout = layouts.most_common(1)[0][0]
    rows = [row for row in rows if not (row.numeric and _FOOTER.fullmatch(row.cells[0]))] or rows
    body = [row for row in rows if row.layout == layout] or rows[-1:]
    first, header = body[0], [row for row in rows if row.line < body[0].line]
    titles = {row.text for row in header}  # a log repeats them when it is appended to
    kept = {
        r.line for r in rows if r.layout == layout or (r.line > first.line and r.text in titles)
    }
    for row in rows:
        like_data = 1 < len(row.numeric) == row.layout[1] or (
            len(row.cells) == len(first.cells) and set(row.numeric) & set(first.numeric)
        )
        faulty = any(map(_FAULTY.fullmatch, (row.text, *row.cells)))
        misplaced = any(row.cells) and (first.line <= row.line <= body[-1].line or like_data)
        if row.line not in kept and (faulty or misplaced):
            raise ScanError(
                f"{path}: line {row.line} is {row.text[:60]!r}; "
                f"expected numbers like those of line {first.line}, {first.text[:60]!r}"
            )
    return header, body


def _column_names(header: list[_Row], first: _Row) -> tuple[list[str], list[str]]:
    """The names of the columns, from up to two lines such as names and units; and other titles."""
    names, titles = [""] * len(first.cells), [row.text for row in header]
    for row in header[:-3:-1]:
        text = row.text.lstrip("#%/ ")
        by_spaces = re.split(r"\s+(?![(\[])", text)  # "angle (deg)" is one name
        ways = (row.cells, re.split(r"[;\t|,]", text), by_spaces, re.split(r"  +", text))
        if not (cells := next((way for way in ways if len(way) == len(names)), None)):
            break
        names = [f"{above} {below}".strip() for above, below in zip(cells, names, strict=True)]
        # This line names the columns, so it is not a title. It may hold another column's unit.
        titles.pop()
    return names, titles


def _choose_column(path: Path, table: Array, names: list[str], heading: str, first: _Row) -> int:
    """The index of the wanted column of `table`. `names` also covers columns without numbers."""
    headed = [i for i, name in enumerate(names) if re.search(heading, name, re.IGNORECASE)]
    headed = [i for i in headed if not re.search("index", names[i], re.IGNORECASE)]
    columns = [k for k, i in enumerate(first.numeric) if i in headed or not headed]
    if not columns:
        raise ScanError(f"{path}: the column {names[headed[0]]!r} holds no numbers")
    columns = [k for k in columns if np.ptp(table[:, k])] or columns[:1]
    if not headed and all(_is_named_counter(table[:, k], names[first.numeric[k]]) for k in columns):
        raise ScanError(
            f"{path}: its only numbers are the counter {names[first.numeric[columns[0]]]!r}; give "
            f"the column with the wanted numbers the heading '{heading.partition('|')[0]}'"
        )
    if len(columns) > 1 and columns[0] == 0 and _is_counter(table[:, 0]):
        columns = columns[1:]
    elif len(columns) > 1:
        columns = [k for k in columns if not _is_counter(table[:, k])] or columns[-1:]
    if len(columns) > 1:
        columns = _told_apart(table, columns, [names[first.numeric[k]] for k in columns])
    if len(columns) > 1:
        raise ScanError(
            f"{path}: has {len(columns)} columns that could be the wanted one, as in line "
            f"{first.line}, {first.text[:60]!r}; keep only that column, or give it the heading "
            f"'{heading.partition('|')[0]}'"
        )
    return columns[0]


def _told_apart(table: Array, columns: list[int], names: list[str]) -> list[int]:
    """Narrow several candidate columns down to one, if possible.

    If they all hold the same angles, prefer the measured ones. Of two columns without names, take
    the only one that spans half a turn or a full turn.
    """
    spans = np.ptp(table[:, columns], axis=0) * len(table) / (len(table) - 1)
    as_degrees = table[:, columns] * np.where(spans < 7, 180 / np.pi, 1)
    if np.ptp(as_degrees, axis=1).max() < 0.002 * np.ptp(
        as_degrees
    ):  # nominal and measured angles, or degrees and radians
        return [k for k, name in zip(columns, names, strict=True) if _MEASURED.search(name)][
            :1
        ] or columns[:1]
    turns = np.abs(spans[:, None] / [180, 360, np.pi, 2 * np.pi] - 1).min(axis=1) < 0.05
    return (
        [columns[turns.argmax()]]
        if turns.sum() == 1 == len(turns) - 1 and not any(names)
        else columns
    )


def _value(cell: str) -> float:
    match = _NUMBER.fullmatch(cell)
    assert match
    return float(match[1].lower().replace(",", ".").replace("d", "e"))


def _is_counter(values: Array) -> bool:
    return bool(values[0] == round(values[0]) and np.all(np.diff(values) == 1))


def _is_named_counter(values: Array, name: str) -> bool:
    words = re.split(r"[\s_.]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    is_named = any(
        _COUNTER.match(word) or word.lower().startswith(("count", "view")) for word in words
    )
    steps = np.diff(values)  # a counter may skip a lost frame
    is_counting = not (values % 1).any() and steps.min() == np.median(steps) == 1
    return "index" in name.lower() or bool(is_named and is_counting)


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(steps.size and np.ptp(steps) <= 0.02 * abs(steps.mean()))
