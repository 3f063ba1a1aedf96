"""Faults of real detectors and folders that must not pass in silence."""

import numpy as np
import pytest

from radonops.scans import ScanError, open_scan, reconstruct
from tests.helpers import error
from tests.scans.simulated import CENTER, DEGREES, exchange, frames, integrals, load, tiffs, volume


def test_a_frame_of_read_noise_is_interpolated(tmp_path, rng):
    parts = frames()
    parts[0][40] = parts[2].mean(axis=0) + rng.integers(0, 4, parts[0][40].shape)
    summary = reconstruct(exchange(tmp_path / "a.h5", parts), tmp_path / "a.tif", center=CENTER)
    assert (summary.repairs["blank_frames"], summary.parameters["pad"]) == (1, "zero")
    assert error(load(summary.output), volume()) < 0.01


@pytest.mark.parametrize("dtype", ["uint16", "uint32"])
def test_a_stuck_pixel_is_interpolated(tmp_path, dtype):
    parts = [part.astype(dtype) for part in frames()]
    parts[0][..., 30] = parts[1][..., 30] = np.iinfo(dtype).max
    summary = reconstruct(exchange(tmp_path / "a.h5", parts), tmp_path / "a.tif", center=CENTER)
    assert summary.repairs["dead_pixels"] == len(volume())
    assert error(load(summary.output), volume()) < 0.05


def test_a_black_border_does_not_hide_that_values_are_intensities(tmp_path):
    counts = 1e4 * np.exp(-integrals())
    counts[..., :3] = counts[..., -3:] = 0
    np.save(tmp_path / "a.npy", counts)
    assert error(open_scan(tmp_path / "a.npy").sinograms(), integrals()) < 0.01


@pytest.mark.parametrize("name", ["out.tif", "out"])
def test_resume_notices_a_finished_volume_that_was_damaged(scan, tmp_path, name):
    output = reconstruct(scan, tmp_path / name).output
    if output.is_dir():
        (output / "slice_00002.tif").unlink()
    else:
        output.write_bytes(output.read_bytes()[:60000])
    with pytest.raises(ScanError, match="`overwrite=True`"):
        reconstruct(scan, output, resume=True)
    reconstruct(scan, output, resume=True, overwrite=True)
    assert error(load(output), volume()) < 0.02


def test_projections_may_be_named_like_flats(tmp_path, clean):
    for name, images in zip(("white_oak", "flat", "dark"), frames(), strict=True):
        tiffs(tmp_path / "scan", images, name + "_{}.tif")
    np.testing.assert_array_equal(open_scan(tmp_path / "scan").sinograms(), clean)


@pytest.mark.parametrize(
    ("header", "line"), [("angle index,value", "{0},{1}"), ("ring current  angle", "{2}  {1}")]
)
def test_column_names_of_two_words(scan, tmp_path, header, line):
    lines = [line.format(i, angle, 300 - i / 7) for i, angle in enumerate(DEGREES)]
    (tmp_path / "angles.txt").write_text("\n".join([header, *lines]))
    np.testing.assert_allclose(
        open_scan(scan, angles=tmp_path / "angles.txt").angles, np.deg2rad(DEGREES)
    )
