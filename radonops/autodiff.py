"""Any PyLops operator as a differentiable layer of PyTorch or JAX.

This module imports neither framework until its function is called.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ._extras import optional

if TYPE_CHECKING:
    import pylops
    import torch

__all__ = ["to_jax", "to_torch"]


def to_torch(Op: "pylops.LinearOperator") -> "torch.nn.Module":
    """A ``torch.nn.Module`` that maps ``(..., *Op.dims)`` to ``(..., *Op.dimsd)``.

    It has derivatives of any order in reverse and forward mode, and works with ``torch.func``,
    ``torch.compile``, ``torch.save`` and the workers of a ``DataLoader``. It needs the ``torch``
    extra.

    Parameters
    ----------
    Op
        Any PyLops operator or composition. The module keeps it as ``operator``.

    Notes
    -----
    The leading axes may change from call to call. The result has the input's precision and device.
    A `radonops.portable` operator runs on that device, in its plain form (array operations in place
    of compiled kernels). Off the CPU, so does any operator that has a plain form. For other
    operators, the tensor is copied to the CPU and back.
    """
    optional("torch", "torch")
    from ._autodiff.torch_layer import OperatorLayer

    return OperatorLayer(Op, to_torch)


def to_jax(Op: "pylops.LinearOperator") -> Callable[[Any], Any]:
    """A JAX function that maps ``(..., *Op.dims)`` to ``(..., *Op.dimsd)``.

    It has derivatives of any order in reverse and forward mode, and works with ``jit``, ``vmap``,
    ``linear_transpose`` and ``jax.scipy.sparse.linalg.cg``. It needs the ``jax`` extra.

    Parameters
    ----------
    Op
        Any PyLops operator or composition.

    Notes
    -----
    The leading axes may change from call to call. The result has the input's precision and device.
    A `radonops.portable` operator runs on that device, in its plain form (array operations in place
    of compiled kernels). Off the CPU, so does any operator that has a plain form. For other
    operators, the array is copied to the CPU and back.
    """
    optional("jax", "jax")
    from ._autodiff.jax_function import jax_function

    return jax_function(Op)
