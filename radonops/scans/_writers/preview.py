"""A picture of one slice."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array
from ...plotting import show_image
from .._shared.errors import writing
from .._shared.text import printable


def save_preview(image: Array, corner: list[int], title: str, path: Path) -> None:
    """Write a PNG, without pyplot, whose windows and state belong to the user.

    The axes count rows and columns as ``--region`` does, with the first pixel at `corner`.
    """
    figure = optional("matplotlib.figure", "scan").Figure(figsize=(9, 8), layout="constrained")
    low, high = np.percentile(image, (0.5, 99.9))  # a few hot pixels must not set the greys
    greys = {"vmin": low, "vmax": high} if low < high else {}
    binned = shrunk(image, 1024)  # matplotlib takes several copies of what it is given
    (top, left), (height, width), axes = corner, image.shape, figure.subplots()
    extent = np.array([left, left + width, top + height, top]) - 0.5
    show_image(binned, ax=axes, title=printable(title), extent=extent, **greys)
    axes.set(xlabel="column", ylabel="row")
    save_figure(figure, path, 120)


def shrunk(image: Array, longest: int) -> Array:
    """Shrink an image by averaging square blocks, until no side exceeds `longest` pixels."""
    step = min(-(-max(image.shape) // longest), *image.shape)
    height, width = (size // step for size in image.shape)
    blocks = image[: height * step, : width * step].reshape(height, step, width, step)
    return blocks.mean(axis=(1, 3))


def save_figure(figure: Any, path: Path, dpi: int) -> None:
    for text in figure.findobj(optional("matplotlib.text", "scan").Text):
        text.set_text(_drawable(text.get_text(), text.get_fontproperties()))
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(png.getvalue())


def _drawable(text: str, style: Any) -> str:
    """Replace each letter that the fonts lack with "?", so that Matplotlib does not warn."""
    if text.isascii():
        return text
    fonts, known = optional("matplotlib.font_manager", "scan"), {ord("\n")}
    for family in style.get_family():
        (single := style.copy()).set_family(family)
        known.update(fonts.get_font(fonts.findfont(single)).get_charmap())
    return "".join(letter if ord(letter) in known else "?" for letter in text)
