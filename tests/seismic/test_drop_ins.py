"""`compat.Radon2D` and `compat.ChirpRadon2D` beside PyLops' operators of those names."""

import inspect
import math
import tracemalloc

import numpy as np
import pytest
from pylops import signalprocessing as peer

from radonops import compat
from tests.helpers import error, noise
from tests.seismic.test_tau_p import assert_agrees

pytestmark = pytest.mark.filterwarnings("error")

T, H = 0.3 + 0.004 * np.arange(75), 10.0 * np.arange(-3, 15)
# Whole numbers of samples, values just beside them, and curves that leave the record at once.
STEPS = np.r_[-50, -1, -0.37, -1e-16, 0, 0.1, 1 / 3, 1 - 1e-15, 2, 7.7]
SLOPES = STEPS * 0.004 / 10


def cubic(x, t, p):
    return t + p * x**3 / 50


def one_time_only(x, t, p):
    return math.sqrt(t) * 8 + p * np.abs(x)


def relative_to_the_first_trace(x, t, p):
    arrivals = t + p * x
    return arrivals - arrivals.min() + t


@pytest.mark.parametrize("interp", [True, False])
@pytest.mark.parametrize("centeredh", [True, False])
@pytest.mark.parametrize(
    "kind", ["linear", "parabolic", "hyperbolic", cubic, one_time_only, relative_to_the_first_trace]
)
def test_radon2d_equals_pylops(kind, centeredh, interp):
    h = H if centeredh else np.r_[H[:9], H[9:] + 3 * noise(9)]
    with np.errstate(all="ignore"):  # PyLops divides by the velocity 0
        theirs = peer.Radon2D(T, h, SLOPES, kind, centeredh, interp)
    for dtype, tolerance in ("float64", 1e-13), ("float32", 1e-6):
        ours = compat.Radon2D(T, h, SLOPES, kind, centeredh, interp, dtype=dtype)
        assert_agrees(ours, theirs, tolerance)
    np.testing.assert_array_equal(ours.table, theirs.table)
    np.testing.assert_array_equal(ours.dtable, theirs.dtable)


@pytest.mark.parametrize("kind", ["linear", "hyperbolic"])
@pytest.mark.parametrize(
    ("t", "h"), [(T[:2], H[:2]), (T[::-1], H[::-1]), (np.arange(33), np.arange(5))]
)
def test_radon2d_equals_pylops_on_unusual_axes(t, h, kind):
    slopes = np.array([-0.3, 0.5, 1, 4]) * (t[1] - t[0]) / (h[1] - h[0])
    assert_agrees(compat.Radon2D(t, h, slopes, kind), peer.Radon2D(t, h, slopes, kind), 1e-13)


@pytest.mark.parametrize("name", ["Radon2D", "ChirpRadon2D"])
def test_the_arguments_and_defaults_are_those_of_pylops(name):
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(getattr(module, name)).parameters.values()]
        for module in (compat, peer)
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Radon2D", (SLOPES,)),
        ("Radon2D", (SLOPES, "parabolic", True, True, True)),
        ("Radon2D", (SLOPES, "linear", False, False, True)),
        ("ChirpRadon2D", (1.5,)),
    ],
)
def test_the_attributes_are_those_of_pylops(name, arguments):
    ours, theirs = (getattr(module, name)(T, H, *arguments) for module in (compat, peer))
    for attribute in (key.lstrip("_") for key in vars(theirs)):
        found, expected = getattr(ours, attribute), getattr(theirs, attribute)
        if callable(expected):
            found, expected = found(2, 70), expected(2, 70)
        np.testing.assert_array_equal(found, expected, attribute)


@pytest.mark.parametrize("kind", ["linear", "hyperbolic", cubic])
def test_radon2d_stores_no_table(kind):
    axes = np.arange(200), np.arange(150), np.linspace(0.01, 1, 160)
    x = noise((160, 200))
    for _ in "compile", "measure":
        tracemalloc.start()
        R = compat.Radon2D(*axes, kind, workers=2)
        R.H @ (R @ x)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 12 * x.nbytes  # PyLops' tables take 225 times


def test_radon2d_warns_of_a_first_step_that_is_rounded():
    with pytest.warns(UserWarning, match="taxis is rounded"):
        compat.Radon2D((8 + 0.001 * np.arange(2000)).astype("f4"), H, SLOPES)
    compat.Radon2D((0.001 * np.arange(2000)).astype("f4"), H, SLOPES)


@pytest.mark.parametrize("shape", [(2, 2), (7, 20), (8, 21), (33, 16), (40, 15)])
@pytest.mark.parametrize(("dt", "dh", "pmax"), [(0.004, 10, 0.7), (-1, 2, 3), (1, -5, -1.5)])
def test_chirp_radon2d_equals_pylops(shape, dt, dh, pmax):
    arguments = dt * np.arange(shape[1]), 100 + dh * np.arange(shape[0]), pmax
    ours, theirs, y = compat.ChirpRadon2D(*arguments), peer.ChirpRadon2D(*arguments), noise(shape)
    assert_agrees(ours, theirs, 1e-11)
    assert error(ours.inverse(y), theirs.inverse(y)) < 1e-11


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("Radon2D", (T**1.1, H, SLOPES), "taxis must be evenly spaced"),
        ("Radon2D", (T, [0, 1, np.nan], SLOPES), "haxis must be finite"),
        ("Radon2D", (T, [5, 5, 6], SLOPES), "haxis must begin with two different"),
        ("Radon2D", (T, H, [np.inf]), "pxaxis must be finite"),
        ("Radon2D", (T, H, SLOPES, "cubic"), "kind must be .*'cubic'"),
        ("Radon2D", (T, H, SLOPES, lambda x, t, p: t), "kind must return one time for each"),
        ("ChirpRadon2D", (T**1.1, H, 1), "taxis must be evenly spaced"),
        ("ChirpRadon2D", (T, [0, np.inf], 1), "haxis must be finite"),
        ("ChirpRadon2D", (T, H, np.nan), "pmax"),
    ],
)
def test_bad_arguments_are_named(name, arguments, message):
    with pytest.raises((ValueError, NotImplementedError), match=message):
        getattr(compat, name)(*arguments).todense()
