"""Virtual datasets, read from their sources: HDF5 fills in zeros for one that it cannot open."""

import contextlib
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._extras import optional
from ...._runtime.checks import Array, Shape
from ..._shared.errors import ScanError
from ..frames import Frames, tiles
from .files import BrokenLinkError, file_of, follow, open_hdf5, required_file
from .frames import Hdf5Frames

_DEEPEST = 8  # virtual datasets within each other


class _Part(NamedTuple):
    """A source, and for each of the three axes, the indices that it fills and that it gives."""

    source: Frames
    filled: list[Array]
    given: list[Array]


def dataset_frames(dataset: Any, depth: int = 0) -> Frames:
    """The frames of any dataset."""
    if not dataset.is_virtual:
        return Hdf5Frames(dataset)
    if depth > _DEEPEST:
        raise ScanError(f"{file_of(dataset)}: the virtual dataset {dataset.name} contains itself")
    frames, parts = VirtualFrames(dataset), dict[Any, list[_Part]]()
    sources: dict[tuple[str, str], tuple[Frames, Shape]] = {}
    mappings = dataset.virtual_sources()
    for mapping in mappings:
        if (key := (mapping.file_name, mapping.dset_name)) not in sources:
            if "%b" in "".join(key):  # a pattern for any number of sources, which HDF5 counts
                return frames
            sources[key] = _open_source(dataset, *key, depth)
        source, shape = sources[key]
        filled, given = _indices(mapping.vspace, dataset.shape), _indices(mapping.src_space, shape)
        if filled and given and list(map(len, filled)) == list(map(len, given)):
            if any(index[-1] >= length for index, length in zip(given, source.shape, strict=True)):
                raise ScanError(
                    f"{source.files[0]}: {key[1]} has shape {shape}, "
                    f"too small for its part of {dataset.name}; the scan may have been cut short"
                )
            alike = (key, *(index.tobytes() for index in filled[1:] + given[1:]))
            parts.setdefault(alike, []).append(_Part(source, filled, given))
    for (name, _), (source, _) in sorted(sources.items()):
        frames.add_source(file_of(dataset) if name == "." else required_file(dataset, name), source)
    if sum(map(len, parts.values())) == len(mappings):
        frames.parts = [_merged(alike) for alike in parts.values()]
    else:  # left to HDF5, which must then find every source by itself
        folder = file_of(dataset).resolve().parent
        if moved := [name for name, _ in sources if name != "." and not (folder / name).is_file()]:
            raise ScanError(
                f"{file_of(dataset)}: {dataset.name} needs {moved[0]} at exactly that path, "
                "because this kind of virtual dataset cannot be read from files that have moved; "
                "move the file back"
            )
    return frames


class VirtualFrames(Hdf5Frames):
    """A virtual dataset. Without `parts`, it is read through HDF5."""

    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset)
        self.parts: list[_Part] = []
        self._fill = dataset.fillvalue

    def add_source(self, path: Path, source: Frames) -> None:
        self.files += [path, *source.files]
        self.grain = (max(self.grain[0], source.grain[0]), max(self.grain[1], source.grain[1]))
        self.decoder_bytes = max(self.decoder_bytes, source.decoder_bytes)
        self.compressed |= source.compressed

    def prefetch(self, pages: Array, rows: Array) -> None:
        for part in self.parts:
            (_, its_pages), (_, its_rows) = _overlap(part, 0, pages), _overlap(part, 1, rows)
            part.source.prefetch(np.unique(its_pages), its_rows)

    def read(self, pages: Array, rows: Array, out: Array) -> None:
        if not self.parts:
            return super().read(pages, rows, out)
        out[:] = self._fill
        for part in self.parts:
            (i, its_pages), (j, its_rows) = _overlap(part, 0, pages), _overlap(part, 1, rows)
            if not i.size or not j.size:
                continue
            source, whole = (
                part.source,
                len(part.filled[2]) == self.shape[2] == part.source.shape[2],
            )
            for deep, high in tiles(source, its_pages, its_rows):
                once, again = np.unique(its_pages[deep], return_inverse=True)
                tile = np.empty((len(once), len(j[high]), source.shape[2]), source.dtype)
                source.read(once, its_rows[high], tile)
                tile = tile if len(once) == len(again) else tile[again]
                if whole:
                    out[np.ix_(i[deep], j[high])] = tile
                else:
                    out[np.ix_(i[deep], j[high], part.filled[2])] = tile[..., part.given[2]]


def _open_source(dataset: Any, name: str, inner: str, depth: int) -> tuple[Frames, Shape]:
    path = file_of(dataset) if name == "." else required_file(dataset, name)
    with open_hdf5(path) as file, contextlib.ExitStack() as opened:
        try:
            source = follow(file, inner, opened)
        except BrokenLinkError as error:
            raise ScanError(f"{file_of(dataset)}: {dataset.name} {error}") from None
        return dataset_frames(source, depth + 1), source.shape


def _indices(space: Any, shape: Shape) -> list[Array] | None:
    """The pages, rows and columns that a selection takes; None unless it is such a grid."""
    h5s = optional("h5py", "scan").h5s
    if len(shape) > 3:
        return None
    if space.get_select_type() == h5s.SEL_ALL:
        axes = [np.arange(length) for length in space.shape or shape]
    elif space.get_select_type() == h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
        slabs = list(zip(*space.get_regular_hyperslab(), strict=True))
        if h5s.UNLIMITED in itertools.chain(*slabs):
            return None
        axes = [
            (start + stride * np.arange(count)[:, None] + np.arange(block)).ravel()
            for start, stride, count, block in slabs
        ]
    else:
        return None
    return [np.zeros(1, int), *axes][-3:]


def _merged(parts: list[_Part]) -> _Part:
    """Parts that differ only in their pages, as one. The source's pages ascend."""
    filled = np.concatenate([part.filled[0] for part in parts])
    given = np.concatenate([part.given[0] for part in parts])
    order, first = np.argsort(given, kind="stable"), parts[0]
    return _Part(first.source, [filled[order], *first.filled[1:]], [given[order], *first.given[1:]])


def _overlap(part: _Part, axis: int, wanted: Array) -> tuple[Array, Array]:
    """Where among the `wanted` indices a part lies, and the source's indices for these."""
    inside = np.isin(part.filled[axis], wanted)
    return np.searchsorted(wanted, part.filled[axis][inside]), part.given[axis][inside]
