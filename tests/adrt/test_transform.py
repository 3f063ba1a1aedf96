import numpy as np
import pytest

from benchmarks.timing import peak_bytes
from radonops import portable
from radonops._runtime.buffers import memory
from radonops.adrt import ADRT, ADRTQuadrant
from tests.adrt.definition import padded
from tests.helpers import noise

DTYPES = ["float32", "float64", "int64"]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 3), (3, 1), (8, 8), (13, 6), (20, 32)])
def test_equals_the_plain_form(shape, dtype):
    image = noise(shape, "int64")
    expected = (portable(ADRT(shape, dtype="int64")) @ image).astype(dtype)
    np.testing.assert_array_equal(ADRT(shape, dtype=dtype) @ image, expected, strict=True)
    for q in range(4):
        result = ADRTQuadrant(shape, q, dtype=dtype) @ image
        np.testing.assert_array_equal(result, expected[q], strict=True)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "shape",
    [(2**m, 2**m) for m in range(10)] + [(33, 64), (100, 3), (1, 130), (255, 201), (515, 999)],
)
def test_equals_the_adrt_package_both_ways(shape, dtype):
    adrt = pytest.importorskip("adrt")
    op = ADRT(shape, dtype=dtype, workers=2)
    image, data = noise(op.dims, "int64"), noise(op.dimsd, "int64")
    np.testing.assert_array_equal(op @ image, adrt.adrt(padded(image).astype("f4")))
    spread = adrt.utils.truncate(adrt.bdrt(data.astype("f4")))[:, : shape[0], : shape[1]]
    np.testing.assert_array_equal(op.H @ data, spread.sum(0))
    for q in range(4):
        np.testing.assert_array_equal(ADRTQuadrant(shape, q, dtype=dtype).H @ data[q], spread[q])


@pytest.mark.parametrize(("n", "batch"), [(16, 700), (128, 5), (700, None), (512, 2)])
def test_every_way_of_sharing_the_work_gives_the_same_bits(n, batch):
    one = ADRT(n, workers=1, batch=batch)
    image = noise(one.dims)
    data = one @ image
    back = one.H @ data
    for workers in (2, 9):
        op = ADRT(n, workers=workers, batch=batch)
        assert np.array_equal(op @ image, data)
        assert np.array_equal(op.H @ data, back)
    if batch:
        assert np.array_equal(ADRT(n) @ image[-1], data[-1])
        assert np.array_equal(ADRT(n).H @ data[-1], back[-1])


@pytest.mark.parametrize("n", [8, 64, 200])
def test_nan_spreads_only_along_lines(n):
    op = ADRT(n)
    image = np.zeros(op.dims)
    image[3, 5] = 1
    assert np.array_equal(np.isnan(op @ np.where(image, np.nan, 0)), op @ image == 1)
    unreached = op @ np.ones(op.dims) == 0
    assert not (op.H @ np.where(unreached, np.nan, 0)).any()


def test_int64_is_exact_to_its_limit_and_refused_beyond():
    op, top = ADRT(8, dtype="int64"), 2**60 - 1
    assert (op @ np.full((8, 8), top)).max() == 8 * top
    assert (op.H @ np.full(op.dimsd, -(top // 4))).min() == -32 * (top // 4)
    for value in (top + 1, -(2**63)):
        with pytest.raises(ValueError, match=f"up to {top}, got {abs(value)}"):
            op @ np.full((8, 8), value)
    with pytest.raises(ValueError, match="sums of 32 values"):
        op.H @ np.full(op.dimsd, 2**58)
    with pytest.raises(ValueError, match="whole numbers"):
        op @ np.full((8, 8), 0.5)


def test_working_memory_is_under_twice_the_output():
    op = ADRT(1024, dtype="float32", workers=4)
    image = noise(op.dims, "float32")
    data = op @ image
    for side, x, output in ((op, image, data), (op.H, data, image)):
        memory._idle.clear()
        assert peak_bytes(lambda side=side, x=x: side @ x) - output.nbytes < 2 * output.nbytes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "n.*0"), ((2.5,), "n.*2.5"), (((2, 3, 4),), r"\(2, 3, 4\)"), ((4, 4), "quadrant.*4")],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ADRTQuadrant(*arguments)


def test_a_huge_size_is_refused_at_once():
    with pytest.raises(MemoryError, match="GB"):
        ADRT((1, 10**7))
