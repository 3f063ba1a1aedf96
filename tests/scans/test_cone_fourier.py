"""``recon --method fourier``, which streams a cone beam in thick slabs."""

import re
import tracemalloc

import numpy as np
import pytest

from radonops import ConeBeam, fbp, phantoms
from radonops.backprojection.geometries._three_d import Geometry3D
from radonops.cli import main
from radonops.scans import reconstruct
from radonops.scans._steps.slices.feldkamp import Feldkamp
from tests.helpers import error
from tests.scans.simulated import exchange, frames, load

DEGREES, ROWS, WIDTH = np.arange(72) * 5.0, 160, 40
GEOMETRY = ConeBeam.from_degrees(
    DEGREES, (ROWS, WIDTH), center=(79.5, 19.8), source_distance=500, detector_distance=500
)
HEIGHTS = np.linspace(-62, 62, 9)
SAMPLE = phantoms.Gaussians3D([(0.05, 6 * np.cos(z), 6 * np.sin(z), z, 3.5) for z in HEIGHTS])
GIVEN = {"source_distance": 500, "pixel_size": 1, "center": 19.8}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    views = SAMPLE.sinogram(GEOMETRY)
    return exchange(tmp_path_factory.mktemp("cone") / "scan.h5", frames(views), DEGREES)


def run(scan, output, **options):
    return reconstruct(scan, output, **GIVEN | {"method": "fourier"} | options)


def test_it_gives_what_fbp_gives(scan, tmp_path):
    summary = run(scan, tmp_path / "v.npy")
    volume = load(summary.output)
    assert error(volume, fbp(SAMPLE.sinogram(GEOMETRY), GEOMETRY, method="fourier")) < 1e-3
    direct = load(run(scan, tmp_path / "direct.npy", method="direct").output)
    assert error(volume, SAMPLE.image(GEOMETRY)) < error(direct, SAMPLE.image(GEOMETRY))
    assert "Fourier" in str(summary) and not summary.warnings


@pytest.mark.parametrize("factor", [1, 2])
def test_slices_and_regions_are_parts_of_the_whole(scan, tmp_path, factor):
    whole = load(run(scan, tmp_path / "v.npy", bin=factor).output)
    part = run(scan, tmp_path / "p.npy", bin=factor, slices=slice(120, 144), region="2:15,3:")
    assert error(load(part.output), whole[120 // factor : 144 // factor, 2:15, 3:]) < 1e-3


def test_the_least_memory_streams_thick_slabs_and_resumes(scan, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"slices at once needs \d+MB") as refused:
        run(scan, tmp_path / "v.npy", memory="1MB")
    assert not list(tmp_path.iterdir())
    least = 1e6 * int(re.search(r"needs (\d+)MB", str(refused.value))[1])
    roomy, lengths, apply = load(run(scan, tmp_path / "roomy.npy").output), [], Feldkamp.apply

    def stop_at_the_third(step, slab, rows):
        lengths.append(len(rows))
        if len(lengths) == 3:
            raise KeyboardInterrupt
        return apply(step, slab, rows)

    monkeypatch.setattr(Feldkamp, "apply", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        run(scan, tmp_path / "v.npy", memory=least)
    tracemalloc.start()
    summary = run(scan, tmp_path / "v.npy", memory=least, resume=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < least and lengths[0] > 12 and summary.resumed >= lengths[0]
    assert error(load(summary.output), roomy) < 1e-3


@pytest.mark.parametrize(
    ("gain", "method", "is_said"), [(3.2, "bst", True), (1.9, "bst", False), (3.2, "direct", False)]
)
def test_the_command_names_a_much_quicker_method(
    scan, tmp_path, monkeypatch, capsys, gain, method, is_said
):
    monkeypatch.setattr(Geometry3D, "_fourier_gain", lambda self: gain)
    flags = f"--source-distance 500 --pixel-size 1 --center 19.8 --slices 0:2 --method {method}"
    main(["recon", str(scan), "-o", str(tmp_path / "v.npy"), *flags.split()])
    said = "note: --method fourier would reconstruct this scan about 3 times as quickly\n"
    assert capsys.readouterr().err == said * is_said


def test_a_parallel_scan_takes_it_for_the_bst(scan, tmp_path):
    options = {"source_distance": None, "slices": slice(78, 80)}
    first, second = (
        load(run(scan, tmp_path / f"{method}.npy", method=method, **options).output)
        for method in ("fourier", "bst")
    )
    assert np.array_equal(first, second)
