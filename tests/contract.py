"""What every operator promises.

A family subclasses `Contract` in its ``test_contract.py``, and an operator joins with one line in
``operators``: a callable that takes the common keywords and builds a small instance.
"""

import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

from radonops._autodiff.array_map import ArrayMap
from radonops._runtime.cores import threads
from radonops.solvers import dottest
from tests.helpers import error, noise, private_names

ROUNDING = 1e-12
SERIAL = ("AngleWeights", "RunningSum")  # these never use a second thread


def single(op):
    return "complex64" if op.dtype.kind == "c" else "float32"


def both_ways(op):
    return [(side, noise(side.dims, op.dtype)) for side in (op, op.H)]


def aids(op):
    """What the operator offers to the solvers."""
    calls = {"data_weight": (), "normal_operator": (), "preconditioner": (0.5,)}
    offers = [getattr(op, name)(*args) for name, args in calls.items() if hasattr(op, name)]
    return [aid for aid in offers if aid is not None]


class PoolWatch:
    """Sends even tiny jobs to the thread pool, and notices whether they get there."""

    def __init__(self, monkeypatch):
        self.jobs, submit = 0, ThreadPoolExecutor.submit

        def submit_and_start(pool, job, *args):
            if pool is not threads._pool:
                return submit(pool, job, *args)
            started = threading.Event()  # or the caller would finish alone, and cancel the job
            future = submit(pool, lambda: (started.set(), job(*args)))
            assert started.wait(30)
            self.jobs += 1
            return future

        monkeypatch.setattr(threads, "SMALLEST_THREADED", 0)
        monkeypatch.setattr(ThreadPoolExecutor, "submit", submit_and_start)

    def reached_by(self, op):
        before = self.jobs
        op @ noise(op.dims, op.dtype)
        return self.jobs > before or type(op).__name__ in SERIAL

    def batch_for(self, make):
        """A batch with which the operator uses the pool: some need many items to fill a block."""
        for batch in (8, 64, 1024, 4096):
            if self.reached_by(make(workers=3, batch=batch)):
                return batch
        pytest.fail("the operator never uses the thread pool")


class Contract:
    operators = ()

    @pytest.fixture
    def pool(self, monkeypatch):
        return PoolWatch(monkeypatch)

    def pytest_generate_tests(self, metafunc):
        names = [type(make()).__name__ for make in self.operators]
        metafunc.parametrize("make", self.operators, ids=names)

    def test_is_a_pylops_operator(self, make):
        op = make(name="mine")
        assert isinstance(op, pylops.LinearOperator)
        assert op.name == "mine"
        assert op.dtype in (np.float64, np.complex128)
        for side, x in both_ways(op):
            assert (side @ x).shape == side.dimsd
            assert (side @ x).dtype == op.dtype
            np.testing.assert_array_equal(side @ x.ravel(), (side @ x).ravel())

    def test_adjoint_is_the_dense_transpose(self, make):
        op = make()
        forward = op.matmat(np.eye(op.shape[1], dtype=op.dtype))
        backward = op.rmatmat(np.eye(op.shape[0], dtype=op.dtype))
        assert error(backward, forward.conj().T) < ROUNDING
        assert dottest(op)

    def test_single_precision(self, make):
        double = make()
        op = make(dtype=single(double))
        assert dottest(op)
        for (side, x), exact in zip(both_ways(op), (double, double.H), strict=True):
            assert (side @ x.astype(double.dtype)).dtype == op.dtype
            assert ((np.float64(2) * side).H @ (side @ x)).dtype == op.dtype
            assert error(side @ x, exact @ x) < 1e-5

    def test_batch_equals_a_loop(self, make):
        op, batched = make(), make(batch=3)
        assert (batched.dims, batched.dimsd) == ((3, *op.dims), (3, *op.dimsd))
        assert make(batch=1).dims == (1, *op.dims)
        for (side, x), alone in zip(both_ways(batched), (op, op.H), strict=True):
            assert error(side @ x, np.stack([alone @ item for item in x])) < 1e-14

    def test_items_of_a_batch_do_not_leak_into_each_other(self, make):
        for side, x in both_ways(make(batch=3)):
            x[1], x[2] = 0, np.nan
            assert np.isfinite((side @ x)[0]).all()
            assert not (side @ x)[1].any()

    def test_trailing_axis_holds_columns(self, make):
        op = make()
        x = noise((*op.dims, 2), op.dtype)
        assert error(op @ x, np.stack([op @ x[..., 0], op @ x[..., 1]], -1)) < ROUNDING

    def test_input_is_cast_by_value(self, make):
        for side, _ in both_ways(make()):
            x = noise(side.dims, "int64")
            expected = side @ x.astype(side.dtype)
            unaligned = np.frombuffer(b"\0" + x.astype("f8").tobytes(), "f8", offset=1)
            variants = [x.astype(t) for t in ("u1", ">u2", "i8", "f2", "f4", ">f8", ">c16")]
            variants += [np.asfortranarray(x), np.repeat(x, 2, -1)[..., ::2], x.tolist()]
            variants += [np.flip(np.flip(x).astype("f8")), unaligned.reshape(x.shape)]
            for variant in variants:
                assert error(side @ variant, expected) < ROUNDING

    def test_complex_input_keeps_both_parts(self, make):
        for side, _ in both_ways(make()):
            z = noise(side.dims, "complex128")
            assert error(side @ z, side @ z.real + 1j * (side @ z.imag)) < ROUNDING
        assert dottest(make(dtype="complex128"))

    def test_input_is_kept_and_output_is_fresh(self, make):
        for side, x in both_ways(make()):
            original = x.copy()
            first = side @ x
            kept = first.copy()
            second = side @ np.full_like(x, np.nan)  # also poisons any buffer that is reused
            np.testing.assert_array_equal(x, original)
            np.testing.assert_array_equal(first, kept)
            np.testing.assert_array_equal(side @ x, kept)
            assert first.flags.writeable
            assert x.flags.writeable
            assert not np.shares_memory(first, x)
            assert not np.shares_memory(first, second)

    def test_workers_do_not_change_the_result(self, make, pool):
        for batch in (None, pool.batch_for(make)):  # threads share an item, or take whole items
            one, three = make(workers=1, batch=batch), make(workers=3, batch=batch)
            for (side, x), other in zip(both_ways(one), (three, three.H), strict=True):
                np.testing.assert_array_equal(side @ x, other @ x)
        assert pool.reached_by(three)

    def test_threads_share_one_operator(self, make, pool):
        batch = pool.batch_for(make)
        op, reference = make(workers=2, batch=batch), make(workers=1, batch=batch)
        inputs = [noise(op.dims, op.dtype, seed) for seed in range(6)]
        with ThreadPoolExecutor(3) as callers:
            results = list(callers.map(lambda x: op.H @ (op @ x), inputs))
        for x, result in zip(inputs, results, strict=True):
            np.testing.assert_array_equal(result, reference.H @ (reference @ x))

    @pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
    @pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
    @pytest.mark.filterwarnings("ignore:.*fork.*JAX:RuntimeWarning")  # other tests start it
    def test_works_after_fork(self, make, pool):
        op = make(workers=2, batch=pool.batch_for(make))
        x = noise(op.dims, op.dtype)
        expected = op.H @ (op @ x)

        def in_the_child():
            assert pool.reached_by(op)
            np.testing.assert_array_equal(op.H @ (op @ x), expected)

        child = multiprocessing.get_context("fork").Process(target=in_the_child, daemon=True)
        child.start()
        child.join(60)
        assert child.exitcode == 0

    def test_pickles_without_its_plans(self, make):
        op = make()
        fresh = len(pickle.dumps(op))
        for side, x in both_ways(op):
            expected = side @ x
            np.testing.assert_array_equal(pickle.loads(pickle.dumps(side)) @ x, expected)
        assert len(pickle.dumps(op)) <= fresh + 64  # PyLops counts the calls

    def test_pickles_hold_public_names_only(self, make):
        op = make()
        if op._public_class is not type(op):
            pytest.skip("only the public classes promise it")
        for each in (op, op.H, op.T, op.conj(), 2 * op.H @ op + (op.H @ op) ** 2, *aids(op)):
            data, x = pickle.dumps(each), noise(each.dims, each.dtype)
            assert not private_names(data)
            np.testing.assert_array_equal(pickle.loads(data) @ x, each @ x)

    def test_setting_dims_changes_no_value(self, make):
        op = make()
        x, y = noise(op.shape[1], op.dtype), noise(op.shape[0], op.dtype)
        for dims, dimsd in [((1, *op.dims), op.dimsd[::-1]), (x.shape, y.shape)]:
            changed = make()
            changed.dims, changed.dimsd = dims, dimsd
            np.testing.assert_array_equal(changed @ x.reshape(dims), (op @ x).reshape(dimsd))
            np.testing.assert_array_equal(changed.H @ y.reshape(dimsd), (op.H @ y).reshape(dims))
        with pytest.raises(ValueError, match="dims must hold"):
            op.dims = (2, *op.dims)

    def test_can_be_a_layer_for_any_stack_and_precision(self, make):
        for side in (make(), make(batch=2).H):
            x = noise((3, *side.dims), "float32")
            y = ArrayMap(side)(x, False, side.dtype.kind == "c")
            assert y.dtype == single(side)
            assert error(y, np.stack([side @ item for item in x])) < 1e-5

    def test_forceflat(self, make):
        for (side, x), shaped in zip(
            both_ways(make(forceflat=True)), (make(), make().H), strict=True
        ):
            np.testing.assert_array_equal(side @ x, (shaped @ x).ravel())

    def test_combines_with_other_operators(self, make):
        op = make()
        x = noise(op.dims, op.dtype)
        y = op @ x
        twice = np.concatenate([y.ravel(), y.ravel()])
        assert error((3 * op - op + op * 0.5) @ x, 2.5 * y) < ROUNDING
        assert error((op.H @ op) @ x, op.H @ y) < ROUNDING
        assert error(op.T @ y.conj(), (op.H @ y).conj()) < ROUNDING
        assert error(np.ravel(pylops.VStack([op, op]) @ x.ravel()), twice) < ROUNDING
        assert error(np.ravel(pylops.BlockDiag([op, op]) @ np.tile(x.ravel(), 2)), twice) < ROUNDING

    def test_foreign_solvers_agree_with_the_dense_matrix(self, make):
        op = make()
        dense, y = op.todense(), noise(op.shape[0], op.dtype)
        expected = scipy.sparse.linalg.lsqr(dense, y, iter_lim=2)[0]
        start = np.zeros(op.shape[1], op.dtype)
        assert error(scipy.sparse.linalg.lsqr(op, y, iter_lim=2)[0], expected) < 1e-8
        assert error(pylops.cgls(op, y, x0=start, niter=2, tol=0)[0].ravel(), expected) < 1e-8

    def test_wrong_input_is_named(self, make):
        for side, _ in both_ways(make()):
            wrong = tuple(n + 1 for n in side.dims)
            with pytest.raises(ValueError, match="expects shape") as caught:
                side @ np.zeros(wrong)
            assert str(wrong) in str(caught.value)
            assert str(side.dims) in str(caught.value)
            with pytest.raises(ValueError, match="expects shape"):
                side._matvec(np.zeros(side.shape[1] + 1))
            with pytest.raises(TypeError, match="numbers"):
                side @ np.full(side.dims, "1")

    def test_wrong_keywords_are_named(self, make):
        for key, value in [("workers", 0), ("batch", -1), ("batch", 1.5), ("dtype", "int8")]:
            with pytest.raises((ValueError, TypeError), match=f"{key}.*{value}"):
                make(**{key: value})
        with pytest.raises(MemoryError, match="GB"):
            make(batch=10**13)
