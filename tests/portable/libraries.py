"""Arrays of each library, for tests that run on all of them."""

import array_api_strict
import numpy as np
import pytest

from radonops._runtime.plain.arrays import to_numpy

# NumPy cannot read an array on this device, and no operation can mix it with another device's.
SECOND_DEVICE = array_api_strict.Device("device1")


def strict(values):
    return array_api_strict.asarray(values, device=SECOND_DEVICE)


def host(x):
    """The values of any library's array."""
    if type(x).__module__.startswith("array_api_strict"):
        assert x.device == SECOND_DEVICE
        return np.asarray(x.to_device(array_api_strict.Device("CPU_DEVICE")))
    return to_numpy(x)


def torch_or_skip():
    return pytest.importorskip("torch", reason="PyTorch is not installed: it is the 'torch' extra")


def jax_or_skip():
    return pytest.importorskip("jax", reason="JAX is not installed: it is the 'jax' extra")
