import numpy as np
import pytest

from radonops._runtime.compiling.jit import kernel
from radonops._runtime.ffts.lane_fft import lane_fft, transform
from tests.helpers import error


@kernel
def run(data, plan):
    transform(data, plan)


@pytest.mark.parametrize(("dtype", "limit"), [("complex64", 3e-7), ("complex128", 1e-15)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_every_length_agrees_with_numpy(rng, dtype, limit, sign):
    lengths = {8 * 2**a * 3**b * 5**c for a in range(11) for b in range(4) for c in range(3)}
    for n in sorted(n for n in lengths if n <= 8192):
        signals = (rng.normal(size=(n, 8)) + 1j * rng.normal(size=(n, 8))).astype(dtype)
        plan, data = lane_fft(n, sign, signals.real.dtype), signals.flatten()
        run(data, plan)
        expected = np.fft.fft(signals.astype(complex), axis=0)[-sign * np.arange(n + 1) % n]
        assert error(data[plan.places[:, None] + np.arange(8)], expected) < limit, n
