"""The one private name of PyTorch that the layers need."""

from contextlib import AbstractContextManager
from typing import Any


def below_autograd() -> AbstractContextManager[Any]:
    """A context in which a library operator skips its rule for derivatives, as PyTorch's own do."""
    import torch

    return torch._C._AutoDispatchBelowAutograd()
