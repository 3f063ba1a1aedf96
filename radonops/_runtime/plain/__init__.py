"""The building blocks of plain forms, which run on any library that has the array API.

The plain form of an operator is its implementation in array operations, without compiled kernels.
It is a class with two methods, `forward` and its exact `adjoint`. Each takes an array with one
leading batch axis, and changes nothing in place, so that PyTorch and JAX can differentiate it. Its
tables are NumPy arrays in double precision, which `like` copies to the input's device.
"""

from .arrays import Form, Tensor, as_complex, dtype_of, like, moveaxis, namespace, pad
from .fourier import Convolution, FractionalFourier
from .sparse import Interpolation, Sparse
from .steps import Adjoint, Chain, Times

__all__ = [
    "Adjoint",
    "Chain",
    "Convolution",
    "Form",
    "FractionalFourier",
    "Interpolation",
    "Sparse",
    "Tensor",
    "Times",
    "as_complex",
    "dtype_of",
    "like",
    "moveaxis",
    "namespace",
    "pad",
]
