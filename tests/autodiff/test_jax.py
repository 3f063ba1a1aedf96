import subprocess
import sys

import numpy as np
import pytest

import radonops as ro
from radonops.autodiff import to_jax
from tests.autodiff.cases import GEOMETRY, looped, operators
from tests.helpers import ROOT, error, noise

jax = pytest.importorskip("jax", reason="JAX is not installed: it is the 'jax' extra")


@pytest.fixture(autouse=True)
def double_precision():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("name", operators())
def test_values_and_the_transpose(name, dtype):
    op = operators()[name]
    f, x = to_jax(op), noise((2, *op.dims), dtype)
    y = np.asarray(f(x))
    assert error(y, looped(op, x)) < 1e-13
    v = noise(y.shape, y.dtype, 1)
    (u,) = jax.jit(jax.linear_transpose(f, x))(v)
    assert u.dtype == x.dtype
    assert np.sum(np.asarray(u) * x).real == pytest.approx(np.sum(v * y).real)


@pytest.mark.parametrize(("name", "dtype"), [("real", "f8"), ("complex", "f8"), ("complex", "c16")])
def test_derivatives_agree_with_the_dense_matrix(name, dtype):
    op = operators()[name]
    matrix, x = op.todense(), noise(op.dims, dtype)

    def derivatives(f):
        gradient = jax.grad(lambda x: (abs(f(x * x)) ** 3).sum())
        second = jax.grad(lambda x: abs(gradient(x)).sum())
        return jax.jit(lambda x: (*jax.jvp(gradient, (x,), (x + 1,)), second(x)))(x)

    got, expected = derivatives(to_jax(op)), derivatives(lambda x: matrix @ x.ravel())
    assert error(np.array(got), np.array(expected)) < 1e-11


def test_vmap_over_any_axes():
    f, x = to_jax(ro.RadonTransform(GEOMETRY)), noise((3, 2, 4, 5))
    mapped = jax.vmap(jax.vmap(f, 1), 3)
    for each in (mapped, jax.jit(mapped)):
        assert error(each(x), f(x.transpose(3, 1, 0, 2))) < 1e-14


def test_conjugate_gradients_and_their_derivative():
    A = ro.ADRT(4)
    f, adjoint, b = to_jax(A), to_jax(A.H), noise(A.dims)

    def solve(b):
        return jax.scipy.sparse.linalg.cg(lambda x: adjoint(f(x)), b, tol=1e-12)[0]

    inverse = np.linalg.inv((A.H @ A).todense())
    assert error(np.ravel(solve(b)), inverse @ b.ravel()) < 1e-9
    assert error(np.ravel(jax.grad(lambda b: solve(b).sum())(b)), inverse.sum(0)) < 1e-9


def test_the_result_has_the_inputs_precision():
    real, fourier = to_jax(ro.ADRT(2)), to_jax(ro.PseudopolarFT(2))
    for dtype in ("bfloat16", "float32", "float64", "complex64"):
        x = jax.numpy.ones((2, 2), dtype)
        assert real(x).dtype == dtype
        assert fourier(x).dtype == jax.numpy.promote_types(dtype, "complex64")


def test_wrong_input_is_named():
    f = to_jax(ro.RadonTransform(GEOMETRY))
    for each in (f, jax.jit(f)):
        with pytest.raises(ValueError, match=r"expects shape \(\.\.\., 3, 4\), got \(2, 4, 3\)"):
            each(np.ones((2, 4, 3)))
        with pytest.raises(TypeError, match=r"floating-point.*got int32"):
            each(np.ones((3, 4), np.int32))


def test_on_several_devices():
    """In a process of its own, as JAX counts its devices once."""
    script = """
import jax, numpy as np, radonops as ro
from jax.sharding import AxisType, PartitionSpec
jax.config.update("jax_num_cpu_devices", 2)
R = ro.RadonTransform(ro.ParallelBeam([0.2, 1.0, 2.0], 4), batch=4, dtype="float32")
f, spec = ro.autodiff.to_jax(ro.RadonTransform(R.geometry)), PartitionSpec("d")
x = np.random.default_rng(0).random(R.dims, np.float32)
mesh = jax.make_mesh((2,), ("d",), (AxisType.Auto,))
mapped = jax.shard_map(f, mesh=mesh, in_specs=spec, out_specs=spec)
gradient = jax.grad(lambda x: (mapped(x) ** 2).sum())
for function, expected in (mapped, R @ x), (gradient, 2 * (R.H @ (R @ x))):
    for way in function, jax.jit(function):
        np.testing.assert_allclose(way(x), expected, 1e-4, 1e-5)

A = ro.ADRT(2, batch=2)
x = np.arange(8, dtype="f4").reshape(2, 2, 2)
with jax.set_mesh(jax.make_mesh((2,), ("d",), (AxisType.Explicit,))):
    for f in map(ro.autodiff.to_jax, [ro.ADRT(2), ro.portable(ro.ADRT(2))]):
        gradient = jax.grad(lambda x: (f(x) ** 2).sum())
        for spec in PartitionSpec("d"), PartitionSpec(None, "d"):
            for way in gradient, jax.jit(gradient):
                result = way(spread := jax.device_put(x, spec))
                np.testing.assert_allclose(result, 2 * (A.H @ (A @ x)))
                assert result.sharding.is_equivalent_to(spread.sharding, 3)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
