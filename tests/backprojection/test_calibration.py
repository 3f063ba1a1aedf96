"""`calibrate`, on closed forms with 2% noise and on a measured cone beam."""

import math
import pickle
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest

from radonops import ConeBeam, FanBeam, ParallelBeam, ParallelBeam3D, calibrate, fbp, phantoms
from tests.helpers import noise

TURN, DEGREE = np.arange(120) * np.pi / 60, math.radians(1)
LENGTHS = {"source_distance": 183, "detector_distance": 366, "detector_spacing": 2}
PARALLEL, FAN = ParallelBeam(TURN / 2, 96), FanBeam(TURN, 96, **LENGTHS)
CONE = ConeBeam(TURN[::3], 32, **LENGTHS)  # it spans 10°
SLICES = {
    "half turn": PARALLEL,
    "offset detector": ParallelBeam(TURN, 60, center=14),
    "fan": FAN,
    "short curved fan": replace(FAN, angles=1 - TURN * 0.6, curved=True),
}


def grains(geometry):
    rng = np.random.default_rng(7)
    if len(geometry.image_shape) == 2:
        places, sizes = rng.uniform(-22, 22, (40, 2)), rng.uniform(2, 5, (40, 3))
        return phantoms.Ellipses(np.column_stack([np.ones(40), places, sizes]))
    places = rng.uniform(-1, 1, (50, 3)) * [7, 7, 2 if geometry.tilt else 12]
    sizes = rng.uniform(1, 2, (50, 4))
    return phantoms.Ellipsoids(np.column_stack([np.ones(50), places, sizes]))


def measured(geometry, sample=None):
    data = (sample or grains(geometry)).sinogram(geometry)
    return data + 0.02 * data.max() * noise(data.shape)


def assert_near(miss, error, bound):
    """The miss is within the bound, and the estimated error neither hides nor inflates it."""
    assert abs(miss) < bound
    assert abs(miss) / 4 < error < bound


def rms_without_movement(miss, angles):
    waves = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.sqrt(np.mean((miss - waves @ np.linalg.lstsq(waves, miss, rcond=None)[0]) ** 2))


@pytest.mark.parametrize("name", SLICES)
def test_the_centre_of_a_slice(name):
    true = replace(guess := SLICES[name], center=SLICES[name].center - 5.3)
    result = calibrate(measured(true), guess)
    assert_near(result.geometry.center - true.center, result.errors["center"], 0.15)
    assert replace(result.geometry, center=guess.center) == guess


@pytest.mark.parametrize("seed", range(8))
def test_the_centre_of_half_a_turn_of_a_wide_sample(seed):
    """Only the two ends of the scan show the axis, and other centres fit nearly as well."""
    rng, guess = np.random.default_rng(seed), ParallelBeam(TURN / 2, 192)
    places, sizes = rng.uniform(-130, 130, (120, 2)), rng.uniform(3, 12, (120, 3))
    sample = phantoms.Ellipses(np.column_stack([rng.choice([-1, 1, 2], 120), places, sizes]))
    true = replace(guess, center=guess.center + (-1) ** seed * 4.8)
    result = calibrate(measured(true, sample), guess)
    assert_near(result.geometry.center - true.center, result.errors["center"], 0.15)


@pytest.mark.parametrize("name", ["half turn", "fan"])
def test_the_shifts_of_a_slice(name):
    true = replace(guess := SLICES[name], shifts=noise(120, seed=1))
    result = calibrate(measured(true), guess, "shifts")
    miss = rms_without_movement(result.geometry.shifts - true.shifts, guess.angles)
    assert_near(miss, result.errors["shifts"], 0.15)


def test_the_centre_and_the_shifts_of_a_stack():
    true = replace(FAN, center=50, shifts=(shifts := noise(120, seed=1)) - shifts.mean())
    result = calibrate([measured(true)] * 5, FAN, ["center", "shifts"])
    assert result.geometry.center == pytest.approx(50, abs=0.15)
    assert rms_without_movement(result.geometry.shifts - true.shifts, TURN) < 0.15


def test_angles():
    true = replace(FAN, angles=TURN + DEGREE * noise(120, seed=1))
    result = calibrate(measured(true), FAN, "angles")
    assert_near(np.std(result.geometry.angles - true.angles), result.errors["angles"], 0.3 * DEGREE)
    assert result.geometry.angles.mean() == pytest.approx(TURN.mean())


def test_the_centre_and_the_roll_of_a_cone():
    true = replace(CONE, center=(20.6, 10.8), roll=2 * DEGREE)
    result = calibrate(measured(true), CONE, ("center", "roll"))
    row, column = np.subtract(result.geometry.center, true.center)
    assert_near(row, result.errors["center"][0], 2)
    assert_near(column, result.errors["center"][1], 0.15)
    assert_near(result.geometry.roll - true.roll, result.errors["roll"], 0.1 * DEGREE)


def test_the_tilt_of_laminography():
    guess = ParallelBeam3D(TURN[::3], (20, 28), tilt=30 * DEGREE)
    result = calibrate(measured(replace(guess, tilt=34 * DEGREE)), guess, "tilt")
    assert_near(result.geometry.tilt - 34 * DEGREE, result.errors["tilt"], 0.5 * DEGREE)


def test_the_shifts_of_a_cone():
    true = replace(CONE, shifts=noise((40, 2), seed=1))
    result = calibrate(measured(true), CONE, "shifts")
    rows, columns = (result.geometry.shifts - true.shifts).T
    for miss in rows.std(), rms_without_movement(columns, CONE.angles):
        assert_near(miss, result.errors["shifts"], 0.15)


@pytest.mark.parametrize(("center", "level"), [((11.3, 10.7), 0.02), ((10.5, 10.5), 0)])
def test_a_ball_tells_its_column_but_not_the_roll_or_the_row(center, level):
    guess = ConeBeam(TURN[::4], 20, **LENGTHS)
    true = replace(guess, center=center, roll=2 * DEGREE)
    data = phantoms.Ellipsoids([[1, 0, 0, 0, 6, 6, 6, 0]]).sinogram(true)
    result = calibrate(data + level * data.max() * noise(data.shape), guess, ("center", "roll"))
    assert result.errors["roll"] == result.errors["center"][0] == math.inf
    assert (result.geometry.roll, result.geometry.center[0]) == (0, 9.5)
    assert result.geometry.center[1] == pytest.approx(center[1], abs=0.15)


def test_a_disc_does_not_tell_the_angles():
    result = calibrate(measured(PARALLEL, phantoms.disc(30)), PARALLEL, "angles")
    assert (result.errors, result.geometry) == ({"angles": math.inf}, PARALLEL)


def test_with_nothing_free_the_misfit_ranks_geometries():
    data = measured(FAN)
    right = calibrate(data, FAN, ())
    assert (right.geometry, right.errors) == (FAN, {})
    assert pickle.loads(pickle.dumps(right)) == right
    for change in {"center": 49}, {"angles": TURN / 2}, {"angles": -TURN}:
        assert 2 * right.misfit < calibrate(data, replace(FAN, **change), ()).misfit < 1
    found = calibrate(data, FAN, "shifts")
    assert found.misfit == pytest.approx(calibrate(data, found.geometry, ()).misfit)


def test_free_vectors_have_a_misfit():
    data, reverse = measured(CONE), replace(CONE, angles=-CONE.angles)
    right, wrong = (ConeBeam.from_vectors(g.vectors, 32, image_shape=32) for g in (CONE, reverse))
    assert 2 * calibrate(data, right, ()).misfit < calibrate(data, wrong, ()).misfit
    with pytest.raises(ValueError, match="from_vectors has no 'roll'"):
        calibrate(data, right, "roll")


@pytest.mark.parametrize("scale", [1e-30, -1, 1e30])
def test_the_scale_of_the_data_and_the_units_change_nothing(scale):
    data = measured(replace(PARALLEL, center=45))
    metres = replace(PARALLEL, pixel_size=1e-6, detector_spacing=1e-6, image_shape=8)
    expected = calibrate(data, PARALLEL).geometry.center
    assert calibrate(scale * data, metres).geometry.center == pytest.approx(expected, abs=0.01)


def test_bad_input_is_refused():
    data = measured(PARALLEL)
    holed = np.where(np.arange(96) == 7, np.nan, data)
    for arguments, kind, words in [
        ((data, PARALLEL, "roll"), ValueError, "among 'center', 'shifts', 'angles'"),
        ((data, PARALLEL, None), TypeError, "a name or a list of names"),
        ((data.T, PARALLEL), ValueError, "the order of the axes"),
        ((data * 1j, PARALLEL), TypeError, "must be real"),
        ((holed, PARALLEL), ValueError, "detector 7"),
        ((0 * data, PARALLEL), ValueError, "show no sample"),
        ((data[::30], PARALLEL[::30]), ValueError, "at least 8 views"),
        ((data, TURN), TypeError, "geometry"),
    ]:
        with pytest.raises(kind, match=words):
            calibrate(*arguments)


def test_the_measured_cylinder_is_sharp_at_both_ends(data):
    if not (data / "cylinder").is_dir():
        pytest.skip("RADONOPS_TEST_DATA lacks the folder cylinder")
    degrees = np.arange(0, 360, 2)
    frames = np.array([imagecodecs.imread(data / f"cylinder/Projection{k}.png") for k in degrees])
    views = -np.log(frames / 48700, dtype="f4").transpose(2, 0, 1)
    lengths = {"source_distance": 308.7, "detector_distance": 457.7, "detector_spacing": 0.7405}
    guess = ConeBeam.from_degrees(-degrees, 175, pixel_size=0.5, **lengths)
    found = calibrate(views, guess, ("center_column", "roll")).geometry
    assert found.center[1] == pytest.approx(87.95, abs=0.15)

    def contrast(roll, z):
        """That of the lattice inside the cylinder. Two slabs share it, but not their noise."""
        slab = replace(found, roll=roll, image_shape=(12, 64, 64), origin=(0, 0, z))
        return np.cov(fbp(views, slab, circle=False).reshape(2, 6, -1).mean(axis=1))[0, 1]

    for z in -28, 28:
        others = [contrast(found.roll + change * DEGREE, z) for change in (-0.8, 0.8)]
        assert contrast(found.roll, z) > max(others)


@pytest.mark.parametrize("degrees", [-85, -70, 70, 85])
def test_a_steep_tilt_near_the_source_can_be_scored(rng, degrees):
    """The grid that `calibrate` makes for itself must stay clear of the source."""
    lengths = {"source_distance": 30, "detector_distance": 30, "image_shape": (1, 8, 8)}
    guess = ConeBeam.from_degrees(range(0, 360, 15), (40, 24), center=(4, 11.5), **lengths)
    data = 5 + rng.random(guess.sinogram_shape)
    assert 0 < calibrate(data, replace(guess, tilt=np.radians(degrees)), ()).misfit < 1
