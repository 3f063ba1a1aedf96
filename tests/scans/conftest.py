import pytest

pytest.register_assert_rewrite("tests.scans.simulated")

from radonops.scans import open_scan  # noqa: E402
from tests.scans.simulated import exchange  # noqa: E402


@pytest.fixture
def scan(tmp_path):
    """The simulated scan, as a Data Exchange file."""
    return exchange(tmp_path / "scan.h5")


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """Its line integrals."""
    return open_scan(exchange(tmp_path_factory.mktemp("clean") / "scan.h5")).sinograms()
