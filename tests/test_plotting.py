import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

from radonops import ConeBeam, FanBeam, ParallelBeam, ParallelBeam3D, plotting
from radonops.cli import main

LENGTHS = {"source_distance": 20, "detector_distance": 30}


@pytest.mark.parametrize(
    "draw",
    [
        lambda **k: plotting.show_image(np.zeros((3, 4)), signed=True, **k),
        lambda **k: plotting.show_sinogram(np.eye(3), [2, 0, 1], **k),
        lambda **k: plotting.show_geometry(ParallelBeam([0, 1], 8, origin=(1, 2)), 1, **k),
        lambda **k: plotting.show_geometry(FanBeam([0, 1], 8, **LENGTHS), **k),
        lambda **k: plotting.show_geometry(ConeBeam([0, 1], 8, **LENGTHS), -1, **k),
        lambda **k: plotting.show_geometry(ParallelBeam3D([0, 1], 8, tilt=0.5), **k),
        lambda **k: plotting.show_grid(np.eye(2), np.ones(2), **k),
        lambda **k: plotting.show_convergence({r"$\bad$": [1, 0.1]}, **k),
    ],
)
def test_axes_are_labelled_and_titles_stay_text(draw):
    ax = draw(title=r"scan_$\oops{$.h5")
    ax.figure.savefig(io.BytesIO())
    plt.close(ax.figure)
    assert ax.get_title() == r"scan_$\oops{$.h5"
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_the_outline_of_a_volume_follows_its_origin_and_its_slices():
    grid = {"image_shape": (2, 4, 6), "origin": (1, 2, 3), "slice_thickness": 0.5}
    ax = plotting.show_geometry(ConeBeam([0, 1], 16, **LENGTHS, **grid))
    outline = ax.lines[0].get_data_3d()
    plt.close(ax.figure)
    assert np.nanmin(outline, axis=1).tolist() == [-2, 0, 2.5]
    assert np.nanmax(outline, axis=1).tolist() == [4, 4, 3.5]


def test_demo_prints_its_error_and_writes_a_picture(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path / "demo.png")]) == 0
    assert float(re.search(r"error: ([\d.]+)%", capsys.readouterr().out)[1]) < 10
    assert plt.imread(tmp_path / "demo.png").std() > 0.1
