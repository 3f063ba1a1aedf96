"""The iterative methods on a cone beam, whose whole volume they solve at once."""

import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from radonops import ConeBeam, phantoms
from radonops.scans import reconstruct
from radonops.scans._pipeline import memory_plan
from radonops.scans._steps.slices import feldkamp, iterate
from tests.helpers import error
from tests.scans.simulated import exchange, frames, load

DEGREES, ROWS = np.arange(30) * 12.0, 16
# A rod that is taller than the field, with a dense and an empty ball in it.
ROD = phantoms.Ellipsoids(
    [(0.05, 0, 0, 0, 9, 8, 1e4, 0), (0.05, 3, 2, 4, 3, 3, 3, 0), (-0.05, -3, -2, -3, 3, 3, 3, 0)]
)


def cone(shape=(ROWS, 24), column=11.8, **options):
    lengths = {"source_distance": 60, "detector_distance": 60}
    center = (shape[0] - 1) / 2, column
    return ConeBeam.from_degrees(DEGREES, shape, center=center, **lengths, **options)


@pytest.fixture
def solved(tmp_path):
    def run(views, **options):
        scan = exchange(tmp_path / "scan.h5", frames(views), DEGREES)
        options = {"source_distance": 60, "pixel_size": 1, "center": 11.8} | options
        summary = reconstruct(scan, tmp_path / "v.npy", overwrite=True, **options)
        return load(summary.output), summary

    return run


@pytest.mark.parametrize(
    "options",
    [
        {"method": "tv"},
        {"method": "tv", "misfit": "transmission", "lam": 0.15, "iterations": 30},
        {"method": "tgv", "lam": 0.15, "iterations": 20},
        {"method": "tikhonov"},
        {"method": "sirt", "iterations": 15},
    ],
    ids=str,
)
def test_a_solver_beats_fdk_up_to_the_end_slices(solved, options):
    views = phantoms.poisson_noise(ROD.sinogram(cone()), 300, attenuation=1)
    volume, summary = solved(views, **options)
    truth = ROD.image(cone())
    assert error(volume, truth) < 0.8 * error(solved(views)[0], truth)
    assert not summary.warnings
    if options["method"] in ("tv", "tgv"):
        assert_allclose(volume[[0, -1], 8:16, 8:16].mean(axis=(1, 2)), 0.05, rtol=0.1)


@pytest.mark.parametrize("factor", [1, 2])
def test_slices_and_regions_are_parts_of_the_whole_volume(solved, factor):
    views = ROD.sinogram(cone((48, 24)))
    options = {"method": "tikhonov", "lam": 1, "bin": factor}
    whole = solved(views, **options)[0]
    if factor == 2:
        truth = ROD.image(cone((48, 24))).reshape(24, 2, 12, 2, 12, 2).mean(axis=(1, 3, 5))
        assert error(whole[4:-4], truth[4:-4]) < 0.15
    for first in 0, 26:
        part = solved(views, slices=slice(first, first + 4), region="2:9,3:", **options)[0]
        assert error(part, whole[first // factor :][: 4 // factor, 2:9, 3:]) < 0.01


SHIFTS = np.random.default_rng(0).uniform(-2, 2, len(DEGREES))


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (cone(shifts=np.outer(SHIFTS, [0, 1])), {"shifts": SHIFTS}),
        (cone(roll=6), {"roll": 6}),
        (cone((ROWS, 16), 4.2), {"center": 4.2}),
        (cone((ROWS, 16), 4.2), {"center": 4.2, "pad": "edge"}),
    ],
    ids=["shifts", "roll", "offset", "offset and padded"],
)
def test_other_geometries(solved, geometry, options):
    volume, _ = solved(ROD.sinogram(geometry), method="tv", lam=0.02, iterations=30, **options)
    assert error(volume, ROD.image(volume.shape)) < 0.12


def test_a_sample_wider_than_the_detector_has_no_bright_rim(solved):
    views = phantoms.Ellipsoids([(0.02, 0, 0, 0, 16, 16, 1e4, 0)]).sinogram(cone())
    volume, summary = solved(views, method="sirt", iterations=20)
    assert summary.parameters["pad"] == "edge"
    assert_allclose(volume[:, 12, 2:-2], 0.02, rtol=0.3)


def test_too_few_steps_warn(solved, monkeypatch):
    monkeypatch.setitem(iterate._STEPS, "tikhonov", 1)
    _, summary = solved(ROD.sinogram(cone()), method="tikhonov", lam=1)
    assert f"{ROWS} slice(s) had not converged" in summary.warnings[0]


@pytest.mark.parametrize("method", ["tv", "tgv", "tikhonov", "sirt"])
def test_the_memory_that_a_refusal_names_is_enough(solved, tmp_path, method):
    views = ROD.sinogram(cone((48, 48), 23.8))
    options = {"method": method, "iterations": 3, "center": 23.8}
    options |= {} if method == "sirt" else {"lam": 0.1}
    with pytest.raises(ValueError, match=r"48 slices at once needs \d+MB") as refused:
        solved(views, memory="1MB", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]
    least = 1e6 * int(re.search(r"needs (\d+)MB", str(refused.value))[1])
    roomy = solved(views, **options)[0]
    tracemalloc.start()
    tight = solved(views, memory=least, **options)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < least
    assert_allclose(tight, roomy, atol=1e-6)


def test_a_step_gets_the_slab_that_it_asks_for(solved, monkeypatch):
    lengths, apply = [], feldkamp.Feldkamp.apply
    monkeypatch.setattr(memory_plan, "_SLAB_SLICES", 1)
    monkeypatch.setattr(memory_plan, "_MOST_SLICES", 1)
    monkeypatch.setattr(feldkamp.Feldkamp, "slab_slices", (5, 1000))
    monkeypatch.setattr(
        feldkamp.Feldkamp, "apply", lambda *given: lengths.append(len(given[2])) or apply(*given)
    )
    views = ROD.sinogram(cone((200, 24)))
    solved(views)
    assert lengths == [200]
    with pytest.raises(ValueError, match="5 slices at once"):
        solved(views, memory="1kB")
