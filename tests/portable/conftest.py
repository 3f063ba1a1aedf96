import sys

import pytest


@pytest.fixture(autouse=True)
def one_torch_thread():
    """On arrays this small, PyTorch's threads only wait for each other."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)
