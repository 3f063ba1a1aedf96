import inspect

import numpy as np
import pytest
from pylops.signalprocessing import FourierRadon3D

from radonops import TauP3D
from tests.helpers import error, noise
from tests.seismic.test_tau_p import assert_agrees, ricker

pytestmark = pytest.mark.filterwarnings("error")

T = 0.5 + 0.004 * np.arange(14)
SHORT = np.array([-0.3, 0.1, 1.0]), np.array([-0.02, 0.03])  # offsets and slownesses
LONG = np.linspace(-0.5, 1, 33), np.linspace(-0.03, 0.02, 36)  # these take the fractional FT
FEW_OFFSETS = SHORT[0][:2], LONG[1][::5]


def axes(y, x):
    return T, y[0], x[0], y[1], x[1]


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 2e-5)])
@pytest.mark.parametrize(
    ("y", "x", "options"),
    [
        (SHORT, LONG, (20,)),
        (LONG, SHORT, (21, (2, 9), ("linear", "parabolic"))),
        (SHORT, FEW_OFFSETS, (14, None, ("parabolic", "linear"))),
        (FEW_OFFSETS, SHORT, (32, (0, 5), ("parabolic", "parabolic"))),
    ],
)
def test_equals_pylops(y, x, options, dtype, tolerance):
    arguments = *axes(y, x), *options
    assert_agrees(TauP3D(*arguments, dtype=dtype), FourierRadon3D(*arguments), tolerance)


def test_arguments_and_attributes_are_those_of_pylops():
    ours, theirs = (inspect.signature(make).parameters for make in (TauP3D, FourierRadon3D))
    assert list(ours)[: len(theirs)] == list(theirs)
    arguments = *axes(SHORT, LONG), 20, (1, 9), ("parabolic", "linear")
    ours, theirs = TauP3D(*arguments), FourierRadon3D(*arguments)
    for name in (name.lstrip("_") for name in vars(theirs) if "matvec" not in name):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)


def test_a_plane_wave_moves_out_and_never_wraps_around():
    t, (h, p) = 0.004 * np.arange(100), LONG
    R = TauP3D(t, h, h, 9 * p, 8 * p)
    model = np.zeros(R.dims)
    model[0, 2] = ricker(t - 0.15)
    delays = 9 * p[0] * h[:, None] + 8 * p[2] * h
    assert np.abs(R @ model - ricker(t - 0.15 - delays[..., None])).max() < 1e-10


def test_the_data_weight_is_positive_and_levels_the_norm():
    h, p = np.linspace(0, 1, 5), np.linspace(-0.01, 0.01, 4)
    R = TauP3D(T, h, h, p, p)
    A, Q = R.todense(), R.data_weight().todense()
    assert error(Q, Q.T) < 1e-14
    assert np.linalg.eigvalsh(Q).min() > 0
    plain, weighted = (np.linalg.eigvalsh(N) for N in (A.T @ A, A.T @ Q @ A))
    assert 0.5 < weighted[-1] < 2
    assert weighted.mean() / weighted[-1] > 2 * plain.mean() / plain[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"taxis": T + 1e-4 * noise(14)}, "taxis must be evenly spaced"),
        *(({name: [0, np.nan]}, f"{name} must be finite") for name in ("hyaxis", "hxaxis")),
        *(({name: [np.inf]}, f"{name} must be finite") for name in ("pyaxis", "pxaxis")),
        ({"kind": "linear"}, "kind must be a tuple of two"),
        ({"kind": ("linear", "cubic")}, "kind .*'cubic'"),
        ({"nfft": 13}, "nfft .* 14 samples"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    names = "taxis", "hyaxis", "hxaxis", "pyaxis", "pxaxis"
    with pytest.raises(ValueError, match=message):
        TauP3D(**dict(zip(names, axes(SHORT, SHORT), strict=True)) | changes)
