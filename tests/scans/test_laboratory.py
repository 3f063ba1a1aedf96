"""Cone and fan beams from files, an axis that leans, and the formats of laboratories."""

import pickle

import h5py
import imagecodecs
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from radonops import ConeBeam, ParallelBeam3D, fbp, phantoms
from radonops.scans import ScanError, open_scan, reconstruct
from radonops.scans._pipeline import memory_plan
from radonops.scans._pipeline.partial import Partial
from tests.helpers import error
from tests.scans.simulated import exchange, load, metadata, refusal, run, tiffs

SHAPE, TURN = (48, 64), np.arange(120) * 3.0
PLACES = np.random.default_rng(3).uniform(-14, 14, (14, 2))
BEADS = phantoms.Gaussians3D([(0.05, x, y, 3 * k - 20, 2.5) for k, (x, y) in enumerate(PLACES)])
FLAGS = {"source_distance": "20mm", "detector_distance": "5cm", "detector_pixel": "250um"}
PIXELS = {"source_distance": 200, "pixel_size": 1}


def cone(degrees=TURN, shape=SHAPE, column=32.7, **options):
    lengths = {"source_distance": 200, "detector_distance": 200}
    center = (shape[0] - 1) / 2, column
    return ConeBeam.from_degrees(degrees, shape, center=center, **lengths, **options)


def counts(geometry):
    return np.round(5e4 * np.exp(-BEADS.sinogram(geometry))).astype("u2").transpose(1, 0, 2)


def stored(folder, geometry, degrees=TURN):
    views = BEADS.sinogram(geometry).astype("f4").transpose(1, 0, 2)
    return exchange(folder / "a.h5", [views], degrees)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("degrees", [TURN, TURN[:70]], ids=["full", "short"])
def test_the_centre_and_the_sense_are_found(tmp_path, sense, degrees):
    geometry = cone(sense * degrees)
    summary = reconstruct(stored(tmp_path, geometry, degrees), tmp_path / "v.tif", **FLAGS)
    assert (summary.parameters["sense"], summary.warnings) == (sense, [])
    assert summary.parameters["center"] == pytest.approx(32.7, abs=0.15)
    assert error(100 * load(summary.output), BEADS.image(geometry)) < 0.06  # per micrometre
    assert [metadata(summary.output)[key] for key in ("voxel_size", "voxel_unit")] == [100, "um"]
    for each in summary, pickle.loads(pickle.dumps(summary)):
        assert "FDK, " in str(each)
        assert "100 um; values are per um" in str(each)


def test_an_offset_detector_gives_the_same_volume_in_slabs(tmp_path):
    geometry = cone(shape=(48, 40), column=8.6)
    scan, options = stored(tmp_path, geometry), PIXELS | {"center": 8.6}
    whole = load(reconstruct(scan, tmp_path / "a.npy", **options).output)
    part = load(reconstruct(scan, tmp_path / "b.npy", slices=slice(40, 43), **options).output)
    assert error(part, whole[40:43]) < 1e-5
    geometry = cone(shape=(48, 40), column=8.6, image_shape=whole.shape)
    assert error(whole, fbp(BEADS.sinogram(geometry), geometry)) < 1e-5


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize("degrees", [TURN, TURN[:70]], ids=["full", "short"])
def test_slabs_and_regions_give_the_whole_volume(tmp_path, factor, degrees):
    scan, options = (
        stored(tmp_path, cone(degrees), degrees),
        PIXELS | {"center": 32.7, "bin": factor},
    )
    whole = load(reconstruct(scan, tmp_path / "a.npy", **options).output)
    if factor == 1:
        assert error(whole, fbp(BEADS.sinogram(cone(degrees)), cone(degrees))) < 1e-5
    else:
        assert error(whole, BEADS.image(cone()).reshape(24, 2, 32, 2, 32, 2).mean((1, 3, 5))) < 0.1
    for first in 0, 6, 22, 44:
        part = {"slices": slice(first, first + 4), "region": "5:20,3:", "overwrite": True}
        volume = load(reconstruct(scan, tmp_path / "b.npy", **options, **part).output)
        assert_allclose(volume, whole[first // factor :][: 4 // factor, 5:20, 3:], atol=1e-6)


def test_the_least_memory_gives_the_same_volume(tmp_path):
    scan, options = stored(tmp_path, cone()), PIXELS | {"rings": True, "center": 32.7}
    with pytest.raises(ValueError, match=r"needs \d+MB") as refused:
        reconstruct(scan, tmp_path / "a.npy", memory=1000, **options)
    least = str(refused.value).split("needs ")[1].split()[0]
    tight = reconstruct(scan, tmp_path / "a.npy", memory=least, **options)
    roomy = reconstruct(scan, tmp_path / "b.npy", **options)
    assert_allclose(load(tight.output), load(roomy.output), atol=1e-6)


def test_a_cone_beam_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(
        memory_plan.Plan, "slabs", lambda _, rows, band: (range(k, k + 8) for k in rows[::8])
    )
    scan, enter = stored(tmp_path, cone(-TURN)), Partial.enter
    whole = reconstruct(scan, tmp_path / "a.npy", **FLAGS)

    def stop_halfway(partial, slab, repairs):
        if slab.start == 24:
            raise KeyboardInterrupt
        enter(partial, slab, repairs)

    monkeypatch.setattr(Partial, "enter", stop_halfway)
    with pytest.raises(KeyboardInterrupt):
        reconstruct(scan, tmp_path / "b.npy", **FLAGS)
    monkeypatch.setattr(Partial, "enter", enter)
    resumed = reconstruct(scan, tmp_path / "b.npy", resume=True, **FLAGS)
    assert resumed.resumed == 24
    assert_array_equal(load(resumed.output), load(whole.output))


def test_an_offset_detector_widens_the_field(tmp_path):
    geometry = cone(shape=(48, 44), column=11.2)
    summary = reconstruct(stored(tmp_path, geometry), tmp_path / "v.npy", **PIXELS)
    assert error(load(summary.output), BEADS.image(summary.shape)) < 0.1


@pytest.mark.parametrize("options", [{}, {"method": "tv", "lam": 1e-3}, {"sweep": "32.7:33:1"}])
def test_one_row_is_a_fan_beam(tmp_path, options):
    geometry = cone(-TURN, (1, 64))
    summary = reconstruct(stored(tmp_path, geometry), tmp_path / "v.npy", **PIXELS, **options)
    assert error(load(summary.output), BEADS.image(geometry)) < 0.02


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--source-distance 20mm", "needs --detector-distance"),
        ("--detector-pixel 1mm", "needs --source-distance"),
        ("--source-distance 20mm --detector-pixel 1mm", "needs both"),
        ("--source-distance 20 --pixel-size 1mm", "all with units"),
        ("--source-distance 20um --pixel-size 1mm", "lies within a slice"),
        ("--source-distance 9 --detector-distance 4 --detector-pixel 1", "from the source"),
        ("--source-distance 200 --pixel-size 1 --method logpolar", "parallel rays"),
        ("--source-distance 200 --pixel-size 1 --paganin 9", "parallel rays"),
        ("--source-distance 200 --pixel-size 1 --center 31:33", "--roll"),
        ("--roll 45", "from -20 to 20"),
        ("--misfit transmission", "needs --method tv"),
        ("--misfit transmission --method tv", "raw counts"),
    ],
)
def test_refusals_give_the_reason(tmp_path, capsys, flags, reason):
    arguments = "recon", stored(tmp_path, cone()), "-o", tmp_path / "v.tif", *flags.split()
    assert reason in refusal(capsys, *arguments)


NIKON = """[XTekCT]
Name=beads
SrcToObject=20
SrcToDetector=50
DetectorPixelSizeX=0.25
Projections=120
InitialAngle=0
AngularStep=3
"""
SKYSCAN = """[Acquisition]
Filename Prefix=beads_
Number of Files=  120
Image Pixel Size (um)=  100,00
Object to Source (mm)=20.000
Rotation Step (deg)=3.000
"""


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("beads.xtekct", NIKON, "ascii"),
        ("beads.xtekct", NIKON, "utf-16"),
        ("beads_.log", SKYSCAN, "ascii"),
        ("größe.xtekct", NIKON.replace("beads", '"größe"'), "utf-8-sig"),
        ("größe_.log", SKYSCAN.replace("beads", "größe"), "cp1252"),
    ],
)
def test_a_scanners_settings(tmp_path, capsys, name, text, encoding):
    folder = tiffs(tmp_path / "scan", counts(cone()), name[:5] + "_{:04d}.tif")
    tiffs(folder, np.zeros((130, 8, 8), "u1"), name[:5] + "__rec{:04d}.tif")
    (folder / name).write_text(text, encoding, newline="\r\n")
    for path in folder, folder / name:
        assert "cone of 9" in run(capsys, "recon", path, "-o", tmp_path / "v.tif", "--overwrite")
        assert error(load(tmp_path / "v.tif"), BEADS.image(cone())) < 0.06
        assert metadata(tmp_path / "v.tif")["voxel_size"] == 100
    parallel = reconstruct(folder, tmp_path / "p.tif", source_distance="inf")
    assert not parallel.parameters["source_pixels"]
    (folder / name).write_text(text.replace("=20", "=?"), encoding)
    assert name in refusal(capsys, "info", folder)


@pytest.mark.parametrize(("metres", "warns"), [(-0.02, True), (-150, False)])
def test_a_short_stored_source_distance_warns(tmp_path, metres, warns):
    with h5py.File(path := stored(tmp_path, ParallelBeam3D.from_degrees(TURN, SHAPE)), "a") as file:
        for name, value in {"source/distance": metres, "detector/x_pixel_size": 1e-4}.items():
            file.create_dataset(f"instrument/{name}", data=value).attrs["units"] = "m"
    assert any("source_distance" in text for text in open_scan(path).warnings) == warns


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (ParallelBeam3D.from_degrees(TURN / 2, SHAPE, center=(23.5, 32.7), roll=2), {}),
        (ParallelBeam3D.from_degrees(TURN, SHAPE, center=(23.5, 30.2), roll=-5), {}),
        (cone(roll=2), PIXELS),
    ],
)
def test_an_axis_that_leans(tmp_path, geometry, options):
    scan, roll = stored(tmp_path, geometry, np.rad2deg(geometry.angles)), np.rad2deg(geometry.roll)
    plain = reconstruct(scan, tmp_path / "a.npy", **options)
    assert any("`roll='auto'`" in text for text in plain.warnings)
    found = reconstruct(scan, tmp_path / "b.npy", roll="auto", **options)
    assert (found.parameters["roll"], found.warnings) == (pytest.approx(roll, abs=0.1), [])
    errors = [error(load(each.output), BEADS.image(found.shape)) for each in (found, plain)]
    assert errors[0] < min(0.07, errors[1] / 1.5)
    given = {"roll": found.parameters["roll"], "center": found.parameters["center"]}
    part = reconstruct(scan, tmp_path / "c.npy", slices=slice(30, 33), **given, **options)
    assert_allclose(load(part.output), load(found.output)[30:33], atol=1e-6)


def test_a_round_outline_does_not_mislead_the_search_for_the_roll(tmp_path, rng):
    geometry = ParallelBeam3D.from_degrees(TURN / 2, 40, center=(19.5, 21.2), roll=3)
    grains = [(1, *rng.uniform(-7, 7, 3), *rng.uniform(1.5, 3, 3), 0) for _ in range(20)]
    ball = phantoms.Ellipsoids([(1, 0, 0, 0, 16, 15, 14, 0), *grains])
    np.save(path := tmp_path / "scan.npy", 0.02 * ball.sinogram(geometry))
    scan = open_scan(path, angles=geometry.angles, order="sinograms")
    found = reconstruct(scan, tmp_path / "a.npy", roll="auto", slices=slice(19, 20))
    assert found.parameters["roll"] == pytest.approx(3, abs=0.3)  # 0.07 pixels at the ball's top


WRITERS = {
    ".png": lambda path, image: path.write_bytes(imagecodecs.png_encode(image.copy())),
    ".fits": lambda path, image: fits.writeto(path, image),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("flats", "darks"), [("OpenBeam", "DarkCurrent"), ("2_bright_field", "di"), ("I0", "Darks")]
)
def test_folders_of_png_and_fits(tmp_path, suffix, flats, darks):
    views = counts(cone(TURN[::3])) + np.uint16(100)
    parts = {"Data": views, flats: 0 * views[:2] + 50100, darks: 0 * views[:2] + 100}
    for name, images in parts.items():
        (tmp_path / name).mkdir()
        for k, image in enumerate(images):
            WRITERS[suffix](tmp_path / name / f"x_{k}{suffix}", image)
    scan = open_scan(tmp_path, angles="0:360")
    assert_allclose(scan.sinograms(), BEADS.sinogram(cone(TURN[::3])), atol=1e-4)
    assert_array_equal(pickle.loads(pickle.dumps(scan)).sinograms(), scan.sinograms())
    damaged = tmp_path / f"Data/x_7{suffix}"
    damaged.write_bytes(damaged.read_bytes()[:-3000] or b"\x89PNG")
    with pytest.raises(ScanError, match=damaged.name):
        open_scan(tmp_path, angles="0:360").sinograms()


def test_the_measured_cylinder(data, tmp_path):
    if not (data / "cylinder").is_dir():
        pytest.skip("RADONOPS_TEST_DATA lacks the folder cylinder")
    lengths = {"source_distance": 308.7, "detector_distance": 457.7, "detector_pixel": 0.7405}
    options = {"angles": "0:360", "slices": slice(60, 64)} | lengths
    summary = reconstruct(data / "cylinder", tmp_path / "v.npy", **options)
    assert summary.parameters["center"] == pytest.approx(87.95, abs=0.3)
    assert (summary.parameters["sense"], summary.parameters["values"]) == (-1, "intensities")
    options["angles"] = "0:270"
    assert (
        "`angles='0:360'`"
        in reconstruct(data / "cylinder", tmp_path / "w.npy", **options).warnings[0]
    )
