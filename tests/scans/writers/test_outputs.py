import os
import shutil
import sys
import warnings

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

from radonops import fbp
from radonops.scans import ScanError, open_scan, reconstruct
from radonops.scans._writers import tiff
from tests.scans.simulated import (
    CENTER,
    DEGREES,
    OUTPUTS,
    exchange,
    frames,
    integrals,
    load,
    metadata,
    tiffs,
)


@pytest.mark.parametrize("width", [64, 67])  # only the first fills whole pages of the disk
@pytest.mark.parametrize("name", OUTPUTS)
def test_values_and_metadata(tmp_path, name, width):
    awkward = "é $^{$ &'.h5" if sys.platform == "win32" else 'é $\\frac{$ <OME> "a"\n.h5'
    scan = exchange(tmp_path / awkward, frames(integrals(width=width)))
    output, picture = tmp_path / "new" / name, tmp_path / "new" / "p.png"
    picture = picture if width == 67 and name == "out.tif" else None  # drawing is slow
    reconstruct(scan, output, center=CENTER, slices=slice(1, 5), pixel_size=2, preview=picture)
    assert_allclose(
        load(output), fbp(open_scan(scan).sinograms()[1:5], center=CENTER) / 2, atol=1e-7
    )
    assert set(output.parent.iterdir()) == {output, picture or output}
    assert not picture or np.ptp(np.array(Image.open(picture))) == 255
    stored = metadata(output)
    assert (stored["format_version"], stored["scan"]) == (1, str(scan))
    assert_allclose(stored["angles"], np.deg2rad(DEGREES))
    assert (
        stored["parameters"].items()
        >= {
            "slices": [1, 5],
            "center": CENTER,
            "method": "bst",
            "window": "ramp",
            "lam": 0,
            "pad": "zero",
            "rings": False,
            "pixel_size": 2,
            "values": "intensities",
            "open_beam": None,
            "wide_field": False,
            "size": width,
        }.items()
    )


def test_tiff_opens_in_another_reader(scan, tmp_path):
    output = reconstruct(scan, tmp_path / "out.TIFF").output
    with Image.open(output) as image:
        pages = [np.array(page) for page in ImageSequence.Iterator(image)]
    assert_array_equal(pages, load(output))
    assert reconstruct(scan, tmp_path / "one.tif", slices=slice(1)).shape == (1, 64, 64)
    assert load(tmp_path / "one.tif").shape == (1, 64, 64)


def test_bigtiff_when_needed(scan, tmp_path, monkeypatch):
    small = reconstruct(scan, tmp_path / "small.tif").output
    monkeypatch.setattr(tiff, "_CLASSIC_TIFF_BYTES", 50000)
    big = reconstruct(scan, tmp_path / "big.tif").output
    assert (small.read_bytes()[2], big.read_bytes()[2]) == (42, 43)
    assert_array_equal(load(big), load(small))


@pytest.mark.parametrize("name", OUTPUTS)
def test_existing_output_is_kept(scan, tmp_path, name):
    before = load(output := reconstruct(scan, tmp_path / name).output)
    with pytest.raises(ScanError, match="`overwrite=True`"):
        reconstruct(scan, output, window="hann")
    with pytest.raises(ScanError, match="window was ramp and is now hann"):
        reconstruct(scan, output, window="hann", resume=True)
    assert reconstruct(scan, output, resume=True).resumed == 6
    assert_array_equal(load(output), before)
    reconstruct(scan, output, slices=slice(2), overwrite=True)
    assert_array_equal(load(output), before[:2])
    assert sorted(tmp_path.iterdir()) == [output, scan]


def test_files_of_others_are_kept(scan, tmp_path):
    (tmp_path / "out").mkdir()
    reconstruct(scan, tmp_path / "out")  # an empty folder is free
    (tmp_path / "b.tif.partial").mkdir()
    kept = [tmp_path / name for name in ("out/thesis.tex", "b.tif.partial/x", "p.png")]
    for path in kept:
        path.write_text("mine")
    with pytest.raises(ScanError, match=r"thesis\.tex"):
        reconstruct(scan, tmp_path / "out", overwrite=True)
    with pytest.raises(ScanError, match="in the way"):
        reconstruct(scan, tmp_path / "b.tif", overwrite=True)
    with pytest.raises(ScanError, match=r"p\.png: already exists"):
        reconstruct(scan, tmp_path / "c.tif", preview=tmp_path / "p.png")
    assert [path.read_text() for path in kept] == ["mine"] * 3


def test_an_input_is_never_written(scan, tmp_path):
    before = scan.read_bytes()
    link = os.link if sys.platform == "win32" else os.symlink  # there, that needs special rights
    link(scan, tmp_path / "soft.h5")
    os.link(scan, tmp_path / "hard.h5")
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file["exchange"] = h5py.ExternalLink("scan.h5", "/exchange")
    folder = tiffs(tmp_path / "views", frames()[0])
    cases = [(scan, name) for name in ("scan.h5", "soft.h5", "hard.h5", ".")]
    cases += [(tmp_path / "master.h5", "scan.h5"), (open_scan(folder, flats=scan), "scan.h5")]
    cases += [(folder, "views"), (folder, "views/view_1.tif")]
    for source, name in cases:
        with pytest.raises(ScanError, match="an input"):
            reconstruct(source, tmp_path / name, overwrite=True)
    with pytest.raises(ScanError, match="among the projections"):
        reconstruct(folder, folder / "out.tif")
    assert scan.read_bytes() == before


def test_unknown_suffix(scan, tmp_path):
    with pytest.raises(ScanError, match=r"cannot write a \.vtk file"):
        reconstruct(scan, tmp_path / "out.vtk")
    assert reconstruct(scan, f"{tmp_path}/out.npy/").output.is_dir()


def test_free_disk_is_checked_first(scan, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=90000))
    with pytest.raises(ScanError, match=r"needs 1\.2 MB of disk space, but only 90\.0 kB are free"):
        reconstruct(scan, tmp_path / "out.tif")
    assert list(tmp_path.iterdir()) == [scan]


def test_a_preview_of_a_scan_whose_name_the_font_lacks(scan, tmp_path):
    scan = scan.rename(scan.with_name("\u6838\u6843 \u00e9.h5"))
    with warnings.catch_warnings(action="error", category=UserWarning):
        reconstruct(scan, tmp_path / "a.tif", center=CENTER, preview=tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
