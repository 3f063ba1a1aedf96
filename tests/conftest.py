import os
from pathlib import Path

import numpy as np
import pytest

# The tests use hundreds of FFT lengths once each; tests/core covers measured plans.
os.environ.setdefault("RADONOPS_PLANNING", "estimate")
os.environ.setdefault("MPLBACKEND", "Agg")
pytest.register_assert_rewrite("tests.contract")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """The folder of measured scans."""
    if not os.environ.get("RADONOPS_TEST_DATA"):
        pytest.skip("RADONOPS_TEST_DATA is not set")
    return Path(os.environ["RADONOPS_TEST_DATA"]).resolve()
