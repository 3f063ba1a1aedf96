"""Frames in PNG files, each of which is decoded whole.

The pickles of earlier releases also use `PictureFrames` for FITS files, so it reads those too.
"""

import math
from pathlib import Path

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array
from .._shared.errors import ScanError, reading
from .arrays import array_reader
from .fits import FitsFrames
from .frames import Frames


class PictureFrames(Frames):
    """The images in `files`, which must all be like those of the first."""

    compressed = True

    def __init__(self, files: list[Path]) -> None:
        first = _decoded(files[0])
        super().__init__(files, (len(files) * len(first), *first.shape[1:]), first.dtype)
        self.grain, self.decoder_bytes = (
            first.shape[:2],
            8 * math.prod(first.shape) * first.itemsize,
        )

    def read(self, pages: Array, rows: Array, out: Array) -> None:
        for index in np.unique(pages // self.grain[0]):
            images, chosen = _decoded(path := self.files[index]), pages // self.grain[0] == index
            if (
                images.shape != (shape := (*self.grain, self.shape[2]))
                or images.dtype != self.dtype
            ):
                raise ScanError(
                    f"{path}: holds {images.dtype} of shape {images.shape}, but "
                    f"{self.files[0].name} holds {self.dtype} of shape {shape}"
                )
            out[chosen] = images[np.ix_(pages[chosen] % self.grain[0], rows)]


def _decoded(path: Path) -> Array:
    """The grey images of a file, as (images, rows, columns)."""
    with reading(path):
        with open(path, "rb") as file:
            is_png = file.read(4) == b"\x89PNG" or path.suffix.lower() in PNG.suffixes
        images = _png(path) if is_png else _fits(path)
    if images.ndim not in (2, 3):
        raise ScanError(f"{path}: expected an image or a stack of images, got shape {images.shape}")
    return images.reshape(-1, *images.shape[-2:]).astype(images.dtype.newbyteorder("="), copy=False)


def _png(path: Path) -> Array:
    image = optional("imagecodecs", "scan").png_decode(path.read_bytes())
    if image.ndim == 3 and image.shape[2] > 2 and np.ptp(image[..., :3], axis=2).any():
        raise ScanError(f"{path}: expected grey images, got colour pixels of shape {image.shape}")
    return image if image.ndim == 2 else image[..., 0]


def _fits(path: Path) -> Array:
    frames = FitsFrames([path])
    images = np.empty(frames.shape, frames.dtype)
    frames.read(np.arange(len(images)), np.arange(images.shape[1]), images)
    return images


PNG = array_reader("PNG", (b"\x89PNG",), (".png",), lambda path: PictureFrames([path]))
