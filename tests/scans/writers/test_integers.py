import numpy as np
import pytest
from numpy.testing import assert_allclose

from radonops.scans import reconstruct
from tests.scans.simulated import (
    CENTER,
    OUTPUTS,
    exchange,
    frames,
    integrals,
    load,
    metadata,
    refusal,
    run,
)


def values(path):
    scale = metadata(path)["scale"]
    return scale["intercept"] + scale["slope"] * load(path).astype(float)


@pytest.fixture
def exact(scan, tmp_path):
    return load(reconstruct(scan, tmp_path / "exact.npy", center=CENTER).output)


@pytest.mark.parametrize("dtype", ["uint8", np.uint16])
@pytest.mark.parametrize("name", OUTPUTS)
def test_values_come_back_to_half_a_step(scan, exact, tmp_path, name, dtype):
    summary = reconstruct(scan, tmp_path / name, center=CENTER, dtype=dtype)
    stored = load(summary.output)
    assert stored.dtype == (np.int8 if (name, dtype) == ("out.mrc", "uint8") else dtype)
    assert (stored.min(), stored.max()) == (np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max)
    assert_allclose(values(summary.output), exact, rtol=0, atol=0.51 * summary.scale["slope"])
    assert (summary.scale["clipped_share"], summary.warnings) == (0, [])


def test_a_given_range_clips_and_says_how_much(scan, exact, tmp_path, capsys):
    flags = ("--center", CENTER, "--dtype", "uint16", "--range", "-1e-2:0.04")
    printed = run(capsys, "recon", scan, "-o", output := tmp_path / "out.tif", *flags)
    assert_allclose(values(output), exact.clip(-0.01, 0.04), atol=1e-6)
    share = metadata(output)["scale"]["clipped_share"]
    assert share == pytest.approx(np.mean(exact > 0.04), abs=1e-4)
    assert f"range -0.01 to 0.04, as given; {100 * share:.3g}% of the voxels clipped" in printed


def test_a_slice_that_the_samples_miss_is_warned_of(tmp_path):
    sinograms = integrals(13)
    sinograms[5] *= 2
    scan = exchange(tmp_path / "a.h5", frames(sinograms))
    summary = reconstruct(scan, tmp_path / "out.npy", center=CENTER, dtype="uint8")
    assert "give a wider `range`" in summary.warnings[0]
    assert metadata(summary.output)["warnings"] == summary.warnings


def test_the_range_follows_the_steps(scan, tmp_path):
    options = {"bin": 2, "pixel_size": "2um", "region": "4:20,6:30", "sweep": "32:34:1"}
    exact = load(reconstruct(scan, tmp_path / "a.npy", **options).output)
    summary = reconstruct(scan, tmp_path / "b.npy", dtype="uint8", **options)
    assert_allclose(summary.parameters["range"], [exact.min(), exact.max()], atol=1e-7)
    middle = float(np.median(exact))
    half = reconstruct(scan, tmp_path / "c.npy", dtype="uint16", range=(middle, 0.1), **options)
    assert half.scale["clipped_share"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--range", "0:1"], "give --dtype"),
        (["--dtype", "uint8", "--range", "1:1"], "LO below HI"),
        (["--dtype", "uint8", "--range", "3"], "LO:HI"),
        (["--dtype", "uint8", "--range", "0:inf"], "finite"),
    ],
)
def test_refusals(scan, tmp_path, capsys, flags, cause):
    assert cause in refusal(capsys, "recon", scan, "-o", tmp_path / "out.tif", *flags)
    assert list(tmp_path.iterdir()) == [scan]


def test_the_integers_own_range_warns(scan, tmp_path):
    summary = reconstruct(scan, tmp_path / "out.npy", center=CENTER, dtype="uint8", range=(0, 255))
    assert ["narrower `range`" in warning for warning in summary.warnings] == [True]
