import tracemalloc

import numpy as np
import pytest

from radonops import HyperbolicRadon
from radonops._runtime.cores import threads
from radonops.seismic._hyperbolic import plan
from radonops.solvers import dottest, priors, proximal
from tests.helpers import error, noise

pytestmark = pytest.mark.filterwarnings("error")

T, H, V = 0.004 * np.arange(300), 100 + 50.0 * np.arange(21), np.linspace(1500, 4500, 13)
AXES = {
    "even": (T, H, V),
    "both sides, in no order": (T, 600 * noise(35), V[np.argsort(noise(13))]),
    "repeated": (T, np.repeat(H[::5], 2), np.repeat(V[::4], 2)),
    "most curves leave the record": (T, 4 * H - 400, V / 3),
    "a late window": (T + 2.001, 3 * H, V),
    "from before the shot": (T - 0.203, H, V),
    "one offset": (T, H[9:10], V),
    "one velocity": (T, H, V[3:4]),
    "kilometres and milliseconds": (1000 * T, H / 1000, V / 1e6),
}


@pytest.fixture
def octaves(monkeypatch):
    """Small gathers take the method of large ones, for as many octaves as it can serve."""
    monkeypatch.setattr(plan, "_fourier_cost", lambda tile: 1)
    monkeypatch.setattr(plan, "MEMORY", np.inf)


def band_limited(shape, highest=0.85):
    """Noise up to that share of the Nyquist frequency, which fades at the ends of the record."""
    spectra = np.fft.rfft(noise(shape))
    spectra[:, np.fft.rfftfreq(shape[1]) > highest / 2] = 0
    distance = np.minimum(np.arange(shape[1]), np.arange(shape[1])[::-1])
    return np.fft.irfft(spectra, shape[1]) * np.sin(np.pi / 2 * np.minimum(distance / 40, 1)) ** 2


def sinc_stack(gather, t, h, v):
    """The definition, with the whole sinc."""
    arrivals = np.sqrt(t**2 + (h[:, None, None] / v[:, None]) ** 2)
    pairs = zip(arrivals, gather, strict=True)
    return sum(np.sinc((each[..., None] - t) / (t[1] - t[0])) @ trace for each, trace in pairs)


def ricker(t):
    a = (np.pi * 25 * t) ** 2
    return (1 - 2 * a) * np.exp(-a)


@pytest.mark.parametrize("axes", AXES)
def test_both_methods_give_the_sum_of_sincs(axes, request):
    t, h, v = AXES[axes]
    gather = band_limited((len(h), len(t)))
    expected, direct = sinc_stack(gather, t, h, v[::3]), HyperbolicRadon(t, h, v)
    assert not direct._transform._sums
    request.getfixturevalue("octaves")
    for R in direct, *(HyperbolicRadon(t, h, v, dtype=dtype) for dtype in ("f8", "f4")):
        assert R is direct or R._transform._sums
        stack = (R.H @ gather)[::3]
        for times in np.s_[:], np.s_[:40], np.s_[40:120]:
            assert error(stack[:, times], expected[:, times]) < 3e-3
        assert dottest(R)


@pytest.mark.parametrize("axes", ["even", "a late window", "most curves leave the record"])
def test_both_methods_agree_on_data_of_any_frequency(axes, request):
    direct = HyperbolicRadon(*AXES[axes])
    x, y = noise(direct.dims), noise(direct.dimsd)
    gather, stack = direct @ x, direct.H @ y
    request.getfixturevalue("octaves")
    R = HyperbolicRadon(*AXES[axes])
    assert error(R @ x, gather) < 3e-3
    assert error(R.H @ y, stack) < 3e-3


def test_a_large_gather_takes_octaves_in_little_memory():
    t, h, v = 0.004 * np.arange(512), 6.0 * np.arange(400), np.linspace(1500, 4500, 401)
    gather = ricker(t - np.hypot(0.9, h[:, None] / v[100])).astype("f4")
    HyperbolicRadon(t, h, v, dtype="f4").H @ gather  # compiles
    tracemalloc.start()
    R = HyperbolicRadon(t, h, v, dtype="f4", workers=2)
    stack = R.H @ gather
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert R._transform._sums
    assert peak < 20 * (gather.nbytes + stack.nbytes)
    arrivals = np.hypot(t, h[:, None, None] / v[90:111, None])
    assert (
        error(stack[90:111], ricker(arrivals - np.hypot(0.9, h / v[100])[:, None, None]).sum(0))
        < 3e-3
    )
    assert np.unravel_index(stack.argmax(), stack.shape) == (100, 225)


def test_octaves_do_not_depend_on_threads_or_on_earlier_input(octaves, monkeypatch):
    monkeypatch.setattr(threads, "SMALLEST_THREADED", 0)
    axes = T, np.linspace(0, 900, 70), np.linspace(1500, 4500, 40)
    one, three = (HyperbolicRadon(*axes, workers=workers) for workers in (1, 3))
    for a, b in (one, three), (one.H, three.H):
        x = noise(a.dims)
        expected = a @ x
        b @ np.full_like(x, np.nan)
        np.testing.assert_array_equal(b @ x, expected)


def test_late_times_in_float32_keep_their_step():
    t = 8 + 0.001 * np.arange(600)
    gather = band_limited((len(H), len(t)), 0.3)
    R = HyperbolicRadon(t.astype("f4"), 4 * H, V[:2])
    assert error(R.H @ gather, HyperbolicRadon(t, 4 * H, V[:2]).H @ gather) < 1e-3


def test_the_data_weight_is_positive_and_levels_the_spectrum():
    R = HyperbolicRadon(T[:60] + 0.4, H[:8] / 2, V[:6])
    A, Q = R.todense(), R.data_weight().todense()
    assert error(Q, Q.T) < 1e-14
    assert np.linalg.eigvalsh(Q).min() > 0
    plain, weighted = (np.linalg.eigvalsh(N) for N in (A.T @ A, A.T @ Q @ A))
    assert 0.5 < weighted[-1] < 2
    assert weighted.mean() / weighted[-1] > plain.mean() / plain[-1]


def test_a_sparse_model_separates_two_events_that_cross():
    fast, slow = (
        ricker(T - np.hypot(tau, H[:, None] / v)) for tau, v in [(0.6, 3000), (0.5, 2000)]
    )
    R = HyperbolicRadon(T, H, V)
    model = proximal(R, fast + slow, priors.L1(0.1), stop_on="data").x
    assert error(R @ (model * (V > 2400)[:, None]), fast) < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"taxis": T**1.01}, "taxis must be evenly spaced"),
        ({"taxis": T[::-1]}, "taxis must rise"),
        ({"taxis": [0, 1, np.inf]}, "taxis must be finite"),
        ({"haxis": [0, np.nan]}, "haxis must be finite"),
        ({"velocities": [1500, np.inf]}, "velocities must be finite"),
        ({"velocities": [1500, 0]}, "velocities must be greater than 0, got 0 at index 1"),
        ({"velocities": [-1500]}, "velocities must be greater than 0"),
        ({"velocities": []}, "velocities .*not empty"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        HyperbolicRadon(**{"taxis": T, "haxis": H, "velocities": V} | changes)
