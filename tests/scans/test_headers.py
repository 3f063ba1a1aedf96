"""Every key of a Nikon or a SkyScan file is followed, or named in a warning."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from radonops import ConeBeam, phantoms
from radonops.scans import ScanError, open_scan, reconstruct
from tests.helpers import error
from tests.scans.simulated import load

SHAPE, DEGREES = (14, 32), 10.0 * np.arange(36)
BEADS = phantoms.Gaussians3D([(0.05, 7, 3, 0, 1.6), (0.05, -5, 6, 2, 1.6), (0.05, -2, -8, -2, 1.6)])
# In both, a pixel is 0.1 mm wide at the axis, and the source is 60 of those away.
NIKON = {"Name": "part", "SrcToObject": 6, "SrcToDetector": 30, "Projections": 36}
NIKON |= {"DetectorPixelsX": 32, "DetectorPixelsY": 14, "AngularStep": 10, "WhiteLevel": 60000}
NIKON |= {"DetectorPixelSizeX": 0.5, "DetectorPixelSizeY": 0.5}
SKYSCAN = {"Filename Prefix": "part_", "Object to Source (mm)": 6, "Rotation Step (deg)": 10}
SKYSCAN |= {"Number Of Rows": 14, "Number Of Columns": 32, "Image Pixel Size (um)": 100}
CTDATA = "Projections\tFrames\tExposure(ms)\n36\t1\t500.00\nProjection\tAngle(deg)\tTime(s)"


def cone(degrees=-DEGREES, shape=SHAPE, source=60, **options):
    lengths = {"source_distance": source, "detector_distance": source}
    return ConeBeam.from_degrees(degrees, shape, **lengths, **options)


def write_frames(folder, views, name="part_{:04d}.tif"):
    folder.mkdir(exist_ok=True)
    for k, view in enumerate(np.round(6e4 * np.exp(-views)).astype("u2").swapaxes(0, 1)):
        tifffile.imwrite(folder / name.format(k + 1), view)


def written(folder, keys, views=None, name=None):
    """The settings file of a scan with these `keys`. With no `views`, it has no frames."""
    path = folder / (name or ("part.xtekct" if "SrcToObject" in keys else "part_.log"))
    path.write_text("".join(f"{key}={value}\n" for key, value in keys.items()), newline="\r\n")
    if views is not None:
        write_frames(folder, views)
    return path


def beside_the_axis(geometry, pixels):
    vectors = geometry.vectors.copy()
    vectors[:, :6] -= pixels * np.tile(vectors[:, 6:9], 2)
    return ConeBeam.from_vectors(vectors, SHAPE, image_shape=(14, 32, 32))


@pytest.mark.parametrize(
    ("keys", "geometry"),
    [
        (NIKON, cone()),
        (NIKON | {"ObjectRoll": 4}, cone(roll=4)),
        (NIKON | {"ObjectOffsetX": 0.3}, beside_the_axis(cone(), 3)),
        (NIKON | {"ObjectOffsetX": 0.3}, beside_the_axis(cone(), -3)),
        (NIKON | {"DetectorOffsetX": 0.2, "DetectorOffsetY": 0.5}, cone(center=(5.5, 15.1))),
        (
            NIKON | {"ObjectOffsetX": 0.3, "DetectorOffsetX": -1.5},
            beside_the_axis(cone(center=(6.5, 18.5)), -3),
        ),
        (NIKON | {"DetectorPixelSizeY": 0.6}, cone(detector_spacing=(1.2, 1))),
        (SKYSCAN | {"Optical Axis (line)": 8}, cone(DEGREES, center=(5.5, 15.5))),
    ],
    ids=[
        "plain",
        "roll",
        "stage",
        "other sign",
        "detector",
        "both",
        "oblong pixels",
        "line",
    ],
)
def test_the_run_has_the_scanners_rays(tmp_path, capsys, keys, geometry):
    views = BEADS.sinogram(geometry)
    scan = open_scan(written(tmp_path, keys, views))
    summary = reconstruct(scan, tmp_path / "v.npy")
    assert error(BEADS.sinogram(summary.geometry), views) < 0.04
    assert error(load(summary.output), BEADS.image(summary.geometry)) < 0.25
    assert error(scan.sinograms(), views) < 1e-3
    if keys.get("DetectorPixelSizeY", 0.5) == 0.5:
        assert capsys.readouterr().err == ""
    else:
        assert ["1.2 voxels apart" in text for text in summary.warnings] == [True]


def test_a_stored_tilt_is_followed_with_the_sign_that_fits(tmp_path):
    views = BEADS.sinogram(cone(shape=(20, 32), tilt=25))
    header = written(tmp_path, NIKON | {"ObjectTilt": 25, "DetectorPixelsY": 20}, views)
    summary = reconstruct(header, tmp_path / "v.npy", center=15.5, sense=-1)
    assert (summary.parameters["tilt"], summary.warnings) == (pytest.approx(25), [])


@pytest.mark.parametrize("row", [5.5, 17.5])
def test_the_optical_axis_counts_from_the_end_that_fits(tmp_path, row):
    views = BEADS.sinogram(cone(DEGREES, (24, 32), center=(row, 15.5)))
    log = written(tmp_path, SKYSCAN | {"Number Of Rows": 24, "Optical Axis (line)": 18}, views)
    summary = reconstruct(log, tmp_path / "v.npy", center=15.5, sense=1)
    assert (summary.parameters["center_row"], summary.warnings) == (row, [])
    given = reconstruct(log, tmp_path / "w.npy", center=15.5, sense=1, center_row=5.5)
    assert given.parameters["center_row"] == 5.5  # although it equals the stored one


@pytest.mark.parametrize("keys", [NIKON, SKYSCAN | {"Reference Intensity": 60000}])
def test_the_stored_open_beam_serves_a_wide_sample(tmp_path, keys):
    views = BEADS.sinogram(cone()) + phantoms.Gaussians3D([(0.02, 0, 0, 0, 16)]).sinogram(cone())
    scan = open_scan(written(tmp_path, keys, views))
    for each in scan, pickle.loads(pickle.dumps(scan)):
        assert_allclose(each.sinograms(), views, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (NIKON | {"WhiteLevel": 30000}, "WhiteLevel"),
        (NIKON | {"CoefX2": 0.25}, "CoefX2=0.25"),
        (NIKON | {"ObjectRoll": "n/a"}, "no usable number for ObjectRoll"),
        (NIKON | {"AngleFile_Use": "True"}, "part.ang is missing"),
        (NIKON | {"DetectorPixelsX": 40}, "cropped"),
        (SKYSCAN | {"Scanning Trajectory": "SPIRAL"}, "Scanning Trajectory=SPIRAL"),
        (SKYSCAN | {"Flat Field Correction": "OFF"}, "Flat Field Correction=OFF"),
        (SKYSCAN | {"Image Rotation": 0.9}, "Image Rotation=0.9"),
        (SKYSCAN | {"Image Rotation": 0.9, "Geometrical Correction": "ON"}, None),
    ],
)
def test_what_is_not_followed_is_named(tmp_path, capsys, keys, words):
    open_scan(written(tmp_path, keys, BEADS.sinogram(cone()))).sinograms()
    said = capsys.readouterr().err
    assert words in said if words else not said


def test_frames_that_were_binned_after_the_scan(tmp_path):
    keys = NIKON | {"DetectorPixelsX": 64, "DetectorPixelsY": 28}
    keys |= {"DetectorPixelSizeX": 0.25, "DetectorPixelSizeY": 0.25}
    summary = reconstruct(written(tmp_path, keys, BEADS.sinogram(cone())), tmp_path / "v.npy")
    assert summary.parameters["source_pixels"] == pytest.approx(60)
    assert "binned by 2" in summary.warnings[0]


@pytest.mark.parametrize(
    ("name", "heading", "row"),
    [
        ("part.ang", "Proj\tAngle(deg)", "{0}: {1:.4f}"),
        ("_ctdata.txt", CTDATA, "{0}\t{1:08.4f}\t{0}.5"),
    ],
)
def test_measured_angles(tmp_path, name, heading, row):
    degrees = np.arange(36) * 137.5078 % 360
    lines = [heading, *(row.format(k + 1, angle) for k, angle in enumerate(degrees)), ""]
    (tmp_path / name).write_text("\n".join(lines), newline="\r\n")
    header = written(tmp_path, NIKON, BEADS.sinogram(cone(-degrees)))
    for scan in open_scan(header), open_scan(header, angles=tmp_path / name):
        assert_allclose(np.rad2deg(scan.angles), degrees, atol=1e-3)
    scan = open_scan(written(tmp_path, NIKON | {"AngleFile_Use": False}))
    assert_allclose(np.rad2deg(scan.angles), DEGREES)
    assert any(name in text for text in scan.warnings)


@pytest.mark.parametrize("place", ["frames", "FRAMES", "D:\\scans\\part\\frames\\"])
def test_the_folder_of_the_frames(tmp_path, place):
    write_frames(tmp_path / "frames", BEADS.sinogram(cone()))
    assert open_scan(written(tmp_path, NIKON | {"InputFolderName": place})).shape == (14, 36, 32)


def test_measured_angles_in_the_folder_of_the_frames(tmp_path):
    write_frames(tmp_path / "frames", BEADS.sinogram(cone()))
    rows = (f"{k + 1}\t{angle}\t{k}.5" for k, angle in enumerate(DEGREES * 0.9))
    (tmp_path / "frames" / "_ctdata.txt").write_text("\n".join([CTDATA, *rows]))
    scan = open_scan(written(tmp_path, NIKON | {"InputFolderName": "frames"}))
    assert_allclose(np.rad2deg(scan.angles), DEGREES * 0.9)


def test_a_missing_folder_of_frames_is_named(tmp_path):
    with pytest.raises(ScanError, match="InputFolderName=raw frames"):
        open_scan(written(tmp_path, NIKON | {"InputFolderName": "raw frames"}))


def test_a_log_with_few_keys_does_not_block_its_folder(tmp_path):
    keys = {"Object to Source (mm)": 10000001, "Scaled Image Pixel Size (um)": 6.5}
    written(tmp_path, keys, BEADS.sinogram(cone(source=1e5)))
    assert "6.5 um" in open_scan(tmp_path, angles="0:360").describe(survey=False)


@pytest.mark.parametrize("prefix", ["fish~00", "fish"])
def test_connected_scans_are_named(tmp_path, prefix):
    keys = SKYSCAN | {"Number of connected scans": 2}
    written(tmp_path, keys | {"Filename Prefix": prefix}, name="fish.log")
    for part in "fish~00", "fish~01":
        written(tmp_path, keys | {"Filename Prefix": part}, name=f"{part}.log")
        write_frames(tmp_path, BEADS.sinogram(cone()), part + "{:08d}.tif")
    scan = open_scan(tmp_path)
    assert scan.shape == (14, 36, 32)
    assert "connected scans, such as fish~01" in scan.warnings[0]
    assert not open_scan(tmp_path / "fish~01.log").warnings


def test_a_further_scan_in_the_folder_is_named(tmp_path):
    written(tmp_path, NIKON, BEADS.sinogram(cone()))
    write_frames(tmp_path, BEADS.sinogram(cone()), "other_{:04d}.tif")
    assert "further scans, such as other_0001.tif" in open_scan(tmp_path).warnings[0]


@pytest.mark.parametrize(("direction", "sense"), [("CW", -1), ("CC", 1), ("", None)])
def test_a_sense_that_noise_hides_comes_from_the_log_or_warns(tmp_path, rng, direction, sense):
    pores = [(-0.004, x, y, 0, 1.5) for x, y in rng.uniform(-32, 32, (25, 2))]
    geometry = cone((sense or -1) * 3.2 * np.arange(60), (3, 128), 615)
    views = phantoms.Gaussians3D([(0.015, 0, 0, 0, 20), *pores]).sinogram(geometry)
    keys = SKYSCAN | {"Number Of Rows": 3, "Number Of Columns": 128, "Rotation Step (deg)": 3.2}
    keys |= {"Object to Source (mm)": 61.5, "Rotation Direction": direction}
    log = written(tmp_path, keys, rng.normal(views + 0.2, 0.03))
    summary = reconstruct(log, tmp_path / "v.npy", center=63.5)
    if sense:
        assert (summary.parameters["sense"], summary.warnings) == (sense, [])
    else:
        assert "give `sense`" in summary.warnings[0]
