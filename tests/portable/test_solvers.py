"""The solvers on another library's device, beside themselves on NumPy and beside dense algebra."""

import numpy as np
import pylops
import pytest

import radonops as ro
from radonops.solvers import (
    _device,
    cg,
    invert,
    misfits,
    priors,
    proximal,
    tikhonov,
    total_variation,
)
from tests.helpers import error, noise
from tests.portable.libraries import host, jax_or_skip, strict, torch_or_skip

N = 10
GEOMETRY = ro.ParallelBeam(np.arange(12) * np.pi / 12, 14, image_shape=N)
IMAGE = ro.phantoms.shepp_logan(N).image(N) + 0.2


def projector(**options):
    return ro.RadonTransform(GEOMETRY, eps=1e-10, **options)


def data(op, seed=0):
    y = op @ np.resize(IMAGE, op.dims)
    return y + 0.02 * y.std() * noise(y.shape, y.dtype, seed)


def uneven(shape, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 2, shape)


@pytest.fixture(autouse=True)
def only_numbers_come_back(monkeypatch):
    """No more than two numbers for each of two items reach the host at a time."""

    def counted(x, fetch=_device.to_numpy):
        assert np.prod(x.shape) <= 4
        return fetch(x)

    monkeypatch.setattr(_device, "to_numpy", counted)


def least_squares_operators():
    R = projector()
    return {
        "projector": R,
        "batch": projector(batch=2),
        "adrt": ro.ADRT(N),
        "complex": ro.PseudopolarFT(N),
        "weights": pylops.Diagonal(uneven(R.dimsd)) @ R,
        "support": R @ pylops.Diagonal(1.0 * (IMAGE > 0.25)),
        "some views": pylops.Restriction(R.dimsd, [0, 2, 3, 7, 9], axis=0) @ R,
        "stack": pylops.VStack([R, 2 * ro.SlantStack(N)]),
        "channels": pylops.Kronecker(pylops.MatrixMult(np.array([[1, 0.8], [0.7, 1]])), R),
    }


@pytest.mark.parametrize("name", least_squares_operators())
def test_tikhonov_gives_the_dense_solution(name):
    op = least_squares_operators()[name]
    y, matrix = data(op), op.todense()
    normal = matrix.conj().T @ matrix + 30 * np.eye(op.shape[1])
    expected = np.linalg.solve(normal, matrix.conj().T @ y.ravel())
    solution = tikhonov(ro.portable(op), strict(y), 30.0, rtol=1e-7)
    on_numpy = tikhonov(op, y, 30.0, rtol=1e-7)
    assert error(host(solution.x), expected.reshape(on_numpy.x.shape)) < 1e-5
    assert abs(solution.iterations - on_numpy.iterations) <= 1


def test_tikhonov_with_all_its_options():
    R, L = projector(batch=2), pylops.Diagonal(uneven((N, N)))
    y, weights, seen = data(R), uneven((12, 1)) * (np.arange(14) != 3), []
    y[..., 3] = np.nan
    lam, options = [[3.0, 30.0], 2.0], {"regularizer": [None, L], "rtol": 1e-6}
    expected = tikhonov(R, y, lam, weights=weights, x0=noise(R.dims), **options).x
    given = {"weights": strict(weights), "x0": strict(noise(R.dims)), "callback": seen.append}
    solution = tikhonov(ro.portable(R), strict(y), lam, **given, **options)
    assert error(host(solution.x), expected) < 1e-5
    assert len(seen) == solution.iterations
    assert error(host(seen[-1]), expected) < 1e-5


def test_invert_division_and_cg():
    S = ro.SlantStack(N)
    A, y = ro.portable(S), strict(S @ IMAGE)
    solution = invert(A, y)
    assert error(host(solution.x), IMAGE) < 1e-9
    assert solution.iterations == invert(S, S @ IMAGE).iterations
    assert error(host(A / y[..., None]), IMAGE[..., None]) < 1e-9
    assert error(host(cg(A.H @ A, A.H @ y, S.preconditioner()).x), IMAGE) < 1e-8


@pytest.mark.parametrize("scale", [1e-25, 1, 1e20])
def test_single_precision_stays_single_at_any_scale(scale):
    R = projector()
    y = (scale * data(R)).astype(np.float32)
    x = host(tikhonov(ro.portable(R), strict(y), 10.0).x)
    assert x.dtype == np.float32
    assert error(x / np.float64(scale), tikhonov(R, data(R), 10.0).x) < 1e-4


def proximal_problems():
    R, rng = projector(), np.random.default_rng(0)
    y, tv, counts = data(R), priors.TV(0.1), rng.poisson(20 * np.abs(R @ IMAGE))
    raw = rng.poisson(1e3 * np.exp(-0.1 * (R @ IMAGE)))
    upper, two = np.where(IMAGE > 0.25, np.inf, 0.2), projector(batch=2)
    mixed = least_squares_operators()["channels"]
    rings = pylops.MatrixMult(np.tile(np.eye(14), (12, 1)))
    P, L = ro.PseudopolarFT(N), pylops.MatrixMult(np.diff(np.eye(N), axis=0), otherdims=N)
    return {
        "TV and bounds": (R, y, tv + priors.Bounds(0, upper), {"x0": IMAGE}),
        "rounded TV": (R, y, priors.TV(1, axis_weights=[1, 2], huber=0.1), {"weights": uneven(14)}),
        "L1 and L2": (R, y, priors.L1(0.5) + priors.L2(2), {}),
        "behind operators": (R, y, priors.L1(0.2, L) + priors.L2(2, L), {}),
        "Poisson": (R, counts, tv + priors.Bounds(0), {"misfit": misfits.Poisson(0.5)}),
        "transmission": (0.1 * R, raw, priors.TV(3), {"misfit": misfits.Transmission(1e3)}),
        "Huber": (pylops.Diagonal(uneven(R.dimsd)) @ R, y, tv, {"misfit": misfits.Huber(0.5)}),
        "L1 misfit": (R, y, priors.TV(2), {"misfit": misfits.L1()}),
        "batch": (two, data(two), priors.TV([0.1, 1]), {"stop_on": "data"}),
        "complex": (P, data(P), priors.TV(20) + priors.L1(5), {}),
        "channels": (mixed, data(mixed), priors.TV(0.5, joint=0), {}),
        "no data weight": (ro.ADRT(N), data(ro.ADRT(N)), tv, {}),
        "blocks of x": (pylops.HStack([R, rings]), y, [tv, priors.L2(20)], {}),
        "blocks of y": (
            pylops.VStack([20 * R, R]),
            [counts, y],
            priors.TV(2),
            {"misfit": [misfits.Poisson(1), None], "weights": [None, uneven(14)]},
        ),
    }


def moved(value):
    if isinstance(value, list):
        return list(map(moved, value))
    return strict(value) if isinstance(value, np.ndarray) else value


@pytest.mark.filterwarnings("ignore::radonops.solvers.ConvergenceWarning")
@pytest.mark.parametrize("name", proximal_problems())
def test_proximal_takes_the_steps_that_it_takes_in_numpy(name):
    op, y, prior, options = proximal_problems()[name]
    expected = proximal(op, y, prior, maxiter=7, **options).x
    options = {key: moved(value) for key, value in options.items()}
    x = proximal(ro.portable(op), moved(y), prior, maxiter=7, **options).x
    # The items of a batch take equally many inner steps on a device.
    tolerance = 3e-3 if name == "batch" else 1e-6
    for block, wanted in zip(
        *(v if isinstance(v, tuple) else [v] for v in (x, expected)), strict=True
    ):
        assert error(host(block), wanted) < tolerance


def test_automatic_lam_in_pytorch():
    torch, R = torch_or_skip(), projector()
    y = data(R) + 0.2 * noise(R.dimsd, seed=1)
    for solver in tikhonov, total_variation:
        solution, expected = solver(ro.portable(R), torch.tensor(y), "auto"), solver(R, y, "auto")
        assert solution.converged
        assert solution.lam == pytest.approx(expected.lam, rel=1e-2)
        assert error(solution.x.numpy(), expected.x) < 1e-2


def test_jax_arrays_are_solved_but_not_traced():
    jax, op = jax_or_skip(), pylops.Diagonal(np.array([1.0, 2, 4]))
    A, y = ro.portable(op), jax.numpy.array([1.0, -2, 8])
    x = tikhonov(A, y, 1.0).x
    assert isinstance(x, jax.Array)
    np.testing.assert_allclose(x, [1 / 2, -4 / 5, 32 / 17], 1e-5)
    with pytest.raises(TypeError, match=r"cannot run under jax\.jit"):
        jax.grad(lambda y: tikhonov(A, y, 1.0).x.sum())(y)


def test_what_cannot_run_on_a_device_is_named():
    class Mine(misfits.Misfit):
        def prox(self, v, step):
            return v

    A, y = ro.portable(projector()), strict(data(projector()))
    for prior, name in (priors.TGV(1), "TGV"), (lambda x, step: x, "lambda"):
        with pytest.raises(TypeError, match=f"prior .*{name}.* takes NumPy arrays only"):
            proximal(A, y, priors.L2(1) + prior)
    with pytest.raises(TypeError, match=r"misfit Mine\(\) takes NumPy arrays only"):
        proximal(A, y, misfit=Mine())
    with pytest.raises(TypeError, match="Laplacian has no plain form"):
        tikhonov(A, y, 1.0, regularizer=pylops.Laplacian((N, N)))
    with pytest.raises(TypeError, match=r"x0 must be .* on the device of the data"):
        invert(A, y, x0=y.__array_namespace__().zeros((N, N)))
    with pytest.raises(ValueError, match=r"y must be finite, .* at index \(0, 0\)"):
        invert(A, y * np.inf)
    with pytest.raises(ValueError, match="weights must not be negative"):
        invert(A, y, weights=-y)


@pytest.mark.parametrize("name", ["batch", "complex", "weights"])
def test_derivatives_of_tikhonov_are_those_of_the_dense_solve(name):
    torch, op = torch_or_skip(), least_squares_operators()[name]
    matrix, L = torch.tensor(op.todense()), pylops.Diagonal(uneven((N, N)))
    lam = [20.0, 50.0] if op.dims[0] == 2 else 30.0
    inputs = data(op), np.array(lam), np.array(4.0), uneven(op.dimsd, 1)
    inputs = tuple(torch.tensor(each, requires_grad=True) for each in inputs)

    def ours(y, lam, mu, weights):
        options = {"weights": weights, "regularizer": [None, L]}
        return tikhonov(ro.portable(op), y, [lam, mu], **options).x.ravel()

    def dense(y, lam, mu, weights):
        penalty = (lam.reshape(-1, 1) + mu * torch.tensor(L.diag).ravel() ** 2).ravel().diag()
        back = matrix.mH * weights.ravel()
        return torch.linalg.solve(back @ matrix + penalty, back @ y.ravel())

    def derivatives(f):
        gradients = torch.autograd.grad((f(*inputs) - 1).abs().pow(3).sum(), inputs)
        dual = torch.autograd.forward_ad
        with dual.dual_level():
            x = f(*(dual.make_dual(v.detach(), v.detach().cos()) for v in inputs))
            return *gradients, dual.unpack_dual(x).tangent

    for got, expected in zip(derivatives(ours), derivatives(dense), strict=True):
        assert error(got.numpy(), expected.numpy()) < 1e-6


def test_tikhonov_stores_none_of_its_steps_and_refuses_second_derivatives():
    torch, A = torch_or_skip(), ro.portable(projector())
    y, lam = (torch.tensor(v, requires_grad=True) for v in (data(projector()), 0.5))

    def saved(rtol):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(1) or t, lambda t: t):
            return tikhonov(A, y, lam, rtol=rtol), len(sizes)

    (rough, few), (fine, many) = saved(1e-2), saved(1e-8)
    assert fine.iterations > 3 * rough.iterations
    assert few == many
    (gradient,) = torch.autograd.grad(rough.x.sum(), lam, create_graph=True)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.autograd.grad(gradient, lam)
    with pytest.warns(UserWarning, match="the result of invert does not; use tikhonov"):
        assert not invert(A, y, rtol=0.1).x.requires_grad


@pytest.mark.filterwarnings("ignore:Dynamo")
def test_tikhonov_inside_a_compiled_function_and_inside_torch_func():
    torch, A = torch_or_skip(), ro.portable(pylops.Diagonal(np.array([1.0, 2])))
    y, lam = torch.tensor([1.0, 2]), torch.tensor(1.0, requires_grad=True)

    def loss(lam):  # 1/(1 + λ) + 8/(4 + λ)
        return (A @ tikhonov(A, y, lam).x).sum()

    torch.compile(loss, backend="eager")(lam).backward()
    for gradient in lam.grad, torch.func.grad(loss)(lam.detach()):
        assert gradient.item() == pytest.approx(-1 / 4 - 8 / 25, 1e-5)
