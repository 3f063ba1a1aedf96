"""What the plain forms are made of. They run on any library that has the array API.

A plain form is a class with two methods, `forward` and its exact `adjoint`. Each takes an array
with one leading batch axis, and changes nothing in place, so that PyTorch and JAX can differentiate
it. Its tables are NumPy arrays in double precision, which `like` brings to the input's device.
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
