import pickle
import warnings

import numpy as np
import pytest

from radonops import ParallelBeam, RadonTransform, choose_lam, fbp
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


def test_shifts_and_origin_count_in_equality_and_in_pickles():
    moved = ParallelBeam(even(3), 8, shifts=[1, 0, 2], origin=(0, 1))
    assert pickle.loads(pickle.dumps(moved)) == moved != ParallelBeam(even(3), 8, origin=(0, 1))
    assert ParallelBeam(even(3), 8, shifts=np.zeros(3)) == ParallelBeam(even(3), 8)


@pytest.mark.parametrize("views", [slice(1, None, 2), [3, 1, -1], np.arange(6) % 3 == 0])
def test_views_are_selected_as_in_the_sinogram(views):
    options = {"center": 3, "image_shape": (4, 5), "origin": (1, 2)}
    geometry, shifts = ParallelBeam(even(6), 8, shifts=range(6), **options), np.arange(6)
    assert geometry[views] == ParallelBeam(even(6)[views], 8, shifts=shifts[views], **options)


@pytest.mark.parametrize("views", [slice(0), [6], [True, False], [0.5], (0, 1), [[0, 1]]])
def test_bad_views_are_refused(views):
    with pytest.raises((IndexError, ValueError), match="views"):
        ParallelBeam(even(6), 8)[views]


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        (np.arange(180), "like degrees"),
        (np.arange(0, 1440, 8), "like degrees"),
        (np.arange(180) * 111.246, "like degrees"),
        *[(np.deg2rad(even(n, turns)), "twice") for n in (12, 120, 900) for turns in (0.3, 0.5, 1)],
        (np.deg2rad(np.linspace(0, 2 * np.pi, 181)), "twice"),
    ],
)
def test_an_implausible_span_warns_once_at_the_callers_line(angles, message):
    stack = np.ones((2, len(angles), 8))
    for call in (
        lambda: ParallelBeam(angles, 8),
        lambda: choose_lam(stack, angles),
        lambda: fbp(stack, angles, center=[3, 4], lam="auto"),
    ):
        with pytest.warns(UserWarning, match=message) as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]


def test_from_degrees_doubts_its_span_too():
    with pytest.warns(UserWarning, match="they are radians"):
        ParallelBeam.from_degrees(even(200), 8)
    with pytest.warns(UserWarning, match="degrees twice"):
        ParallelBeam.from_degrees(np.rad2deg(np.arange(180)), 8)


def test_sound_angles_do_not_warn():
    with warnings.catch_warnings(action="error"):
        ParallelBeam(even(50, 3) + 500, 8)
        for count in (100, 2000):
            ParallelBeam(np.arange(count) * 1.9416, 8)
            ParallelBeam.from_degrees(np.arange(count) * 137.508, 8)
        ParallelBeam(even(3200)[100:140], 8)
        ParallelBeam.from_degrees(np.linspace(-7.5, 7.5, 15), 8)
        ParallelBeam.from_degrees(np.arange(0, 3600, 0.5), 8)
        fbp(np.ones((10, 8)), ParallelBeam(np.sqrt(even(900)), 8)[400:410], lam="auto")
        geometry = ParallelBeam.from_degrees([0, 90, 3600], 8)
    np.testing.assert_allclose(geometry.angles, [0, np.pi / 2, 20 * np.pi])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"angles": []}, r"angles.*\(0,\)"),
        ({"angles": [[0, 1]]}, r"angles.*\(1, 2\)"),
        ({"angles": [0, np.nan]}, r"angles.*index \(1,\)"),
        ({"angles": [1j]}, "angles.*complex"),
        ({"shifts": [1, 2]}, "2 shifts.*1 angles"),
        ({"shifts": [np.inf]}, "shifts.*inf"),
        ({"shifts": 2.0}, r"shifts.*shape \(\)"),
        ({"origin": (1, 2, 3)}, r"origin.*\(1, 2, 3\)"),
        ({"origin": (0, np.nan)}, "origin.*nan"),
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
