"""A list of numbers in a text file, as people and spreadsheets save it."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core._checks import Array
from ._errors import ScanError, reading

_LARGEST_FILE = 64 << 20
_NUMBER = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?) ?(°|deg\w*|rad\w*)?", re.IGNORECASE
)
_COUNTER = re.compile(r"index|idx|frame|proj|image|slice|row|n[or]?\b|number|#|id?\b", re.I)


class _Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    @property
    def numeric(self) -> tuple[int, ...]:
        return tuple(i for i, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell))


def read_list(path: Path, heading: str) -> tuple[Array, str]:
    """The numbers in a file, and the words that label them.

    Among several columns, the one whose name matches the pattern `heading` is taken, or else the
    only one that is neither a counter nor a constant.
    """
    with reading(path):
        if path.stat().st_size > _LARGEST_FILE:
            raise ScanError(f"{path}: is too large for a list of numbers")
        if (data := path.read_bytes()).startswith(b"\x93NUMPY"):
            return np.array(np.load(path, mmap_mode="r"), np.float64).squeeze(), ""
        lines = _lines(path, data)
        rows = _split(path, lines)
    header, body = _header_and_body(path, rows)
    table = np.array([[_value(row.cells[i]) for i in row.numeric] for row in body])
    title = " ".join(row.text for row in header)
    if len(body) == 1:
        return table[0], f"{title} {body[0].text}"
    names = _column_names(header, body[0])
    column = _choose_column(path, table, names, heading, body[0])
    cell = body[0].cells[body[0].numeric[column]]
    others = " ".join(names[:column] + names[column + 1 :])
    for word in re.findall(r"[^\W\d_]+|°", others):  # another column's unit is not ours
        title = re.sub(rf"(?<![^\W\d_]){word}(?![^\W\d_])", " ", title, count=1)
    return table[:, column], f"{title} {cell}"


def _lines(path: Path, data: bytes) -> list[tuple[int, str]]:
    """The numbered lines that are not blank."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # a legacy code page: they all agree on digits
        text = data.decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).rstrip("\x1a\0")
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise ScanError(f"{path}: is not a text file; save the list as text or CSV")
    text = re.sub("[\ufeff\u200b]", "", re.sub("[−–]", "-", text))
    lines = enumerate(text.splitlines(), 1)
    return [(n, line.strip(" ")) for n, line in lines if line.strip(" \t,;|\"'[]")]


def _split(path: Path, lines: list[tuple[int, str]]) -> list[_Row]:
    """Cut lines into cells, at the separator that the numbers themselves use."""
    bare = [(n, re.sub(r"(^|\s)(#|%|//).*", "", text).strip(" []")) for n, text in lines]
    data = [text for _, text in bare if re.search(r"\d", text)]
    data = data[len(data) // 2 :]  # clear of any title
    separator = next((s for s in ";\t|" if data and all(s in text for text in data)), None)
    if separator is None and _commas_separate(path, [text for _, text in bare]):
        separator = ","
    rows = []
    for (n, text), (_, content) in zip(lines, bare, strict=True):
        if separator:
            cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True), [])
        else:
            cells = re.sub(r"(?<=\d) (?=°|deg|rad)", "", content).split()
        rows.append(_Row(n, text, [cell.strip(" \t\"'=,;") for cell in cells]))
    return rows


def _commas_separate(path: Path, lines: list[str]) -> bool:
    """Whether commas stand between columns, rather than before decimals."""
    start = next((i for i, text in enumerate(lines) if re.fullmatch(r"[-+\d,]+", text)), 0)
    unquoted = [re.sub(r'"[^"]*"', "0", text) for text in lines if re.search(r"\d", text)]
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
    """The lines before the numbers, and the lines of numbers. Nothing else may follow."""
    kinds = Counter((len(r.numeric), r.numeric) for r in reversed(rows) if r.numeric)
    if not kinds:
        raise ScanError(f"{path}: holds no numbers")
    numeric = kinds.most_common(1)[0][0][1]
    width = Counter(sum(map(bool, r.cells)) for r in rows if r.numeric == numeric).most_common(1)
    fits = [r.numeric == numeric and sum(map(bool, r.cells)) == width[0][0] for r in rows]
    start = fits.index(True)
    for i, row in enumerate(rows):
        all_numbers = 1 < len(row.numeric) == sum(map(bool, row.cells))
        if not fits[i] and any(row.cells) and (i > start or all_numbers):
            raise ScanError(
                f"{path}: line {row.line} is {row.text[:60]!r}; "
                f"expected numbers like those of line {rows[start].line}, {rows[start].text[:60]!r}"
            )
    return rows[:start], [row for row, fit in zip(rows, fits, strict=True) if fit]


def _column_names(header: list[_Row], first: _Row) -> list[str]:
    """The names of the numeric columns, if the last line of the header has one for each."""
    if header:
        text = header[-1].text.lstrip("#%/ ")
        for cells in (
            header[-1].cells,
            re.split(r"[;\t|,]", text),
            re.split(r"\s+(?![(\[])", text),
        ):
            if len(cells) == len(first.cells):
                return [cells[i] for i in first.numeric]
    return [""] * len(first.numeric)


def _choose_column(path: Path, table: Array, names: list[str], heading: str, first: _Row) -> int:
    columns = range(table.shape[1])
    named = [i for i in columns if re.search(heading, names[i], re.IGNORECASE)]
    varying = [i for i in named or columns if np.ptp(table[:, i])] or list(named or columns)
    if len(varying) > 1 and _is_counter(table[:, varying[0]]) and varying[0] == 0:
        varying = varying[1:]
    elif len(varying) > 1:
        varying = [i for i in varying if not _is_counter(table[:, i])] or varying[-1:]
    if len(varying) > 1:
        raise ScanError(
            f"{path}: has {len(varying)} columns that may be meant, as in line {first.line}, "
            f"{first.text[:60]!r}; keep one, or head it '{heading.partition('|')[0]}'"
        )
    return varying[0]


def _value(cell: str) -> float:
    match = _NUMBER.fullmatch(cell)
    assert match
    return float(match[1].lower().replace(",", ".").replace("d", "e"))


def _is_counter(values: Array) -> bool:
    return bool(values[0] == round(values[0]) and np.all(np.diff(values) == 1))


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(steps.size and np.ptp(steps) <= 0.02 * abs(steps.mean()))
