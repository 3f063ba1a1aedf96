"""Binning, regions, shifts and sweeps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from radonops import ParallelBeam, fbp
from radonops.scans import ScanError, bin_sinograms, reconstruct, sweep_centers, undo_shifts
from tests.helpers import error, noise
from tests.scans.simulated import (
    CENTER,
    DEGREES,
    VIEWS,
    frames,
    integrals,
    load,
    phantom,
    refusal,
    run,
    volume,
)

SHIFTS = 1.5 * noise((VIEWS,))


def shifted(degrees=DEGREES, center=CENTER, width=64):
    geometry = ParallelBeam.from_degrees(degrees, width, center=center, shifts=SHIFTS)
    return np.array([phantom(row).sinogram(geometry) for row in range(2)])


@pytest.mark.parametrize("factor", [2, 3])
def test_binning_gives_the_means_of_the_volume(recon, factor):
    parts = frames(integrals(7, center=98.3, width=192, scale=3))
    result, summary = recon(parts, bin=factor, slices=slice(1, 7))
    size = 192 // factor
    blocks = volume(7, 192, 3)[1:].reshape(-1, factor, size, factor, size, factor)
    assert error(result, blocks.mean(axis=(1, 3, 5))) < 0.01
    assert summary.parameters["center"] == pytest.approx(98.3, abs=0.2)


def test_binning_with_rows_left_over_and_a_tilted_axis(recon, scan, clean):
    result, summary = recon(scan, bin=2, slices=slice(0, 5), center="33:34")
    expected = fbp(bin_sinograms(clean[:5], 2), center=[16.3, 16.5]) / 2
    assert_allclose(result, expected, atol=1e-6)
    assert "the last 1 row" in str(summary)
    assert_array_equal(recon(scan, bin=2, slices=slice(2, 3), center=33.5)[0], result[1:])


def test_binned_slices_are_named_by_their_first_row(scan, tmp_path):
    reconstruct(scan, tmp_path / "out", bin=2, center=CENTER)
    names = sorted(path.name for path in (tmp_path / "out").glob("*.tif"))
    assert names == [f"slice_0000{row}.tif" for row in (0, 2, 4)]


@pytest.mark.parametrize("options", [{}, {"bin": 2}, {"pad": "edge"}])
def test_a_region_is_that_part_of_the_slice(recon, options):
    parts = frames(integrals(2) + 0.01 * noise((2, VIEWS, 64)))
    whole, _ = recon(parts, center=CENTER, **options)
    part, _ = recon(parts, center=CENTER, region="1:20,9:-2", **options)
    assert error(part, whole[:, 1:20, 9:-2]) < 1e-3
    assert_array_equal(part == 0, whole[:, 1:20, 9:-2] == 0)


def test_shifts_are_undone_before_the_centre_is_found(recon, tmp_path):
    np.savetxt(tmp_path / "shifts.txt", SHIFTS)
    result, summary = recon(frames(shifted()), shifts=tmp_path / "shifts.txt")
    assert summary.parameters["center"] == pytest.approx(CENTER, abs=0.1)
    assert error(result, volume(2)) < 0.02
    binned, _ = recon(frames(shifted()), shifts=SHIFTS, center=CENTER, bin=2)
    assert error(binned, recon(frames(integrals(2)), center=CENTER, bin=2)[0]) < 0.01
    assert error(undo_shifts(shifted(), SHIFTS), integrals(2)) < 1e-4


def test_shifts_on_a_wide_field(recon):
    parts = frames(shifted(2 * DEGREES, 12.0, 44))
    result, summary = recon(parts, 2 * DEGREES, shifts=SHIFTS, center=12.0)
    assert error(result, volume(2, summary.shape[1])) < 0.05


def test_a_sweep(scan, clean, tmp_path, capsys):
    output = tmp_path / "sweep.tif"
    run(capsys, "recon", scan, "-o", output, "--sweep", "31.25:35.25:1", "--preview")
    assert_allclose(load(output), sweep_centers(clean[3], 31.25 + np.arange(5)), atol=1e-6)
    assert np.argmin([error(image, volume()[3]) for image in load(output)]) == 2
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_binned_sweep_counts_its_repairs_once(recon):
    parts = frames()
    parts[0][3, :, 30] = 0
    options = {"slices": slice(2, 4), "bin": 2, "region": ":,4:30"}
    trials, summary = recon(parts, sweep=(20, 40, 0.25), **options)
    assert_array_equal(trials[53], recon(parts, center=CENTER, **options)[0][0])
    assert summary.repairs["clipped_counts"] == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sweep 30:34:1 --center 32", "contradict"),
        ("--sweep 30:34:1 --slices 1:4", "reconstructs one slice"),
        ("--sweep 30:34", "A:B:STEP"),
        ("--sweep 34:30:1", "must rise"),
        ("--sweep 30:34:0", "must rise"),
        ("--sweep 30:99:1", "from 0 to 63, got 99"),
        ("--bin 0", "from 1 to 32, got 0"),
        ("--region 0:10", "Y0:Y1,X0:X1"),
        ("--region 0:10,60:70", "within 0:64, got 60:70"),
        ("--region 20:10,0:9", "got 20:10"),
        ("--bin 2 --region 0:40,0:9", "within 0:32"),
        ("--flux 60:70", "within 0:64"),
        ("--shifts nothing.txt", "no such file"),
    ],
)
def test_refusals(scan, capsys, flags, cause):
    assert cause in refusal(capsys, "recon", scan, "-o", scan.with_name("out.tif"), *flags.split())
    assert list(scan.parent.iterdir()) == [scan]


def test_too_few_shifts(recon, scan):
    with pytest.raises(ValueError, match="each of the 90 projections"):
        recon(scan, shifts=SHIFTS[1:])


@pytest.mark.parametrize(
    ("heading", "numbers", "reason"),
    [
        ("shift (um)", SHIFTS, "unit 'um'"),
        ("dx_mm", SHIFTS, "unit 'mm'"),
        ("time [s]", 0.1 * np.arange(90), "unit 's'"),
        ("frame", np.delete(np.arange(91), 40), "the counter 'frame'"),
        ("shift (micrometres)", SHIFTS, "unit 'micrometres'"),
        ("# shifts in pixels; pixel size 0.65 um", SHIFTS, None),
        ("# exposure 50 ms", SHIFTS, None),
        ("shift(s)", SHIFTS, None),
        ("# exposure (ms): 20\nshift (px)", SHIFTS, None),
        ("# measured with 1.3 um pixels, at 20 ms\nshift", SHIFTS, None),
    ],
)
def test_a_column_that_holds_no_pixels_is_refused(recon, scan, tmp_path, heading, numbers, reason):
    np.savetxt(path := tmp_path / "shifts.txt", numbers, "%g", header=heading, comments="")
    if reason:
        with pytest.raises(ScanError, match=reason):
            recon(scan, shifts=path)
    else:
        assert_allclose(recon(scan, shifts=path)[1].parameters["shifts"], SHIFTS, rtol=1e-5)
