"""A picture of one slice."""

from pathlib import Path

from .._extras import optional
from ..core._checks import Array
from ..plotting import show_image
from ._errors import writing
from ._text import printable


def save_preview(image: Array, title: str, path: Path) -> None:
    """Write a PNG, without pyplot, whose windows and state belong to the user."""
    figure = optional("matplotlib.figure", "scan").Figure(figsize=(9, 8), layout="constrained")
    step = -(-len(image) // 1024)
    size = len(image) // step
    binned = image[: size * step, : size * step].reshape(size, step, size, step).mean(axis=(1, 3))
    show_image(binned, ax=figure.subplots(), title=printable(title))
    with writing(path):
        figure.savefig(path, format="png", dpi=120)
