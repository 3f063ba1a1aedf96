"""What can be shown of PyTorch, JAX and CuPy without a GPU."""

import subprocess
import sys

import numpy as np
import pylops
import pytest

import radonops as ro
from radonops.autodiff import to_jax, to_torch
from radonops.core import _other_arrays
from tests.helpers import error, noise
from tests.portable.cases import CONE, PARALLEL, one_of_each
from tests.portable.libraries import host, jax_or_skip, strict, torch_or_skip


@pytest.mark.parametrize("name", one_of_each())
def test_pytorch_gets_values_and_gradients_and_nothing_goes_to_the_host(name):
    torch, op = torch_or_skip(), one_of_each()[name]
    A, x = ro.portable(op), torch.tensor(noise(op.dims, op.dtype), requires_grad=True)
    y, v = A @ x, torch.tensor(noise(op.dimsd, op.dtype, 1))
    assert error(host(y), op @ host(x)) < 1e-4
    assert error(host(torch.autograd.grad(y, x, v)[0]), host(A.H @ v)) < 1e-13
    both = torch.vmap(A.__matmul__)(torch.stack([x, 2 * x]))
    assert error(host(both[1]), 2 * host(y)) < 1e-13
    # A tensor on the meta device has no values, so any copy to the host would raise.
    for apply in A.__matmul__, to_torch(op):
        x = torch.empty(op.dims, device="meta", requires_grad=True)
        y = apply(x)
        y.abs().sum().backward()
        assert (y.is_meta, y.shape, y.real.dtype) == (True, op.dimsd, torch.float32)
        assert x.grad.is_meta


def test_a_layer_off_the_cpu_calls_back_only_if_there_is_no_plain_form():
    torch = torch_or_skip()
    for geometry, calls_back in (PARALLEL, False), (CONE, True):
        op = ro.RadonTransform(geometry)
        program = torch.export.export(to_torch(op), (torch.empty(op.dims, device="meta"),))
        assert ("radonops" in program.graph_module.code) == calls_back


def test_tables_go_to_a_device_once(monkeypatch):
    torch, copies = torch_or_skip(), []
    R = ro.RadonTransform(PARALLEL)
    A, x = ro.portable(pylops.Diagonal(noise(R.dimsd)) @ R), torch.ones(R.dims)
    monkeypatch.setattr(
        torch, "tensor", lambda *a, f=torch.tensor, **k: copies.append(1) or f(*a, **k)
    )
    with torch.inference_mode():
        A.H @ (A @ x)
    assert copies
    copies.clear()
    (A.H @ A @ x.requires_grad_()).sum().backward()  # inference has not spoilt them for training
    ro.portable(R) @ x
    assert not copies


def test_function_transforms_and_the_compiler_in_pytorch():
    torch, R = torch_or_skip(), ro.RadonTransform(PARALLEL)
    layer, x = to_torch(ro.portable(R)), torch.tensor(noise((2, *R.dims)))
    for jacobian in torch.func.jacfwd, torch.func.jacrev:
        assert error(host(jacobian(layer)(x[0])).reshape(R.shape), R.todense()) < 1e-4
    hessian = torch.func.hessian(lambda x: layer(x).square().sum() / 2)(x[0])
    assert error(host(hessian).reshape(20, 20), (R.H @ R).todense()) < 1e-4
    P, image = ro.portable(ro.PseudopolarFT(2)), x[0, :2, :2].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: (P @ x).mul_(2), image, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda x: (P @ x).abs(), image, fast_mode=True)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    x.requires_grad_()
    torch.testing.assert_close(
        *(torch.autograd.grad(f(x).sin().sum(), x) for f in (compiled, layer))
    )
    assert layer(x[:0]).shape == (0, *R.dimsd)
    assert layer(x.bfloat16()).dtype == (ro.portable(R) @ x[0].bfloat16()).dtype == torch.bfloat16


def test_an_exported_model_runs_without_radonops(tmp_path):
    torch, R, F = torch_or_skip(), ro.RadonTransform(PARALLEL), ro.FilteredBackprojection(PARALLEL)
    model, x = to_torch(ro.portable(F @ R)), noise((3, *R.dims), "float32")
    any_batch = [{0: torch.export.Dim.DYNAMIC}]
    program = torch.export.export(model, (torch.ones(2, *R.dims),), dynamic_shapes=any_batch)
    torch.export.save(program, tmp_path / "model.pt2")
    np.save(tmp_path / "x.npy", x)
    script = """
import sys, numpy, torch
sys.modules["radonops"] = None  # importing it now fails
numpy.save("y.npy", torch.export.load("model.pt2").module()(torch.tensor(numpy.load("x.npy"))))
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    assert error(np.load(tmp_path / "y.npy"), np.array([F @ R @ each for each in x])) < 1e-4
    assert error(host(model(torch.tensor(x))), np.load(tmp_path / "y.npy")) < 1e-6


@pytest.mark.parametrize("name", one_of_each())
def test_jax_compiles_no_callback(name):
    jax, op = jax_or_skip(), one_of_each()[name]
    A, x = ro.portable(op), noise(op.dims, "float32")
    gradient = jax.jit(jax.grad(lambda x: (abs(A @ x) ** 2).sum() / 2)).lower(x)
    assert "callback" not in gradient.as_text()
    if name in ("parallel", "slant stack"):  # compiling takes long
        assert error(np.asarray(gradient.compile()(x)), op.H @ (op @ x)) < 1e-4


def test_a_jax_layer_calls_back_only_for_the_kernels():
    jax, R = jax_or_skip(), ro.RadonTransform(PARALLEL)

    def calls_back(op, platform):
        traced = jax.jit(to_jax(op)).trace(np.ones(op.dims, "float32"))
        return "callback" in traced.lower(lowering_platforms=(platform,)).as_text()

    assert calls_back(R, "cpu")
    assert not calls_back(R, "cuda")
    assert not calls_back(ro.portable(R), "cpu")
    f, x = to_jax(ro.portable(R)), noise(R.dims, "float32")
    gradient = jax.jit(jax.grad(lambda x: (f(x) ** 2).sum() / 2))
    assert error(np.asarray(gradient(x)), R.H @ (R @ x)) < 1e-4


def test_a_bare_operator_returns_numpy_for_tensors():
    torch, op = torch_or_skip(), ro.ADRT(2)
    assert type(op @ torch.ones(2, 2)) is type(op / torch.ones(op.dimsd)) is np.ndarray


def test_a_bare_operator_sends_cupy_arrays_through_its_plain_form(monkeypatch):
    """An array on the strict library's second device stands in for CuPy's."""
    monkeypatch.setattr(_other_arrays, "is_cupy", lambda x: type(x) is type(strict(0)))
    W, R = ro.AngleWeights(PARALLEL), ro.RadonTransform(PARALLEL)
    for op in R, W, R.H @ W @ R:
        x = noise(op.dims)
        assert error(host(op @ strict(x)), op @ x) < 1e-4
    W.weights[0], y = 0, noise(W.dims)
    assert error(host(W @ strict(y)), W @ y) < 1e-15
    with pytest.raises(TypeError, match="ConeBeam has no plain form"):
        ro.RadonTransform(CONE) @ strict(np.ones(CONE.image_shape))
