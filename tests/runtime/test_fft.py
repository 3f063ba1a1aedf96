import os
import subprocess
import sys

import numpy as np
import pytest

from radonops._runtime.ffts import fft
from radonops._runtime.simd.transpose import transpose
from tests.helpers import error, noise


@pytest.mark.parametrize("n", [1, 7, 64, 150])
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_blocks_equal_numpy(n, dtype):
    x = noise((3, n), dtype)
    tolerance = 10 * np.finfo(dtype).eps
    with fft.block(n, dtype, rows=3) as block:
        block.space[:, :n] = x
        block.forward()
        assert error(block.spectrum[:, : block.bins], np.fft.fft(x)[:, : block.bins]) < tolerance
        block.backward()
        assert error(block.space[:, :n], n * x) < tolerance


def test_blocks_are_reused_but_never_shared():
    with fft.block(32, "float32") as first, fft.block(32, "float32") as second:
        assert first is not second
    with fft.block(32, "float32") as again:
        assert again in (first, second)


def test_idle_blocks_are_bounded(monkeypatch):
    monkeypatch.setattr(fft, "_KEPT_BLOCKS", 5)
    for n in range(1000, 1020):
        with fft.block(n, "float32", rows=1):
            pass
    assert len(fft._idle) == 5


def test_fast_length():
    for n in range(1, 3000, 7):
        length = fft.fast_length(n, 4)
        assert n <= length <= 1.2 * n + 4
        assert length % 4 == 0


@pytest.mark.parametrize("dtype", ["float32", "complex64", "complex128"])
@pytest.mark.parametrize(("rows", "columns"), [(16, 37), (29, 8), (3, 20)])
def test_transpose(dtype, rows, columns):
    src, dst = noise((40, 41), dtype), np.zeros((45, 33), dtype)
    expected = dst.copy()
    expected[3 : 3 + columns, 4 : 4 + rows] = src[1 : 1 + rows, 2 : 2 + columns].T
    transpose(src, 1, 2, rows, columns, dst, 3, 4)
    np.testing.assert_array_equal(dst, expected)


MEASURED = """
import numpy as np
from radonops._runtime.ffts import fft
from radonops._runtime.simd.transpose import transpose
x = np.arange(128.0)
with fft.block(128, "float64") as block:
    block.space[:, :128] = x
    block.forward()
    out = np.zeros((65, 16), complex)
    transpose(block.spectrum, 0, 0, 16, 65, out, 0, 0)
np.testing.assert_allclose(out[:, 5], np.fft.rfft(x), atol=1e-9)
"""


def run_with_cache(folder):
    cache = {"RADONOPS_CACHE_DIR": str(folder), "NUMBA_CACHE_DIR": str(folder)}
    environment = os.environ | cache | {"RADONOPS_PLANNING": "measure"}
    result = subprocess.run([sys.executable, "-c", MEASURED], env=environment, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")


def test_caches_are_kept_and_mended_when_corrupt(tmp_path):
    run_with_cache(tmp_path)
    (wisdom,) = tmp_path.glob("*.wisdom")
    assert b"fftw_codelet" in wisdom.read_bytes()
    compiled = list(tmp_path.rglob("*.kernel"))
    assert compiled
    for path in [wisdom, *compiled]:
        path.write_bytes(path.read_bytes()[:90] + b"\xff\0junk")
    run_with_cache(tmp_path)
    assert not any(b"junk" in path.read_bytes() for path in [wisdom, *compiled])


def test_unwritable_cache_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    run_with_cache(tmp_path / "file" / "cache")
