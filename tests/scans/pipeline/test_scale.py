import re
import threading
import tracemalloc
from collections import Counter

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from radonops.scans import open_scan, reconstruct
from radonops.scans._pipeline import memory_plan
from radonops.scans._pipeline.slab_stages import SlabStages
from radonops.scans._readers import frames as stored_frames
from tests.scans.simulated import VIEWS, exchange, frames, integrals, load, tiffs


@pytest.fixture(scope="module")
def tall(tmp_path_factory):
    """The frames of 40 slices, and their volume."""
    parts, folder = frames(integrals(40)), tmp_path_factory.mktemp("tall")
    return parts, load(reconstruct(exchange(folder / "a.h5", parts), folder / "a.tif").output)


@pytest.fixture
def short_slabs(monkeypatch):
    monkeypatch.setattr(memory_plan, "_SLAB_SLICES", 4)
    monkeypatch.setattr(memory_plan, "_MOST_SLICES", 4)
    monkeypatch.setattr(stored_frames, "TILE_BYTES", 20000)


def least_memory(scan, output, **options):
    with pytest.raises(ValueError, match=r"limit is 1\.0 kB") as refused:
        reconstruct(scan, output, memory="1kB", **options)
    return int(re.search(r"one slice needs (\d+)MB", str(refused.value))[1])


@pytest.mark.parametrize("storage", [{}, {"chunks": (1, 200, 256), "compression": "lzf"}])
def test_memory_is_bounded_and_does_not_grow(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(stored_frames, "TILE_BYTES", 1 << 20)
    degrees, peaks = np.arange(300) * 0.6, []
    parts = frames(integrals(1, degrees, 127.5, 256, 4))
    for slices in (20, 20, 200):  # the first run fills the caches
        scan = exchange(tmp_path / "a.h5", [p.repeat(slices, 1) for p in parts], degrees, **storage)
        budget = 1e6 * (least_memory(scan, tmp_path / "out.h5") + 5)
        tracemalloc.start()
        reconstruct(scan, tmp_path / "out.h5", memory=budget, overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < min(budget, 1.3 * peaks[1])


def test_the_least_memory_gives_the_same_values(tmp_path, tall):
    scan, output = exchange(tmp_path / "a.h5", tall[0]), tmp_path / "out.tif"
    reconstruct(scan, output, memory=f"{least_memory(scan, output)}MB")
    assert_array_equal(load(output), tall[1])


@pytest.mark.parametrize("chunks", [(1, 40, 64), (8, 16, 32), (90, 3, 64)])
@pytest.mark.usefixtures("short_slabs")
def test_chunks_are_not_decoded_for_every_slab(tmp_path, monkeypatch, tall, chunks):
    scan = open_scan(exchange(tmp_path / "a.h5", tall[0], chunks=chunks, compression="gzip"))
    decoded = Counter()

    def counting(method, position):
        def read(dataset, *arguments):
            if dataset.name == "/exchange/data":
                box = (*arguments[position][:2], slice(0, 64))
                decoded.update(
                    tuple(s.start // c for s, c in zip(chunk, chunks, strict=True))
                    for chunk in dataset.iter_chunks(box)
                )
            return method(dataset, *arguments)

        return read

    monkeypatch.setattr(h5py.Dataset, "read_direct", counting(h5py.Dataset.read_direct, 1))
    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting(h5py.Dataset.__getitem__, 0))
    reconstruct(scan, tmp_path / "out.tif", slices=slice(7, 33), workers=2)
    assert_array_equal(load(tmp_path / "out.tif"), tall[1][7:33])
    # Thin chunks are read in place, so those of the five sample rows are decoded twice.
    assert (
        sum(count - 1 for count in decoded.values()) <= (5 if chunks[1] < 4 else 0) < len(decoded)
    )


@pytest.mark.parametrize(("compression", "decodings"), [("zlib", VIEWS + 5), (None, 0)])
@pytest.mark.usefixtures("short_slabs")
def test_tiffs_are_decoded_at_most_once(tmp_path, monkeypatch, tall, compression, decodings):
    for part, name in zip(tall[0], ("view", "flat", "dark"), strict=True):
        tiffs(tmp_path / "scan", part, name + "{}.tif", compression=compression)
    scan, calls, decode = open_scan(tmp_path / "scan"), [], tifffile.TiffPage.asarray
    with monkeypatch.context() as patch:
        patch.setattr(
            tifffile.TiffPage, "asarray", lambda *a, **k: calls.append(0) or decode(*a, **k)
        )
        reconstruct(scan, tmp_path / "out.tif", workers=2)
    assert len(calls) == decodings
    assert_array_equal(load(tmp_path / "out.tif"), tall[1])


@pytest.mark.usefixtures("short_slabs")
def test_reading_computing_and_writing_overlap(tmp_path, monkeypatch, tall):
    together = threading.Barrier(3, timeout=30)

    def meeting(stage, start):
        def wait_then_run(job, slab, *arguments):
            if slab.start == start:
                together.wait()
            return stage(job, slab, *arguments)

        return wait_then_run

    for name, start in (("read", 8), ("compute", 4), ("write", 0)):
        monkeypatch.setattr(SlabStages, name, meeting(getattr(SlabStages, name), start))
    reconstruct(exchange(tmp_path / "a.h5", tall[0]), tmp_path / "out.tif", workers=1)
    assert_array_equal(load(tmp_path / "out.tif"), tall[1])
