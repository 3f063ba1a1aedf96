"""The geometry that a run is given or finds: the tilt, the source's row, and `Summary.geometry`."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from radonops import ConeBeam, ParallelBeam3D, RadonTransform, fbp, phantoms
from radonops.scans import bin_sinograms, open_scan, reconstruct
from radonops.scans._steps import calibration
from tests.helpers import error
from tests.scans.simulated import exchange, load, refusal, run

DEGREES, SHAPE = np.arange(48) * 7.5, (26, 32)
PLACES = np.random.default_rng(8).uniform(-1, 1, (9, 3)) * [8, 8, 3]
BEADS = phantoms.Gaussians3D([(0.05, *place, 1.7) for place in PLACES])
CONE = {"source_distance": 80, "pixel_size": 1}


def beam(is_cone, shape=SHAPE, **options):
    if not is_cone:
        return ParallelBeam3D.from_degrees(DEGREES, shape, **options)
    lengths = {"source_distance": 80, "detector_distance": 80}
    return ConeBeam.from_degrees(DEGREES, shape, **lengths, **options)


def scan_of(folder, geometry, sample=BEADS):
    views = sample.sinogram(geometry).astype("f4").swapaxes(0, 1)
    path = exchange(folder / "a.h5", [views], DEGREES)
    return open_scan(path, values="line-integrals", axis="vertical")


@pytest.mark.parametrize(
    ("is_cone", "method"), [(True, "bst"), (False, "fourier"), (True, "fourier")]
)
def test_laminography_gives_what_fbp_gives_in_any_slab(tmp_path, monkeypatch, is_cone, method):
    monkeypatch.setattr(
        calibration.Tilt, "wanted", False
    )  # nothing is left to find, and its check is slow
    geometry = beam(is_cone, tilt=30, center=(12.5, 16.2), image_shape=(26, 32, 32))
    scan, options = scan_of(tmp_path, geometry), {"tilt": 30, "center": 16.2, "sense": 1}
    options |= {"method": method} | (CONE if is_cone else {})
    whole = reconstruct(scan, tmp_path / "a.npy", **options)
    assert not whole.warnings
    assert error(load(whole.output), fbp(scan.sinograms(), geometry, method=method)) < 2e-3
    part = reconstruct(scan, tmp_path / "b.npy", slices=slice(14, 16), **options)
    assert error(load(part.output), load(whole.output)[14:16]) < 5e-3


def test_the_command_finds_the_tilt_and_the_centre(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(calibration, "_TILTS", (0, 30, -30))  # fewer first guesses, for speed
    scan = scan_of(tmp_path, beam(False, tilt=-27, center=(12.5, 16.2)))
    printed = run(capsys, "recon", scan.path, "-o", tmp_path / "v.npy", "--tilt", "auto")
    found = [
        float(re.search(rf"^{name} +([-\d.]+)", printed, re.M)[1]) for name in ("tilt", "center")
    ]
    assert found == [pytest.approx(-27, abs=0.5), pytest.approx(16.2, abs=0.15)]


def test_a_wrong_tilt_does_not_pass_in_silence(tmp_path):
    scan = scan_of(tmp_path, beam(True, tilt=30))
    assert "`tilt`" in reconstruct(scan, tmp_path / "a.npy", **CONE).warnings[0]
    wrong = reconstruct(scan, tmp_path / "b.npy", tilt=22, center=15.5, sense=1, **CONE)
    better = re.search(r"but ([\d.]+) fits better: .*%.*%", wrong.warnings[0])
    assert float(better[1]) == pytest.approx(30, abs=1)


@pytest.mark.parametrize(("angles", "tilt"), [("0:270", 0), ("0:720", 0), ("0:270", 30)])
def test_wrong_angles_of_a_cone_do_not_pass_in_silence(tmp_path, angles, tilt):
    wide = phantoms.Gaussians3D([(0.05, *place, 2.5) for place in PLACES * [2, 2, 1]])
    path = scan_of(tmp_path, beam(True, tilt=tilt), BEADS if tilt else wide).path
    options = {"tilt": tilt, "center": 15.5, "sense": 1, "slices": slice(12, 13)} | CONE
    said = reconstruct(path, tmp_path / "v.npy", angles=angles, **options).warnings
    assert "`angles='0:360'`" in said[0]


@pytest.mark.parametrize("is_cone", [False, True])
def test_a_wide_board_without_its_tilt_does_not_pass_in_silence(tmp_path, rng, is_cone):
    board = phantoms.Gaussians3D([(0.05, x, y, 0, 1.7) for x, y in rng.uniform(-35, 35, (90, 2))])
    scan, options = scan_of(tmp_path, beam(is_cone, tilt=30), board), CONE if is_cone else {}
    said = reconstruct(scan, tmp_path / "v.npy", slices=slice(12, 13), **options).warnings
    assert "`tilt` for laminography" in said[0]


def test_a_wrong_roll_of_laminography_does_not_pass_in_silence(tmp_path):
    scan = scan_of(tmp_path, beam(False, tilt=25, roll=-3))
    said = reconstruct(scan, tmp_path / "v.npy", tilt=25, roll=3, center=15.5, sense=1).warnings
    better = re.search(r"roll was taken as 3 degrees, but ([-\d.]+) fits better", said[0])
    assert float(better[1]) == pytest.approx(-3, abs=0.5)


def test_a_layered_sample_with_its_true_roll_gets_no_warning(tmp_path, rng):
    layers = [(0.03, 1, -1, z, *rng.uniform(7, 13, 2), 1.5, z) for z in range(-10, 11, 5)]
    scan = scan_of(tmp_path, beam(True, roll=6), phantoms.Ellipsoids(layers))
    assert not reconstruct(scan, tmp_path / "v.npy", roll=6, center=15.5, sense=1, **CONE).warnings


def test_a_source_given_by_options_counts_when_the_span_is_found(tmp_path, rng):
    tall = phantoms.Gaussians3D([(0.05, *x, 1.7) for x in rng.uniform(-10, 10, (40, 3))])
    geometry = ConeBeam.from_degrees(DEGREES, SHAPE, source_distance=36, detector_distance=36)
    path = exchange(tmp_path / "a.h5", [tall.sinogram(geometry).swapaxes(0, 1)], None)
    options = {"source_distance": 36, "pixel_size": 1, "slices": slice(12, 13)}
    summary = reconstruct(path, tmp_path / "v.npy", **options)
    assert_allclose(np.rad2deg(summary.geometry.angles), DEGREES)
    assert not summary.warnings
    assert "180 degrees" not in str(summary)
    assert reconstruct(path, tmp_path / "v.npy", resume=True, **options).resumed == 1


def test_the_row_of_the_source_is_found(tmp_path):
    scan = scan_of(tmp_path, beam(True, center=(8.5, 15.5)))
    summary = reconstruct(scan, tmp_path / "v.npy", center_row="auto", sense=1, **CONE)
    assert (summary.parameters["center_row"], summary.warnings) == (pytest.approx(8.5, abs=1), [])


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (beam(False, center=(12.5, 14.7)), {"slices": slice(5, 21), "region": "2:30,3:"}),
        (beam(False, (1, 32)), {}),
        (beam(True, (1, 32)), CONE),
        (beam(True, center=(10, 16.2)), CONE | {"center_row": 10, "slices": slice(2, 20)}),
        (beam(True, roll=3), CONE | {"roll": 3}),
        (beam(True), {"source_distance": 40, "pixel_size": 0.5, "bin": 2}),
    ],
)
def test_the_summarys_geometry_projects_the_volume_to_the_data(tmp_path, geometry, options):
    scan = scan_of(tmp_path, geometry)
    summary = pickle.loads(pickle.dumps(reconstruct(scan, tmp_path / "v.npy", **options)))
    R, factor = RadonTransform(summary.geometry), options.get("bin", 1)
    data = bin_sinograms(scan.sinograms(), factor).reshape(R.dimsd)
    assert error(R @ load(summary.output).reshape(R.dims), data) < (0.1 if factor == 1 else 0.2)


def test_the_centre_is_that_of_the_middle_row_in_any_slab(tmp_path, rng):
    beads = [(0.05, *rng.uniform(-12, 12, 2), z, 2, 2, 5, 0) for z in np.repeat([-32, 7], 8)]
    geometry = beam(False, (100, 48), center=(49.5, 22.3), roll=2)
    scan = scan_of(tmp_path, geometry, phantoms.Ellipsoids(beads))
    whole = reconstruct(scan, tmp_path / "a.npy")
    part = reconstruct(scan, tmp_path / "b.npy", slices=slice(55, 58))
    assert whole.parameters["center"] == pytest.approx(22.3, abs=0.3)
    assert_allclose(load(part.output), load(whole.output)[55:58], atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--tilt 90", "from -85 to 85"),
        ("--tilt 30 --sweep 14:16:1", "no row is a sinogram"),
        ("--tilt 30 --method logpolar", "no tilt"),
        ("--center-row 9", "needs a cone beam"),
        ("--sense 0", "1 or -1"),
    ],
)
def test_refusals_give_the_reason(tmp_path, capsys, flags, reason):
    scan = scan_of(tmp_path, beam(False)).path
    assert reason in refusal(capsys, "recon", scan, "-o", tmp_path / "v.tif", *flags.split())
