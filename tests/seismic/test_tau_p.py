import inspect
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pyproximal
import pytest
import scipy.sparse.linalg
from pylops.signalprocessing import FourierRadon2D, Patch2D, patch2d_design

from radonops import TauP
from radonops.seismic._tau_p.even import EvenSums
from radonops.solvers import dottest, proximal, tikhonov
from tests.helpers import error, noise

pytestmark = pytest.mark.filterwarnings("error")

T = 0.5 + 0.004 * np.arange(50)
H, P = np.linspace(-300, 900, 37), np.linspace(-4e-4, 6e-4, 70)
AXES = {
    "even": (H, P),
    "more offsets": (np.linspace(50, 900, 66), P[:32]),
    "descending": (H[::-1], P),
    "uneven offsets": (H + 9 * noise(37), P),
    "nearly even offsets": (H + 1e-6 * noise(37), P),
    "uneven slownesses": (H, P * (1 + 0.1 * noise(70))),
    "even squares": (np.sqrt(H + 300) * 30, P),
    "equal offsets": (np.full(33, 200.0), P),
    "integer offsets": (25 * np.arange(35), P),
    "float32 axes": (H.astype("f4"), P.astype("f4")),
    "few": (H[:2], P[:1]),
}


def assert_agrees(ours, theirs, tolerance):
    x, y = noise(ours.dims, ours.dtype), noise(ours.dimsd, ours.dtype)
    assert error(ours @ x, theirs @ x) < tolerance
    assert error(ours.H @ y, theirs.H @ y) < tolerance


def ricker(t):
    a = (np.pi * 20 * t) ** 2
    return (1 - 2 * a) * np.exp(-a)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 2e-5)])
@pytest.mark.parametrize("kind", ["linear", "parabolic"])
@pytest.mark.parametrize("axes", AXES)
def test_equals_pylops(axes, kind, dtype, tolerance):
    h, p = AXES[axes]
    arguments = (T, h, p / 900 if kind == "parabolic" else p, 80, None, kind)
    assert_agrees(TauP(*arguments, dtype=dtype), FourierRadon2D(*arguments), tolerance)


@pytest.mark.parametrize("axes", ["even", "uneven offsets"])
@pytest.mark.parametrize(
    ("nfft", "flims"),
    [
        (50, None),
        (51, None),
        (67, (3, 30)),
        (64, (32, 33)),
        (64, (0, 1)),
        (64, [5, 64]),
        (64, (2, -1)),
    ],
)
def test_lengths_and_bands_equal_pylops(nfft, flims, axes):
    ours, theirs = (make(T, *AXES[axes], nfft, flims) for make in (TauP, FourierRadon2D))
    assert_agrees(ours, theirs, 1e-11)
    assert dottest(ours)


@pytest.mark.parametrize("t", [(T - T[0]).astype("f4"), T[::-1], np.arange(50), T.round(3)])
def test_time_axes_equal_pylops(t):
    assert_agrees(TauP(t, H, P, 75), FourierRadon2D(t, H, P, 75), 1e-11)


def test_arguments_and_attributes_are_those_of_pylops():
    ours, theirs = (inspect.signature(make).parameters for make in (TauP, FourierRadon2D))
    assert list(ours)[: len(theirs)] == list(theirs)
    arguments = (T, H, P / 900, 64, (1, 20), "parabolic", "numba", (8, 8), "float32")
    ours, theirs = TauP(*arguments), FourierRadon2D(*arguments)
    names = "taxis haxis px nt nh npx nfft nfft2 dt dh f flims cdtype dtype dims dimsd name"
    for name in names.split():
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    with pytest.warns(UserWarning, match="CPU"):
        TauP(T, H, P, engine="cuda")


@pytest.mark.parametrize(("dtype", "axes"), [("f8", "even"), ("f4", "float32 axes")])
def test_even_axes_take_the_fractional_ft(dtype, axes):
    assert isinstance(TauP(T, *AXES[axes], dtype=dtype)._transform._sums, EvenSums)


@pytest.mark.parametrize(("kind", "power"), [("linear", 1), ("parabolic", 2)])
@pytest.mark.parametrize(("row", "tau"), [(0, 0.1), (69, 0.9), (40, 0.5)])
def test_a_wavelet_moves_out_and_never_wraps_around(row, tau, kind, power):
    t, p = 0.004 * np.arange(250), 3 * P / 900 ** (power - 1)
    R = TauP(t, H, p, kind=kind)
    model = np.zeros(R.dims)
    model[row] = ricker(t - tau)
    assert np.abs(R @ model - ricker(t - tau - p[row] * H[:, None] ** power)).max() < 1e-10


@pytest.mark.parametrize("axes", ["even", "uneven offsets"])
def test_long_traces_keep_their_digits_on_any_number_of_threads(axes):
    t, (h, p) = 0.002 * np.arange(3000), AXES[axes]
    x = np.zeros((len(p), len(t)))
    x[67] = noise(len(t))
    phases = np.exp(-2j * np.pi * np.outer(p[67] * h, np.fft.rfftfreq(4096, 0.002)))
    expected = np.fft.irfft(phases * np.fft.rfft(x[67], 4096))[:, :3000]
    for dtype, tolerance in ("float64", 1e-12), ("float32", 3e-6):
        one, three = (TauP(t, h, p, 4096, dtype=dtype, workers=workers) for workers in (1, 3))
        assert error(one @ x, expected) < tolerance
        np.testing.assert_array_equal(one @ x, three @ x)
    batched = TauP(t, h, p, 4096, dtype="float32", workers=2, batch=4)
    np.testing.assert_array_equal((batched @ np.stack([x] * 4))[3], one @ x)


@pytest.mark.parametrize("kind", ["linear", "parabolic"])
def test_memory_grows_with_the_data(kind):
    TauP(T, H, P / 900, kind=kind) @ np.ones((70, 50))  # compile
    R = TauP(T, np.arange(1500), np.linspace(0, 1e-8, 1400), 64, kind=kind, workers=2)
    x = noise(R.dims)
    tracemalloc.start()
    R.H @ (R @ x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25 * x.nbytes  # the kernel at a single frequency would take 60 times


def test_tikhonov_gives_the_least_squares_transform():
    R = TauP(T[:20], H[::4], P[::10])
    dense, y = FourierRadon2D(T[:20], H[::4], P[::10], R.nfft).todense(), noise(R.dimsd)
    expected = np.linalg.solve(dense.T @ dense + 0.5 * np.eye(R.shape[1]), dense.T @ y.ravel())
    assert error(tikhonov(R, y, 0.5, rtol=1e-10).x.ravel(), expected) < 1e-8


@pytest.mark.parametrize("kind", ["linear", "parabolic"])
@pytest.mark.parametrize("aliased", [False, True])
def test_the_data_weight_is_positive_and_levels_the_norm(aliased, kind):
    p = P[::5] / (900 if kind == "parabolic" else 1) / (1 if aliased else 10)
    R = TauP(T[:40], H[::3], p, kind=kind)
    A, Q = R.todense(), R.data_weight().todense()
    assert error(Q, Q.T) < 1e-14
    assert np.linalg.eigvalsh(Q).min() > 0
    plain, weighted = (np.linalg.eigvalsh(N) for N in (A.T @ A, A.T @ Q @ A))
    assert 0.5 < weighted[-1] < 2
    assert aliased or weighted.mean() / weighted[-1] > 2 * plain.mean() / plain[-1]


def test_a_sparse_model_restores_steep_crossing_events(rng):
    t, h, p = 0.004 * np.arange(100), 10.0 * np.arange(-20, 20), np.linspace(-6e-4, 6e-4, 25)
    gather = ricker(t - 0.2 - 4.1e-4 * h[:, None]) - ricker(t - 0.18 + 3e-4 * h[:, None])
    kept = rng.permutation(40)[:24]
    model = proximal(TauP(t, h[kept], p), gather[kept], pyproximal.L1(0.1), rtol=0.2).x
    assert error(TauP(t, h, p) @ model, gather) < 0.03


@pytest.mark.parametrize("start", [8, -3, 100])
def test_late_times_in_float32_keep_their_step(start):
    t, h = start + 0.001 * np.arange(2000), 50.0 * np.arange(60)
    gather = TauP(t.astype("f4"), h, [4.7e-4]) @ ricker(t - t[200])[None]
    assert error(gather, ricker(t - t[200] - 4.7e-4 * h[:, None])) < 1e-4


@pytest.mark.parametrize("scale", [1, 2])
def test_division_stops_after_as_many_steps_as_pylops(scale):
    t, h, q = 0.004 * np.arange(100), 100 + 60.0 * np.arange(24), np.linspace(-2e-8, 8e-8, 17)
    gather = ricker(t - 0.15 - 5e-8 * h[:, None] ** 2) + 0.02 * noise((24, 100))
    R = TauP(t, h, q, 160, kind="parabolic")
    R = R if scale == 1 else scale * R
    lsqr = partial(scipy.sparse.linalg.lsqr, R, gather.ravel(), atol=0, btol=0)
    assert error((R / gather).ravel(), lsqr(iter_lim=100)[0]) < 0.05
    assert error(R.div(gather, niter=5).ravel(), lsqr(iter_lim=5)[0]) < 1e-8


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-5)])
@pytest.mark.parametrize(("nfft", "flims"), [(None, None), (45, (3, 22))])
def test_a_batch_takes_all_the_patches_at_once(nfft, flims, dtype, tolerance):
    shape, layout = (17, 80), ((7, 32), (2, 16), (5, 32))
    (rows, columns), dims, *_ = patch2d_design(shape, *layout)
    arguments = T[:32], H[:7], P[::14], nfft, flims
    batched = TauP(*arguments, dtype=dtype, batch=rows * columns)
    ours, theirs = (Patch2D(R, dims, shape, *layout) for R in (batched, TauP(*arguments)))
    assert_agrees(ours, theirs, tolerance)
    assert "_small_gathers" in vars(batched)


@pytest.mark.parametrize("module", ["radonops.pseudopolar", "radonops.pseudopolar.tau_p"])
def test_released_import_paths_still_work(module):
    names = {}
    exec(f"from {module} import *", names)
    assert names["TauP"] is pickle.loads(f"c{module}\nTauP\n.".encode()) is TauP


def test_the_axes_are_copied():
    h = H.copy()
    R = TauP(T, h, P)
    h[:] = 0
    assert_agrees(R, TauP(T, H, P), 1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"taxis": T**1.01}, "taxis must be evenly spaced"),
        ({"taxis": np.delete(T, 30)}, "taxis must be evenly spaced.*0.004 to 0.008"),
        ({"taxis": [1.0]}, "taxis .* two"),
        ({"taxis": np.zeros(9)}, "taxis .* two"),
        ({"taxis": [0, 1, np.nan]}, "taxis must be finite"),
        ({"haxis": [0, np.inf]}, "haxis must be finite"),
        ({"pxaxis": [np.nan]}, "pxaxis must be finite"),
        ({"haxis": np.ones((3, 2))}, r"haxis .*1-D.*\(3, 2\)"),
        ({"pxaxis": []}, "pxaxis .*not empty"),
        ({"pxaxis": [1j]}, "pxaxis must be real"),
        ({"nfft": 49}, "nfft .* 50 samples.* 49"),
        ({"nfft": 64.0}, "nfft .* 64.0"),
        ({"nfft": 10**13}, "GB"),
        ({"pxaxis": [1e9]}, "units"),
        ({"flims": (5.0, 60.0)}, "flims .*hertz"),
        ({"flims": 5}, "flims .* 5"),
        ({"flims": (9, 9)}, r"flims .*\(9, 9\)"),
        ({"kind": "hyperbolic"}, "kind .*'hyperbolic'"),
        ({"engine": "fortran"}, "engine .*'fortran'"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TauP(**{"taxis": T, "haxis": H, "pxaxis": P} | changes)
