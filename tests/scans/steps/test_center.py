import numpy as np
import pytest

from radonops import ParallelBeam, phantoms
from radonops.scans import find_center, open_scan, reconstruct
from tests.helpers import error
from tests.scans.simulated import CENTER, integrals, load, volume

HALF, FULL = np.arange(400) * 0.45, np.arange(600) * 0.6
SCANS = {  # degrees, the axis on 400 detector pixels, and the size of the head
    "half a turn": (HALF, 211.3, 300),
    "with its end point": (np.linspace(-90, 90, 401), 190.75, 300),
    "backwards": (-HALF, 199.5, 300),
    "shuffled": (np.random.default_rng(0).permutation(HALF), 220.0, 300),
    "golden angles": (np.arange(400) * 111.2461 % 180, 205.4, 300),
    "small sample far off the middle": (HALF, 95.6, 150),
    "sample wider than the detector": (HALF, 208.2, 650),
    "three quarters of a turn": (FULL[:450], 181.1, 300),
    "missing wedge": (HALF[:330], 215.6, 300),
    "a gap in the middle": (np.delete(HALF, np.s_[120:190]), 188.8, 650),
    "a gap at the end, and a wide sample": (HALF[:397], 208.2, 650),
    "a tilt series": (np.arange(-60, 61, 2), 215.6, 300),
    "half a turn in the left eighth": (HALF, 37.4, 70),
    "half a turn in the right eighth": (HALF, 355.2, 80),
    "a little over half a turn": (FULL[:340], 40.6, 600),
    "full turn with a gap": (np.delete(FULL, np.s_[100:220]), 30.2, 700),
    "golden angles on a full turn": (np.arange(500) * 137.5078 % 360, 350.6, 600),
    "full turn": (FULL, 188.4, 300),
    "full turn with its end point": (np.linspace(0, 360, 459), 230.9, 300),
    "axis at the left edge": (FULL, 22.3, 700),
    "axis at the right edge": (FULL, 361.7, 700),
}


@pytest.mark.parametrize("name", SCANS)
def test_to_half_a_pixel_with_noise_and_stripes(rng, name):
    degrees, center, size = SCANS[name]
    geometry = ParallelBeam.from_degrees(degrees, 400, center=center)
    sinogram = phantoms.poisson_noise(phantoms.shepp_logan(size).sinogram(geometry), 3000)
    sinogram += rng.normal(0, 0.003 * sinogram.max(), 400)
    assert abs(find_center(sinogram, geometry.angles) - center) < 0.5


def discs(table, degrees, center, width=256):
    """The line integrals of discs, given as (value, x, y, radius)."""
    a, t = np.deg2rad(degrees)[:, None], np.arange(width) - center
    return sum(
        2 * value * np.sqrt(np.maximum(r**2 - (t - x * np.cos(a) - y * np.sin(a)) ** 2, 0))
        for value, x, y, r in table
    )


def grains(rng, value, reach, radius):
    return [(value, x, y, radius) for x, y in rng.uniform(-reach, reach, (40, 2))]


def test_a_background_that_changes_with_the_tilt():
    tilts = np.arange(-54, 67, 3)
    film = 0.2 / np.cos(np.deg2rad(tilts))[:, None] * np.linspace(0.9, 1.1, 256)
    sinogram = discs([(0.01, -12, 20, 50), (0.02, 5, 30, 8)], tilts, 117.4) + film
    assert abs(find_center(sinogram, np.deg2rad(tilts)) - 117.4) < 0.2


@pytest.mark.parametrize("center", [19.6, 228.2])
def test_the_rim_of_a_centred_cylinder_is_no_mirror(rng, center):
    sinogram = discs([(0.003, 2, -3, 190), *grains(rng, 0.001, 120, 3)], FULL, center)
    assert abs(find_center(sinogram, np.deg2rad(FULL)) - center) < 0.2


@pytest.mark.parametrize("degrees", [HALF, FULL])
def test_a_sample_that_looks_the_same_from_every_side(degrees):
    sinogram = discs([(0.01, 0, 0, 90), (-0.01, 0, 0, 80)], degrees, 120.3)
    assert abs(find_center(sinogram, np.deg2rad(degrees)) - 120.3) < 0.2


def test_a_small_sample_that_crosses_the_seam_fast():
    degrees = np.arange(90) * 2  # it moves by 3.5 pixels from the last view to the first
    assert abs(find_center(discs([(0.1, 5, 100, 8)], degrees, 130.8)) - 130.8) < 0.2


@pytest.mark.parametrize("span", [100, 130, 160, 172])
def test_a_wide_sample_in_a_short_scan_is_right_or_doubted(rng, span, recwarn):
    degrees = np.linspace(0, span, 200)
    sinogram = discs([(0.002, 0, 0, 260), *grains(rng, 0.002, 150, 12)], degrees, 141.7)
    assert abs(find_center(sinogram, np.deg2rad(degrees)) - 141.7) < 0.5 or recwarn.list


def test_a_thin_wire_is_no_stripe():
    degrees = np.arange(120)
    assert (
        abs(find_center(discs([(0.2, 40, 70, 2)], degrees, 131), np.deg2rad(degrees)) - 131) < 0.2
    )


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_sample_between_the_sample_rows(rng, tmp_path, noise):
    sinograms = rng.normal(0, noise, (41, 90, 64))
    sinograms[13:17] += integrals(4)
    np.save(tmp_path / "a.npy", sinograms)
    scan = open_scan(tmp_path / "a.npy", order="sinograms", values="line-integrals")
    summary = reconstruct(scan, tmp_path / "a.tif")
    assert abs(summary.parameters["center"] - CENTER) < 0.2
    assert "`center`" not in str(summary.warnings)


@pytest.mark.parametrize("span", [2, np.pi, 2 * np.pi])
def test_noise_alone_is_doubted(rng, span):
    for _ in range(10):
        with pytest.warns(UserWarning, match="do not show where|is uncertain"):
            find_center(rng.normal(size=(100, 128)), np.arange(100) * span / 100)


def test_degrees_are_doubted():
    sinogram = discs([(1, 0, 0, 70), (1, 30, 20, 20)], HALF, 131.3)
    with pytest.warns(UserWarning) as caught:
        find_center(sinogram, HALF)
    assert "looks like degrees" in str(caught[0].message)


def test_a_doubt_names_the_flag_that_settles_it(rng, tmp_path):
    degrees = np.arange(-50, 51, 2)
    sinogram = discs([(0.002, 0, 0, 260), *grains(rng, 0.002, 150, 12)], degrees, 141.7)
    np.save(tmp_path / "a.npy", sinogram)
    scan = open_scan(tmp_path / "a.npy", angles=np.deg2rad(degrees), values="line-integrals")
    assert "`center`" in str(reconstruct(scan, tmp_path / "a.tif").warnings)
    assert "`center`" not in str(reconstruct(scan, tmp_path / "b.tif", center=141.7).warnings)


def test_an_offset_axis_with_a_gap_still_gives_the_wide_field(tmp_path):
    degrees = np.arange(0, 352.5, 0.5)
    np.save(tmp_path / "a.npy", integrals(1, degrees, 9.3, scale=2))
    scan = open_scan(tmp_path / "a.npy", angles=np.deg2rad(degrees), values="line-integrals")
    summary = reconstruct(scan, tmp_path / "a.tif")
    assert error(load(summary.output), volume(1, summary.shape[1], scale=2)) < 0.05
    assert "8 degrees of the full turn are missing" in str(summary.warnings)


def test_many_views_of_a_wide_detector():
    geometry = ParallelBeam.from_degrees(np.arange(1500) * 0.12, 2048, center=1100.3)
    sinogram = phantoms.poisson_noise(phantoms.shepp_logan(1700).sinogram(geometry), 3000)
    assert abs(find_center(sinogram) - 1100.3) < 0.5


@pytest.mark.parametrize(
    ("sinogram", "cause"),
    [(np.ones((20, 20)), "blank"), (np.eye(4), "at least 8"), (np.full((9, 9), np.nan), "finite")],
)
def test_refusals(sinogram, cause):
    with pytest.raises(ValueError, match=cause):
        find_center(sinogram)
