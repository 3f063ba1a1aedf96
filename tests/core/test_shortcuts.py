"""Merged products, known adjoints, solver aids and kept tables never change an answer."""

import copy
import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pylops
import pytest

import radonops as ro
from radonops._autodiff.array_map import ArrayMap
from radonops._runtime.foreign import expressions
from radonops.core import Operator, planned
from radonops.solvers import dottest, invert, tikhonov
from tests.helpers import ROOT, error, noise

SQUARE = ro.ParallelBeam(np.arange(4) * 0.7, 4)  # images and sinograms alike, so all can be mixed
MIXER = np.eye(4) + noise((4, 4)) / 3


class Mixing:
    """Changes what an operator computes, in a way that commutes with none of ours."""

    def _forward(self, x):
        return super()._forward(MIXER @ x)

    def _backward(self, y):
        return MIXER.T @ super()._backward(y)


class MixedRamp(Mixing, ro.RampFilter): ...


class MixedWeights(Mixing, ro.AngleWeights): ...


class MixedBackprojection(Mixing, ro.BSTBackprojection): ...


class MixedRadon(Mixing, ro.RadonTransform): ...


class MixedFT(Mixing, ro.PseudopolarFT): ...


class Renamed(ro.RampFilter):
    """It computes the same, and so may merge."""


class RolledRamp(ro.RampFilter):
    """It overrides PyLops' methods."""

    def _matvec(self, x):
        return super()._matvec(np.roll(x, 1))

    def _rmatvec(self, x):
        return np.roll(super()._rmatvec(x), -1)


KINDS = [ro.BSTBackprojection, ro.RadonTransform, ro.DirectBackprojection, ro.RampFilter]
KINDS += [ro.AngleWeights] * 3 + [MixedRamp, MixedWeights, MixedBackprojection, MixedRadon]
KINDS += [Renamed, RolledRamp]


def random_expression(rng, depth, leaves):
    """An operator, and a function that works out its matrix from its leaves as they are now."""
    if depth == 0:
        leaves.append(leaf := rng.choice(KINDS)(SQUARE))
        return leaf, leaf.todense
    A, a = random_expression(rng, depth - 1, leaves)
    if rng.random() < 0.15:
        leaves.append(D := pylops.Diagonal(rng.random(16)))
        return A @ D, lambda: a() * D.diag
    if rng.random() < 0.6:
        B, b = random_expression(rng, rng.integers(depth), leaves)
        return (A @ B, lambda: a() @ b()) if rng.random() < 0.85 else (A - B, lambda: a() - b())
    choices = [(A.H, lambda: a().T), (A.T, lambda: a().T), (A / 3, lambda: a() / 3)]
    choices += [(A.conj(), a), (A**2, lambda: a() @ a())]
    return choices[rng.integers(len(choices))]


def edit(leaf, rng):
    if isinstance(leaf, pylops.Diagonal):
        leaf.diag[::3] *= 2
    elif isinstance(leaf, ro.AngleWeights) and rng.random() < 0.5:
        leaf.weights[rng.integers(4)] = 0.1
    elif isinstance(leaf, ro.AngleWeights):
        leaf.weights = rng.random(4)


def test_random_expressions_of_subclasses_before_and_after_edits():
    rng, x = np.random.default_rng(0), noise((2, 16))
    for _ in range(150):
        op, matrix = random_expression(rng, rng.integers(1, 5), leaves := [])
        adjoint, layer = op.H, ArrayMap(op)
        for _ in range(2):
            dense = matrix()
            results = [op @ x.T, pickle.loads(pickle.dumps(op)) @ x.T]
            results.append(layer(x.reshape(2, 4, 4), False, False).reshape(2, 16).T)
            for result in results:
                np.testing.assert_allclose(result, dense @ x.T, atol=1e-9 * np.abs(dense).max())
            np.testing.assert_allclose(
                adjoint @ x.T, dense.T @ x.T, atol=1e-9 * np.abs(dense).max()
            )
            for leaf in leaves:
                edit(leaf, rng)


def test_only_what_computes_the_same_is_merged():
    B, W = ro.BSTBackprojection(SQUARE), ro.AngleWeights(SQUARE)
    for kind, steps in (ro.RampFilter, 1), (Renamed, 1), (MixedRamp, 2), (RolledRamp, 2):
        F = kind(SQUARE)
        for product in (B @ W @ F, 2 * B @ (W @ F / 2), F.H @ W.T @ B.H, (F.H @ W @ B.H).H @ W**0):
            assert (len(product._plan()) > 1) == (steps > 1)


def test_a_function_that_is_set_on_one_operator_counts_too():
    F, x = ro.RampFilter(SQUARE), noise((4, 4))
    F._forward = lambda x: 2 * x
    B = ro.BSTBackprojection(SQUARE)
    assert error((B @ F) @ x, B @ (2 * x)) < 1e-14


def test_a_subclass_is_solved_as_what_it_computes():
    P = MixedFT(4)
    A, y, x = P.todense(), noise(P.shape[0], P.dtype), noise(16, P.dtype)
    normal = A.conj().T @ A
    assert error(P.normal_operator() @ x, normal @ x) < 1e-12
    for op in (P, (2 * P) / 2, P @ pylops.Identity(16)):
        exact = np.linalg.solve(normal + np.eye(16), A.conj().T @ y)
        assert error(tikhonov(op, y, 1.0).x.ravel(), exact) < 1e-8
        assert error(invert(op, A @ x).x.ravel(), x) < 1e-8


def test_dottest_notices_a_wrong_adjoint_object():
    class Lying(ro.RampFilter):
        def _adjoint(self):
            return 2 * ro.RampFilter(SQUARE)

    with pytest.raises(AssertionError, match=r"Op\.H y"):
        dottest(Lying(SQUARE))


def test_a_high_power_of_a_normalised_operator_does_not_overflow():
    A = ro.ADRT(8, dtype="float32")
    normal = A.H @ A / np.linalg.norm(A.todense(), 2) ** 2
    power = np.linalg.matrix_power(normal.todense().astype(float), 40)
    assert error((normal @ normal**39) @ np.ones(64), power @ np.ones(64)) < 1e-4


def test_the_adjoint_of_a_product_shows_its_factors():
    R, F = ro.RadonTransform(SQUARE), ro.RampFilter(SQUARE)
    assert (F @ R).H.args == (R.H, F)
    assert (2j * R).H.args == (R.H, -2j)
    assert R.H.H is R


def test_an_operator_and_its_plan_go_without_the_garbage_collector():
    R = ro.RadonTransform(ro.ParallelBeam([0.3, 1.1], 5))
    R.H @ (R @ np.ones(R.dims))
    alive = weakref.ref(R), weakref.ref(R.H._plan)
    gc.disable()
    try:
        del R
        assert (alive[0](), alive[1]() is None) == (None, False)
        ro.clear_caches()
        assert alive[1]() is None
    finally:
        gc.enable()


def test_clear_caches_frees_the_memory_and_changes_no_result():
    import tracemalloc

    y = noise((300, 256), "float32")
    expected = ro.fbp(y)
    ro.clear_caches()
    tracemalloc.start()
    try:
        np.testing.assert_array_equal(ro.fbp(y), expected)
        held = tracemalloc.get_traced_memory()[0]
        ro.clear_caches()
        assert tracemalloc.get_traced_memory()[0] < held / 20
    finally:
        tracemalloc.stop()


def test_each_planned_property_has_its_own_table():
    class Two(Operator):
        a, b = planned(lambda self: ["a"]), planned(lambda self: ["b"])

    class Three(Two):
        @planned
        def a(self):
            return [*super().a, "more"]

    Three.c = planned(lambda self: ["c"])
    op = Three((1,), (1,))
    assert (op.a, op.b, op.c) == (["a", "more"], ["b"], ["c"])
    assert op.a is op.a
    assert not {"a", "b", "c"} & vars(copy.copy(op)).keys()


class Fourier(Operator):
    def _forward(self, x):
        return np.fft.fft(x)

    def _backward(self, y):
        return 4 * np.fft.ifft(y)


class Phases(Operator):
    takes_complex = True

    def _forward(self, x):
        y = x.copy()
        y[:, 1] *= 1j
        return y

    def _backward(self, y):
        return self._forward(y.conj()).conj()


@pytest.mark.parametrize(
    ("kind", "matrix"), [(Fourier, np.fft.fft(np.eye(4))), (Phases, np.diag([1, 1j, 1, 1]))]
)
def test_complex_kernels(kind, matrix):
    op = kind((4,), (4,), dtype="complex128")
    for x in (noise(4, "complex128"), noise(4)):
        flips = (op, matrix), (op.H, matrix.conj().T), (op.T, matrix.T), (op.conj(), matrix.conj())
        for flipped, dense in flips:
            assert error(flipped @ x, dense @ x) < 1e-14


def test_a_complex_kernel_under_a_real_dtype_is_refused_unless_it_is_only_rounding():
    class Shift(Operator):
        def _forward(self, x):
            return np.fft.ifft(np.fft.fft(x) * np.exp(-2j * np.pi * np.fft.fftfreq(5)))

    for x in (noise(4), noise(4, "complex128")):
        with pytest.raises(TypeError, match="dtype='complex128'"):
            Fourier((4,), (4,)) @ x
    assert error(Shift((5,), (5,)) @ noise(5), np.roll(noise(5), 1)) < 1e-14


@pytest.mark.parametrize("kind", [*KINDS[:4], ro.LogPolarBackprojection])
def test_bare_angles_and_a_size_name_the_geometry(kind):
    with pytest.raises(TypeError, match="ParallelBeam"):
        kind(SQUARE.angles, 4096)


def test_a_selection_of_columns_is_a_factor_like_any_other():
    R, x = ro.RadonTransform(SQUARE), noise(3)
    product, dense = R.H @ R.apply_columns([1, 5, 6]), R.todense()
    assert error((product @ x).ravel(), dense.T @ dense[:, [1, 5, 6]] @ x) < 1e-12
    assert dottest(R @ (product @ product.H))


def test_every_expression_of_pylops_is_understood():
    assert len(expressions.PYLOPS_CLASSES) == 8


def test_describe_works_whenever_it_is_imported_and_needs_no_import_hook():
    pytest.importorskip("sympy")
    script = """
import sys, types, numpy, pylops, radonops
hooks = list(sys.meta_path)
A = radonops.ADRT(2, name="A")
op = pylops.Diagonal(numpy.ones(4), name="D") @ (A.H @ A) ** 2
assert sys.meta_path == hooks and "sympy" not in sys.modules
from pylops.utils.describe import describe
assert type(pylops.utils) is types.ModuleType
describe(op)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT)
    assert printed.splitlines()[0] in ("D*(Adjoint(A)*A)**2", "D*Adjoint(A)*A*Adjoint(A)*A")


class MixedWithOwnState(Mixing, ro.RadonTransform):
    def __getstate__(self):
        return self.__dict__.copy()


class FilteredWithOwnState(ro.FilteredBackprojection):
    def __getstate__(self):
        return self.__dict__.copy()


@pytest.mark.parametrize("kind", [MixedWithOwnState, FilteredWithOwnState])
def test_a_subclass_may_pickle_its_whole_dictionary(kind):
    op, x = kind(SQUARE), noise((4, 4))
    for twin in copy.deepcopy(op), pickle.loads(pickle.dumps(op)):
        assert error(twin @ x, op @ x) < 1e-14


def test_a_long_product_of_filters_is_one_pass():
    W, x = ro.AngleWeights(SQUARE), noise((4, 4))
    assert error(W**1500 @ x, (W @ np.ones((4, 4))) ** 1500 * x) < 1e-10


def test_a_foreign_operator_may_keep_an_array_as_its_args():
    foreign = pylops.MatrixMult(np.eye(16))
    foreign.args = np.arange(3)
    R = ro.RadonTransform(SQUARE)
    assert list(expressions.walk(R @ foreign)).count(foreign) == 1
