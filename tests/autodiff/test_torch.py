import copy
import gc
import io
import pickle

import numpy as np
import pylops
import pytest

import radonops as ro
from radonops.autodiff import to_torch
from tests.autodiff.cases import GEOMETRY, looped, operators
from tests.helpers import error, noise, private_names

torch = pytest.importorskip("torch", reason="PyTorch is not installed: it is the 'torch' extra")


def tensor(shape, dtype="float64", seed=0):
    return torch.from_numpy(noise(shape, dtype, seed)).requires_grad_()


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("name", operators())
def test_values_and_derivatives(name, dtype):
    op = operators()[name]
    layer, x = to_torch(op), tensor((2, *op.dims), dtype)
    assert error(layer(x).detach().numpy(), looped(op, x.detach().numpy())) < 1e-13
    options = {"fast_mode": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(layer, x, check_forward_ad=True, **options)
    assert torch.autograd.gradgradcheck(
        lambda x: layer(x * x) ** 2, x, check_fwd_over_rev=True, **options
    )


def test_function_transforms_agree_with_the_dense_matrix():
    R = ro.RadonTransform(GEOMETRY)
    layer, matrix, x = to_torch(R), torch.from_numpy(R.todense()), tensor(R.dims).detach()
    forward, reverse = torch.func.jacfwd, torch.func.jacrev
    for outer, inner in (forward, forward), (forward, reverse), (reverse, forward):
        got = outer(inner(lambda x: layer(x.sin()).pow(3).sum()))(x)
        expected = outer(inner(lambda x: (matrix @ x.sin().ravel()).pow(3).sum()))(x)
        torch.testing.assert_close(got, expected)
    stack = tensor((3, 2, 4, 5))
    mapped = torch.func.vmap(torch.func.vmap(layer, 1), 3)(stack)
    torch.testing.assert_close(mapped, layer(stack.permute(3, 1, 0, 2)))


def test_the_result_has_the_inputs_precision_and_device():
    real, fourier = to_torch(ro.ADRT(2)), to_torch(ro.PseudopolarFT(2))
    for dtype in (torch.bfloat16, torch.float16, torch.float32, torch.float64, torch.complex64):
        x = torch.ones(2, 2, dtype=dtype, requires_grad=True)
        assert real(x).dtype == dtype
        assert fourier(x).dtype == torch.promote_types(dtype, torch.complex64)
        assert torch.autograd.grad(fourier(x).abs().sum(), x)[0].dtype == dtype
    y = real(torch.ones(5, 2, 2, device="meta"))
    assert (y.device.type, y.shape) == ("meta", (5, 4, 3, 2))
    z = tensor((2, 2), "complex128")
    torch.testing.assert_close(real(z.conj()), real(z).conj())


def test_the_backward_pass_outlives_the_layer():
    x = tensor((2, 2))
    y = to_torch(ro.ADRT(2))(x)
    gc.collect()
    y.mul_(2).sum().backward()
    np.testing.assert_array_equal(x.grad, np.full((2, 2), 16))


@pytest.mark.parametrize("name", ["real", "complex"])
def test_compiles_as_one_graph(name):
    op = operators()[name]
    layer = to_torch(op)

    def loss(x):
        return layer(2 * x).abs().square().sum()

    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    for count in (2, 3, 4):
        x = tensor((count, *op.dims), "float32")
        got, expected = (torch.autograd.grad(f(x), x) for f in (compiled, loss))
        torch.testing.assert_close(got, expected)


@pytest.mark.parametrize("name", ["real", "complex"])
def test_an_exported_program_keeps_the_gradient(name):
    layer = to_torch(op := operators()[name])
    x = tensor((2, *op.dims))
    exported = torch.export.export(to_torch(op), (x.detach(),)).module()
    gc.collect()  # the program alone keeps its operator
    got, expected = (torch.autograd.grad(f(x).abs().square().sum(), x) for f in (exported, layer))
    torch.testing.assert_close(got, expected)
    x, v = x.detach(), x.detach().cos()
    torch.testing.assert_close(torch.func.jvp(exported, (x,), (v,)), (layer(x), layer(v)))
    assert torch.autograd.gradcheck(
        exported, x.requires_grad_(), check_forward_ad=True, fast_mode=True
    )


@pytest.mark.parametrize("form", [lambda op: op, ro.portable], ids=["kernels", "plain"])
def test_like_blocks_share_one_compiled_graph_and_keep_their_own_operators(form):
    graphs, x = [], tensor((2, 2), "float32")

    def counting(graph, inputs):
        graphs.append(graph)
        return graph

    torch.compiler.reset()
    for factor in 1, 2, 3:
        layer = to_torch(form(factor * ro.ADRT(2)))
        layer.compile(backend=counting, fullgraph=True)
        assert error(layer(x).detach().numpy(), factor * (ro.ADRT(2) @ x.detach().numpy())) < 1e-6
    assert len(graphs) == 1


@pytest.mark.parametrize("form", [lambda op: op, ro.portable], ids=["kernels", "plain"])
def test_autocast_neither_overflows_nor_rounds(form):
    op = pylops.MatrixMult(np.full((1, 8), 1 + 2.0**-14)) @ pylops.Identity(8)
    with torch.autocast("cpu", dtype=torch.float16):
        y = to_torch(form(op))(torch.full((8,), 2.0**14, dtype=torch.float16))
    assert (y.dtype, y.item()) == (torch.float32, 2**17 + 8)


def test_the_call_into_python_is_kept_out_of_cuda_graphs():
    assert torch.Tag.cudagraph_unsafe in torch.ops.radonops.apply.default.tags


def test_a_program_from_another_process_is_refused():
    to_torch(ro.ADRT(2))
    with pytest.raises(RuntimeError, match="process that exported it"):
        torch.ops.radonops.apply(torch.ones(2, 2), torch.tensor(0), False, False, [2, 2], [4, 3, 2])


def test_saves_and_copies():
    op = operators()["filtered"]
    model, x, file = torch.nn.Sequential(to_torch(op)).eval(), tensor(op.dims), io.BytesIO()
    torch.save(model, file)
    file.seek(0)
    for other in (torch.load(file, weights_only=False), copy.deepcopy(model)):
        assert torch.equal(other(x), model(x))
        assert not other[0].training
    assert not model.state_dict()
    assert not private_names(pickle.dumps(model), attributes=False)


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_runs_in_a_data_loaders_workers():
    layer, images = to_torch(ro.RadonTransform(GEOMETRY)), tensor((5, 3, 4)).detach()
    expected = layer(images)
    loader = torch.utils.data.DataLoader(
        images, 2, num_workers=2, collate_fn=lambda items: layer(torch.stack(items)), timeout=60
    )
    torch.testing.assert_close(torch.cat(list(loader)), expected)


def test_wrong_input_is_named():
    layer = to_torch(ro.RadonTransform(GEOMETRY))
    with pytest.raises(ValueError, match=r"expects shape \(\.\.\., 3, 4\), got \(2, 4, 3\)"):
        layer(torch.ones(2, 4, 3))
    with pytest.raises(TypeError, match=r"floating-point.*got torch\.int64"):
        layer(torch.ones(3, 4, dtype=torch.int64))
    with pytest.raises(TypeError, match=r"torch\.Tensor, got ndarray"):
        layer(np.ones((3, 4)))
