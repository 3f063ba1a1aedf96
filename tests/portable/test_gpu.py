"""The plain forms, the layers and the solvers on a GPU. Each test skips without one."""

import numpy as np
import pytest

import radonops as ro
from radonops.autodiff import to_jax, to_torch
from radonops.solvers import misfits, priors, proximal, tikhonov
from tests.helpers import error, noise
from tests.portable.cases import CONE, one_of_each
from tests.portable.libraries import host, jax_or_skip, torch_or_skip

GEOMETRY = ro.ParallelBeam(np.arange(24) * np.pi / 24, 16)
IMAGE = ro.phantoms.shepp_logan(16).image(16).astype(np.float32)


def in_torch(values):
    torch = torch_or_skip()
    if not torch.cuda.is_available():
        pytest.skip("PyTorch finds no GPU")
    return torch.tensor(values, device="cuda")


def in_jax(values):
    jax = jax_or_skip()
    if jax.default_backend() != "gpu":
        pytest.skip("JAX finds no GPU")
    return jax.device_put(values, jax.devices()[0])


def in_cupy(values):
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed: it needs a GPU")
    if not cupy.is_available():
        pytest.skip("CuPy finds no GPU")
    return cupy.asarray(values)


@pytest.fixture(params=[in_torch, in_jax, in_cupy])
def on_gpu(request):
    request.param(np.zeros(1))
    return request.param


def assert_close(result, expected, given, tolerance=1e-4):
    """The `result` has these values, and lies on the device of the array that was `given`."""
    assert (type(result), result.device) == (type(given), given.device)
    assert host(result).real.dtype == np.float32
    assert error(host(result), expected) < tolerance


def test_each_plain_form_and_its_adjoint(on_gpu):
    for op in one_of_each().values():
        A, x, y = ro.portable(op), noise(op.dims, "float32"), noise(op.dimsd, "float32")
        assert_close(A @ on_gpu(x), op @ x, on_gpu(x))
        assert_close(A.H @ on_gpu(y), op.H @ y, on_gpu(y))


def test_the_solvers_stay_on_the_gpu(on_gpu):
    R = ro.RadonTransform(GEOMETRY, dtype="float32")
    counts = np.random.default_rng(0).poisson(20 * np.abs(R @ IMAGE)).astype(np.float32)
    A, y, prior = ro.portable(R), on_gpu(counts), priors.TV(0.1) + priors.Bounds(0)
    assert_close(tikhonov(A, y, 10.0).x, tikhonov(R, counts, 10.0).x, y, 1e-3)
    for misfit in None, misfits.Poisson(0.5):  # each run stops within 1% of the minimiser
        expected = proximal(R, counts, prior, misfit=misfit).x
        assert_close(proximal(A, y, prior, misfit=misfit).x, expected, y, 0.02)


def test_a_bare_operator_takes_cupy_arrays():
    x, R = in_cupy(IMAGE), ro.RadonTransform(GEOMETRY)
    assert_close(R.H @ (R @ x), R.H @ (R @ IMAGE), x)
    assert_close(tikhonov(R, R @ x, 10.0).x, tikhonov(R, R @ IMAGE, 10.0).x, x, 1e-3)


@pytest.mark.parametrize("geometry", [GEOMETRY, CONE], ids=["plain form", "kernels"])
def test_a_pytorch_layer_also_under_autocast_and_cuda_graphs(geometry):
    in_torch(IMAGE)
    torch, R = torch_or_skip(), ro.RadonTransform(geometry)
    layer = to_torch(R)
    for f in layer, torch.compile(layer, mode="reduce-overhead", fullgraph=True):
        for seed in range(3):  # a replayed graph that skipped the layer would repeat its result
            values = noise(R.dims, "float32", seed)
            x = in_torch(values).requires_grad_()
            with torch.autocast("cuda", dtype=torch.float16):
                y = f(x)
            assert_close(y, R @ values, x)
            (y.square().sum() / 2).backward()
            assert_close(x.grad, R.H @ (R @ values), x)


@pytest.mark.parametrize("geometry", [GEOMETRY, CONE], ids=["plain form", "kernels"])
def test_a_jax_layer(geometry):
    R = ro.RadonTransform(geometry)
    x = in_jax(values := noise(R.dims, "float32"))
    jax, f = jax_or_skip(), to_jax(R)
    gradient = jax.grad(lambda x: (f(x) ** 2).sum() / 2)
    for way in gradient, jax.jit(gradient):
        assert_close(way(x), R.H @ (R @ values), x)


def test_the_derivative_of_tikhonov_in_lam():
    lam, R = in_torch(10.0).requires_grad_(), ro.RadonTransform(GEOMETRY)
    y, matrix = R @ IMAGE, R.todense()
    tikhonov(ro.portable(R), in_torch(y.astype(np.float32)), lam).x.sum().backward()
    inverse = np.linalg.inv(matrix.T @ matrix + 10 * np.eye(IMAGE.size))
    assert_close(lam.grad, -np.sum(inverse @ inverse @ matrix.T @ y.ravel()), lam, 1e-2)
