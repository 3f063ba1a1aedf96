import pickle
import warnings

import numpy as np
import pytest

from radonops import AngleWeights, ParallelBeam, RadonTransform, fbp
from tests.backprojection.scenes import even


def test_is_immutable_and_hashable():
    angles = even(10)
    geometry = ParallelBeam(angles, 8)
    angles[0] = 1
    assert (geometry.angles[0], geometry.center, geometry.image_shape) == (0, 3.5, (8, 8))
    copy = pickle.loads(pickle.dumps(geometry))
    assert {geometry: 1}[copy] == 1
    assert copy != ParallelBeam(even(10), 8, center=3)
    with pytest.raises(AttributeError):
        copy.center = 2
    with pytest.raises(ValueError, match="read-only"):
        copy.angles[0] = 1


def test_degrees_given_as_radians_warn_at_the_callers_line():
    for call in (lambda a: ParallelBeam(a, 8), lambda a: fbp(np.ones((180, 8)), a)):
        with pytest.warns(UserWarning, match="degrees") as caught:
            call(np.arange(180))
        assert caught[0].filename == __file__


def test_radians_do_not_warn():
    with warnings.catch_warnings(action="error"):
        ParallelBeam(even(50, 3) + 500, 8)
        ParallelBeam(np.arange(2000) * 1.9416, 8)
        geometry = ParallelBeam.from_degrees([0, 90, 3600], 8)
    np.testing.assert_allclose(geometry.angles, [0, np.pi / 2, 20 * np.pi])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"angles": []}, r"angles.*\(0,\)"),
        ({"angles": [[0, 1]]}, r"angles.*\(1, 2\)"),
        ({"angles": [0, np.nan]}, r"angles.*index \(1,\)"),
        ({"angles": [1j]}, "angles.*complex"),
        ({"n_detectors": 0}, "n_detectors.*0"),
        ({"n_detectors": 7.5}, "n_detectors.*7.5"),
        ({"center": np.inf}, "center.*inf"),
        ({"center": 295.5}, "center.*295.5"),
        ({"image_shape": (1, 2, 3)}, r"image_shape.*\(1, 2, 3\)"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ParallelBeam(**{"angles": [0], "n_detectors": 8} | change)


def test_a_size_beyond_memory_is_refused_with_the_estimate():
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB"):
        RadonTransform(ParallelBeam([0], 10**7))
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB"):
        fbp(np.ones((2, 8)), image_shape=10**7)


def weights(degrees):
    return np.rad2deg(AngleWeights(ParallelBeam.from_degrees(degrees, 4)).weights)


@pytest.mark.parametrize(
    ("degrees", "expected"),
    [
        (range(180), [1] * 180),
        (range(181), [0.5] + [1] * 179 + [0.5]),
        (range(361), [0.25] + [0.5] * 359 + [0.25]),
        (np.arange(720.0) + 3600, [0.25] * 720),
        (range(270), [0.5] * 90 + [1] * 90 + [0.5] * 90),
        ([90, 0, 30, 130], [50, 40, 45, 45]),
        ([17], [180]),
        ([5, 5], [90, 90]),
        (range(120), [1] * 120),
        (range(-60, 61, 10), [10] * 13),
        ([*range(40), *range(90, 130)], [1] * 80),
        (np.r_[0:60, 90:100, 130:170], [1] * 110),
        (np.r_[0:10, 90:100], [1] * 20),
        (np.r_[0:120, 150], [1] * 121),
        ([*range(90), *range(90, 180, 6)], [3.5] + [1] * 89 + [3.5] + [6] * 14),
        (np.delete(np.arange(1800) / 10, [5, 6]), [0.1] * 4 + [0.2] * 2 + [0.1] * 1792),
    ],
)
def test_angle_weights(degrees, expected):
    np.testing.assert_allclose(weights(degrees), expected, rtol=1e-8)


def test_angle_weights_survive_rounding_and_random_angles(rng):
    angles = np.linspace(0, 2 * np.pi, 721, dtype="f4")
    np.testing.assert_allclose(weights(np.rad2deg(angles.astype("f8")))[1:-1], 0.25, rtol=1e-3)
    for count in (50, 200, 1000):
        assert weights(rng.uniform(0, 360, count)).sum() == pytest.approx(180)
