"""The plain forms beside the papers' definitions, and the tuned kernels beside the plain forms."""

import copy
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pylops
import pytest
import scipy.sparse

import radonops as ro
from tests.adrt.definition import section_sums
from tests.backprojection.scenes import exact_backprojection, slow_sum
from tests.helpers import error, noise, opaque, private_names
from tests.portable.cases import PARALLEL, one_of_each
from tests.portable.libraries import host, strict
from tests.pseudopolar import definitions

RNG = np.random.default_rng(0)
TURN, DISTANCES = np.arange(40) * np.pi / 20, {"source_distance": 30, "detector_distance": 50}
SCANS = {
    "parallel": ro.ParallelBeam(TURN / 2, 24),
    "one view": ro.ParallelBeam([1.0], 1, image_shape=(1, 3)),
    "region": ro.ParallelBeam(
        RNG.uniform(0, 7, 17),
        33,
        center=12.3,
        image_shape=(11, 20),
        shifts=np.append(RNG.normal(0, 2, 16), 500),  # the last view misses the image
        origin=(2, -3),
        pixel_size=0.7,
        detector_spacing=0.5,
    ),
    "coarse detector": ro.ParallelBeam(TURN, 13, image_shape=(30, 21), detector_spacing=2.5),
    "fan": ro.FanBeam(TURN, 30, **DISTANCES),
    "short curved fan": ro.FanBeam(TURN[:30], 31, curved=True, pixel_size=0.8, **DISTANCES),
    "shifted fan": ro.FanBeam(TURN, 30, center=10, shifts=RNG.normal(1, 1, 40), **DISTANCES),
}


def assert_same(op, tolerance=1e-12):
    """The plain form has the values of `op`, and an exact adjoint."""
    A, x, y = ro.portable(op), noise(op.dims, op.dtype), noise(op.dimsd, op.dtype, 1)
    forward, backward = host(A @ strict(x)), host(A.H @ strict(y))
    assert error(forward.ravel(), op.matvec(x.ravel())) < tolerance
    assert error(backward.ravel(), op.rmatvec(y.ravel())) < tolerance
    gap = abs(np.vdot(y, forward) - np.vdot(backward, x))
    assert gap < 1e-13 * np.linalg.norm(y) * np.linalg.norm(forward)


@pytest.mark.parametrize("eps", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("scan", SCANS)
def test_projectors_and_fbp_are_within_eps_of_the_kernels(scan, eps):
    assert_same(ro.RadonTransform(SCANS[scan], eps), eps)
    assert_same(ro.FilteredBackprojection(SCANS[scan], eps=eps), eps)


@pytest.mark.parametrize("scan", SCANS)
def test_the_options_of_fbp_and_the_data_weight(scan):
    options = {"window": "hann", "lam": 2.0, "circle": False, "pad": "edge", "batch": 2}
    assert_same(ro.FilteredBackprojection(SCANS[scan], **options), 1e-4)
    assert_same(ro.RadonTransform(SCANS[scan]).data_weight())


@pytest.mark.parametrize("origin", [(0, 0), (4.5, -3), (-30, 900)])
def test_the_backprojection_is_the_sum_in_its_docstring(origin):
    options = {"center": 8.3, "shifts": [0, 2.5, -7, 5000, 1], "origin": origin}
    geometry = ro.ParallelBeam([0.02, 0.9, 2.0, 2.9, 4.0], 20, image_shape=(9, 14), **options)
    sinogram = noise(geometry.sinogram_shape)
    expected = slow_sum(geometry, sinogram, lambda t: np.sinc(t) * np.exp(-(t**2) / 512))
    assert error(exact_backprojection(geometry, sinogram), expected) < 1e-11


def test_filters_of_the_views():
    geometry = SCANS["region"]
    W, F = ro.AngleWeights(geometry), ro.RampFilter(geometry, "cosine", 0.8, 1.5)
    W.weights[3] = 0
    assert_same(W @ F)
    assert_same(ro.BSTBackprojection(geometry) @ W @ F, 1e-4)
    assert_same(ro.RadonTransform(geometry).preconditioner(0.5))


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (8, 8), (13, 6)])
def test_the_adrt_is_rims_definition_and_exact_on_integers(shape):
    image = noise(shape, "int64") + 2**55
    expected = np.array([section_sums(image, quadrant) for quadrant in range(4)])
    data = host(ro.portable(ro.ADRT(shape, dtype="int64")) @ strict(image))
    np.testing.assert_array_equal(data, expected, strict=True)
    for op in ro.ADRT(shape), *(ro.ADRTQuadrant(shape, q, batch=2) for q in range(4)):
        assert_same(op)


@pytest.mark.parametrize("dtype", ["int8", "uint8"])
def test_sums_of_small_integers_do_not_wrap_around(dtype):
    op, image = ro.ADRT(4, dtype="int64"), np.full((4, 4), 100, dtype)
    np.testing.assert_array_equal(host(ro.portable(op) @ strict(image)), op @ image, strict=True)


@pytest.mark.parametrize("shape", [(1, 1), (5, 6), (3, 4, 2)])
@pytest.mark.parametrize("grid", definitions.GRIDS)
def test_the_pseudopolar_transforms_are_their_sums(grid, shape):
    P, S = (kinds[len(shape)](shape, grid) for kinds in (definitions.FOURIER, definitions.STACK))
    for op, matrix in (P, definitions.fourier_matrix), (S, definitions.stack_matrix):
        assert error(ro.portable(op).todense(), matrix(shape, grid).reshape(op.shape)) < 1e-13
        for each in op, definitions.weights_of(op), op.normal_operator():
            assert_same(each)


def test_the_fractional_ft_keeps_the_digits_of_a_fraction():
    assert_same(ro.FractionalFT(7, 0.3))
    assert_same(ro.FractionalFT(8, Fraction(10**12 + 1, 3)))


@pytest.mark.parametrize(
    ("offsets", "slownesses", "options"),
    [
        (np.linspace(-20, 300, 33), np.linspace(-2e-4, 3e-4, 36), {"nfft": 32}),
        (np.linspace(-20, 300, 33), np.linspace(-2e-4, 3e-4, 36), {"flims": (2, 11)}),
        ([0, 70, 30, 200], [1e-6, 0, 3e-6], {"kind": "parabolic", "nfft": 24, "batch": 2}),
        ([10], [1e-4, 2e-4], {"nfft": 21, "flims": (1, 9)}),
    ],
)
def test_tau_p(offsets, slownesses, options):
    op = ro.TauP(0.004 * np.arange(20), offsets, slownesses, **options)
    assert_same(op)
    assert_same(op.data_weight())


def compositions():
    A, P = ro.ADRT(2), ro.PseudopolarFT(2)
    D = pylops.Diagonal(np.array([1j, 2]), dims=(2, 2), axis=0, dtype=complex)
    sparse = scipy.sparse.csr_array([[0, 0, 0], [1, 2j, 3], [0, 4, 0], [0, 0, 0]])
    return {
        "algebra": (A.H @ A @ D) ** 2 - (2 + 1j) * (P.T @ P.conj()) ** 1 + (A.T @ A) ** 0,
        "PyLops' algebra": (3 * D.H @ D.T + D.conj()) ** 2,
        "vertical": pylops.VStack([A, 2 * A]),
        "horizontal": pylops.HStack([P.H, D]),
        "diagonal": pylops.BlockDiag([P, D]).H,
        "block": pylops.Block([[A, -A], [2 * A, A]]),
        "kronecker": pylops.Kronecker(pylops.MatrixMult(noise((3, 2))), A),
        "matrix": pylops.MatrixMult(noise((3, 4), complex), otherdims=(2, 5), dtype=complex),
        "sparse": pylops.MatrixMult(sparse, dtype=complex),
        "restriction": pylops.Restriction((3, 5, 2), [4, 0, 0, -2], axis=1),
        "identity": pylops.Identity((4, 5), (2, 3)) @ pylops.Identity((2, 3), (2, 4)),
    }


@pytest.mark.parametrize("name", compositions())
def test_compositions_and_pylops_operators(name):
    assert_same(compositions()[name])


@pytest.mark.parametrize("name", one_of_each())
def test_the_result_has_the_inputs_precision(name):
    op = one_of_each()[name]
    for dtype in "float32", "complex64":
        x = noise(op.dims, dtype)
        y, expected = host(ro.portable(op) @ strict(x)), op @ x.real + 1j * (op @ x.imag)
        assert y.dtype == ("complex64" if op.dtype.kind == "c" else dtype)
        assert error(y, expected) < 1e-4
    assert (ro.portable(op) @ x.real).real.dtype == np.float32


def test_shapes_follow_pylops():
    R = ro.RadonTransform(PARALLEL)
    A, x = ro.portable(R), noise((4, 5, 3))
    for given in x, x.reshape(20, 3), x[..., 0], x[..., 0].ravel(), np.ones((4, 5), int):
        assert error(host(A @ strict(given)), R @ given) < 1e-4
        assert error(A @ given, R @ given) < 1e-4
    assert error(host(A.rmatvec(strict(np.ones(28)))), R.rmatvec(np.ones(28))) < 1e-4
    with pytest.raises(ValueError, match=r"RadonTransform expects shape \(4, 5\), got \(5, 4\)"):
        A @ strict(np.ones((5, 4)))


def test_expressions_of_a_portable_operator_are_portable_and_pickle_as_public_calls():
    R, x = ro.RadonTransform(PARALLEL), noise((4, 5))
    op = R.H @ (2 * ro.portable(R))
    assert not private_names(pickle.dumps(op))
    op = op + pylops.Identity((4, 5))
    for each in op, pickle.loads(pickle.dumps(op)), copy.deepcopy(op):
        assert error(host(each @ strict(x)), 2 * (R.H @ R @ x) + x) < 1e-4


def test_an_operator_without_a_plain_form_is_named():
    class Doubled(ro.ADRT):
        def _forward(self, x):
            return 2 * super()._forward(x)

    R = ro.RadonTransform(PARALLEL)
    cone = ro.ConeBeam(TURN, 4, **DISTANCES)
    for op, name in [
        (pylops.VStack([R, pylops.Laplacian(R.dims)]), "Laplacian"),
        (R @ ro.LogPolarBackprojection(PARALLEL), "LogPolarBackprojection"),
        (ro.DirectBackprojection(PARALLEL).H, "DirectBackprojection"),
        (ro.FilteredBackprojection(PARALLEL, method="direct"), "method='direct'"),
        (ro.RadonTransform(cone), "RadonTransform .* of a ConeBeam"),
        (ro.FilteredBackprojection(cone), "FilteredBackprojection of a ConeBeam"),
        (ro.RadonTransform(ro.ParallelBeam3D(TURN, 4)), "ParallelBeam3D"),
        (Doubled(2), "Doubled"),
        (opaque(R), "FunctionOperator"),
    ]:
        with pytest.raises(TypeError, match=f"{name} has no plain form"):
            ro.portable(op)
    with pytest.raises(TypeError, match="PyLops operator, got ndarray"):
        ro.portable(np.eye(2))


def test_the_projectors_memory_grows_as_the_square_of_the_size():
    def peak(n):
        R = ro.RadonTransform(ro.ParallelBeam(np.arange(n) * np.pi / n, n))
        tracemalloc.start()
        try:
            ro.portable(R.H @ R) @ np.ones(R.dims, np.float32)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(128) < 4.2 * peak(64)
