import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from radonops.scans import ScanError, open_scan
from tests.scans.simulated import (
    BEAM,
    DEGREES,
    SLICES,
    VIEWS,
    WIDTH,
    exchange,
    frames,
    integrals,
    nxtomo,
    refusal,
)


def test_data_exchange_gives_the_line_integrals(scan):
    opened = pickle.loads(pickle.dumps(open_scan(scan)))
    assert opened.shape == (SLICES, VIEWS, WIDTH)
    assert_allclose(opened.angles, np.deg2rad(DEGREES))
    assert_allclose(opened.sinograms(), integrals(), atol=2e-4)  # counts are whole numbers
    assert_array_equal(opened.sinograms(slice(2, 4)), opened.sinograms()[2:4])


@pytest.mark.parametrize("dtype", [">u2", "<i4", ">i8", "<u8", ">f4", "<f4", ">f8"])
def test_any_type_and_byte_order(tmp_path, clean, dtype):
    path = exchange(tmp_path / "é ü.h5", [part.astype(dtype) for part in frames()])
    assert_allclose(open_scan(path).sinograms(), clean, atol=1e-6)


@pytest.mark.parametrize("chunks", [(1, 6, 64), (90, 1, 64), (7, 4, 10)])
@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_any_chunks(tmp_path, clean, chunks, compression):
    path = exchange(tmp_path / "a.h5", chunks=chunks, compression=compression)
    assert_array_equal(open_scan(path).sinograms(), clean)


def test_exchange_in_sinogram_order(tmp_path, clean):
    path = exchange(tmp_path / "a.h5", [part.transpose(1, 0, 2) for part in frames()])
    assert_array_equal(open_scan(path, order="sinograms").sinograms(), clean)
    with h5py.File(path, "a") as file:
        file["exchange/data"].attrs["axes"] = "y:theta:x"
    assert_array_equal(open_scan(path).sinograms(), clean)


def test_nxtomo_under_any_name_behind_a_link(tmp_path, clean):
    nxtomo(tmp_path / "raw.h5")
    link = h5py.ExternalLink("raw.h5", "/entry/instrument/detector/data")
    opened = open_scan(nxtomo(tmp_path / "a.nxs", "échantillon 7/tomo", link))
    assert_array_equal(opened.sinograms(), clean)
    assert_allclose(opened.angles, np.deg2rad(DEGREES))


def test_flats_before_and_after_follow_a_fading_beam(tmp_path):
    key = np.repeat([1, 0, 1], [3, VIEWS, 3])
    stack = np.linspace(BEAM, 0.7 * BEAM, len(key))[:, None, None] * np.ones((SLICES, WIDTH))
    stack[key == 0] *= np.exp(-integrals().transpose(1, 0, 2))
    path = nxtomo(tmp_path / "a.nxs", stack=stack, key=key)
    assert_allclose(open_scan(path).sinograms(), integrals(), atol=1e-5)


def test_invalid_frames_are_left_out(tmp_path, clean):
    projections, flats, darks = frames()
    stack = np.concatenate([flats, projections[:40], darks, darks * 9, projections[40:]])
    key = np.repeat([1.0, 0, 2, 3, 0], [3, 40, 2, 2, VIEWS - 40])
    opened = open_scan(nxtomo(tmp_path / "a.nxs", stack=stack, key=key))
    assert_array_equal(opened.sinograms(), clean)
    assert "2 frame(s) marked as invalid" in str(opened)


def test_two_entries_need_the_flag(tmp_path, clean):
    path = nxtomo(tmp_path / "a.nxs", "first", np.ones((VIEWS + 8, 2, 9)))
    nxtomo(path, "second")
    with pytest.raises(ScanError, match=r"/first/.*/second/.*`dataset`"):
        open_scan(path)
    for dataset in ("second", "/second/data/data"):
        assert_array_equal(open_scan(path, dataset=dataset).sinograms(), clean)
    with pytest.raises(ScanError, match="no frames at /third"):
        open_scan(path, dataset="/third")


def test_paths_in_a_file_of_no_standard(tmp_path, clean):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["p"], file["f"], file["d"] = frames()
        file["motor"] = DEGREES + 5
    opened = open_scan(path, dataset="p", flats="/f", darks="d", angles="/motor")
    assert_array_equal(opened.sinograms(), clean)
    assert_allclose(opened.angles, np.deg2rad(DEGREES + 5))


def test_flats_and_darks_from_another_scan(tmp_path, scan, clean):
    bare = exchange(tmp_path / "bare.h5", frames()[:1])
    opened = open_scan(bare, flats=scan, darks=nxtomo(tmp_path / "other.nxs"))
    assert_array_equal(opened.sinograms(), clean)


def test_virtual_dataset_and_its_missing_part(tmp_path, clean):
    projections, *fields = frames()
    layout = h5py.VirtualLayout(projections.shape, projections.dtype)
    for i in range(2):
        exchange(tmp_path / f"part{i}.h5", [projections[i::2]], compression="gzip")
        layout[i::2] = h5py.VirtualSource(f"part{i}.h5", "exchange/data", projections[i::2].shape)
    path = exchange(tmp_path / "a.h5", [projections, *fields])
    with h5py.File(path, "a") as file:
        del file["exchange/data"]
        file.create_virtual_dataset("exchange/data", layout)
    assert_array_equal(open_scan(path).sinograms(), clean)
    (tmp_path / "part1.h5").unlink()
    with pytest.raises(ScanError, match=r"part1\.h5, which is missing"):
        open_scan(path)


@pytest.mark.parametrize("name", ["data", "data_white", "theta"])
def test_dangling_link_names_the_file(scan, capsys, name):
    with h5py.File(scan, "a") as file:
        del file[f"exchange/{name}"]
        file[f"exchange/{name}"] = h5py.ExternalLink("gone.h5", "/x")
    assert "gone.h5, which is missing" in refusal(capsys, "info", scan)


def test_truncated_file(scan, capsys):
    scan.write_bytes(scan.read_bytes()[:30000])
    message = refusal(capsys, "info", scan)
    assert "scan.h5" in message
    assert "truncated" in message


def test_damaged_chunk_leaves_nothing(tmp_path, capsys):
    path = exchange(tmp_path / "a.h5", chunks=(1, 6, 64), compression="gzip")
    with h5py.File(path, "a") as file:
        file["exchange/data"].id.write_direct_chunk((50, 0, 0), b"not deflated")
    assert "a.h5: cannot be read" in refusal(capsys, "recon", path, "-o", tmp_path / "out.tif")
    assert list(tmp_path.iterdir()) == [path]


def test_frames_and_angles_differ_in_number(tmp_path, capsys):
    message = refusal(capsys, "info", exchange(tmp_path / "a.h5", theta=DEGREES[:-1]))
    assert "a.h5: has 90 projections but 89 angles" in message
    path = nxtomo(tmp_path / "b.nxs", key=np.zeros(VIEWS))
    assert "has 98 frames but 90 values" in refusal(capsys, "info", path)


@pytest.mark.parametrize("shape", [(10**6, 10**6, 10**6), (100, 10**9, 64), (3000, 10**6, 2000)])
def test_absurd_header(tmp_path, capsys, shape):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "u2", chunks=(1, 1, 64))
    assert f"claims shape {shape}" in refusal(capsys, "info", path)
