"""The ADRT in plain array code. Equation numbers refer to Rim's paper.

An array R of shape (..., sections, slopes, rows) holds the sums R(h, t) of each section of the
image, (2.4). Row r stands for the height h = n − 1 − r, so Rim's h + 1 is the row before. A section
that is w pixels wide has w slopes, and n + w − 1 heights at which a line can meet it.
"""

from .._runtime.checks import Shape
from .._runtime.plain import Tensor, namespace, pad
from ._geometry import padded_size


class PlainADRT:
    """From images to (quadrant, row, slope), in log₂ n levels of O(n²) additions each."""

    def __init__(self, shape: Shape, quadrants: tuple[int, ...]) -> None:
        self.shape, self.quadrants, self.n = shape, quadrants, padded_size(shape)

    def forward(self, images: Tensor) -> Tensor:
        xp = namespace(images)
        R = xp.stack([columns(images, quadrant) for quadrant in self.quadrants], axis=1)
        while R.shape[-3] > 1:
            R = merge(R)
        return R[..., 0, :, :].mT

    def adjoint(self, data: Tensor) -> Tensor:
        xp, (ny, nx), n = namespace(data), self.shape, self.n
        R = xp.reshape(data, (-1, len(self.quadrants), 1, 2 * n - 1, n)).mT
        while R.shape[-2] > 1:
            R = spread(R)
        squares = [_turned_back(R[:, k, :, 0, :], q) for k, q in enumerate(self.quadrants)]
        return sum(squares[1:], squares[0])[:, :ny, :nx]


def columns(images: Tensor, quadrant: int) -> Tensor:
    """The sections that are one pixel wide. By Lemma 5 (iv), they are the turned image itself."""
    xp, (ny, nx) = namespace(images), images.shape[-2:]
    n = padded_size((ny, nx))
    square = pad(pad(images, 0, n - nx), 0, n - ny, axis=-2)
    square = xp.flip(square, axis=-2) if quadrant >= 2 else square
    square = square.mT if quadrant in (1, 2) else square
    return xp.flip(square, axis=-1)[..., None, :]


def merge(R: Tensor) -> Tensor:
    """Join each pair of neighbouring sections, by the recursion (2.2)."""
    xp, (*batch, sections, slopes, rows) = namespace(R), R.shape
    left, right = pad(R[..., 0::2, :, :], 0, slopes), _shear(R[..., 1::2, :, :])
    even = left + pad(right, 0, 1)  # R(h, 2t)     = left(h, t) + right(h + t, t)
    odd = left + pad(right, 1, 0)  # R(h, 2t + 1) = left(h, t) + right(h + t + 1, t)
    both = xp.stack([even, odd], axis=-2)
    return xp.reshape(both, (*batch, sections // 2, 2 * slopes, rows + slopes))


def spread(R: Tensor) -> Tensor:
    """The adjoint of `merge`: each half line gets the sum of the two lines that contain it."""
    xp, (*batch, sections, slopes, rows) = namespace(R), R.shape
    even, odd = R[..., 0::2, :], R[..., 1::2, :]
    left = (even + odd)[..., : rows - slopes // 2]
    right = _unshear(even[..., :-1] + odd[..., 1:])
    both = xp.stack([left, right], axis=-3)
    return xp.reshape(both, (*batch, 2 * sections, slopes // 2, rows - slopes // 2))


def _shear(R: Tensor) -> Tensor:
    """R(h + t, t). Reshaping to lines one value shorter shifts each line one place further."""
    xp, (*batch, slopes, rows) = namespace(R), R.shape
    flat = xp.reshape(pad(R, 0, slopes), (*batch, -1))
    return xp.reshape(flat[..., :-slopes], (*batch, slopes, rows + slopes - 1))


def _unshear(R: Tensor) -> Tensor:
    """The adjoint of `_shear`."""
    xp, (*batch, slopes, rows) = namespace(R), R.shape
    flat = pad(xp.reshape(R, (*batch, -1)), 0, slopes)
    return xp.reshape(flat, (*batch, slopes, rows + 1))[..., :-slopes]


def _turned_back(sections: Tensor, quadrant: int) -> Tensor:
    """The padded image of which these are the `columns`."""
    xp = namespace(sections)
    square = xp.flip(sections, axis=-1)
    square = square.mT if quadrant in (1, 2) else square
    return xp.flip(square, axis=-2) if quadrant >= 2 else square
