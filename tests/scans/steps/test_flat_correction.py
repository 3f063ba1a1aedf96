"""Flats, darks, pixels and views that are faulty, and sound scans that must pass in silence."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from radonops.scans import open_scan, reconstruct
from tests.scans.camera import (
    FULL_TURN,
    GRAINS,
    HALF_TURN,
    STONE,
    WIDE,
    WIDTH,
    camera,
    distance,
    expose,
    opened,
    project,
)

TRUTH = project()
NOISE = 0.012  # of the line integrals, with 20,000 photons
X = np.linspace(-1, 1, WIDTH)
SAMPLES = {
    "stone": (TRUTH, HALF_TURN),
    "dense grains": (6 * project(GRAINS), HALF_TURN),
    "faint": (0.05 * TRUTH, HALF_TURN),
    "wide": (project(WIDE), HALF_TURN),
    "long plate": (project([(0.01, 6 * k, 0, 5) for k in range(-40, 41)]), HALF_TURN),
    "pin outside the field": (project([(0.004, 0, 0, 150), (0.12, 110, 0, 10)]), HALF_TURN),
    "offset axis": (project(2 * np.array(STONE), FULL_TURN, center=14) / 4, FULL_TURN),
    "tiny": (project([(0.1, 1, 1, 3)], np.arange(9) * 20.0, 12, rows=1), np.arange(9) * 20.0),
}


def warned(scan, capsys):
    scan.sinograms(slice(1))
    return capsys.readouterr().err


def repairs(scan, folder):
    summary = reconstruct(scan, folder / "out.tif", center=63.5, overwrite=True)
    return {name: count for name, count in summary.repairs.items() if count}


@pytest.mark.parametrize("name", SAMPLES)
def test_sound_scans_give_no_warning(tmp_path, capsys, name):
    truth, degrees = SAMPLES[name]
    uneven = 2e4 * np.exp(-2 * np.linspace(-1, 1, truth.shape[2]) ** 2)
    scans = [expose(truth, uneven), expose(truth, uneven)[:2], expose(truth, 20)]
    scans += [expose(truth, 150, offset=10, bits=8), [np.exp(-truth)], [truth]]
    for parts in scans:
        opened(tmp_path, parts, degrees).sinograms(slice(1))
        assert capsys.readouterr().err == ""


@pytest.mark.parametrize("name", SAMPLES)
def test_what_the_numbers_are(tmp_path, capsys, name):
    truth, degrees = SAMPLES[name]
    scaled = truth / truth.max()
    for integrals in (100 * truth, camera(300 * scaled, 0), camera(300 * scaled + 30, 0)):
        assert_allclose(
            opened(tmp_path, [integrals], degrees).sinograms()[0], integrals[:, 0], 1e-6
        )
    counts = opened(tmp_path, [camera(2e4 * np.exp(-scaled), 0)], degrees).sinograms()[0]
    assert np.std(counts - scaled[:, 0]) < NOISE
    assert capsys.readouterr().err == ""


def test_counts_in_a_beam_that_is_brightest_in_the_middle(tmp_path, capsys):
    scan = opened(tmp_path, [camera(4000 * np.exp(-(X**2) / 2 - 0.3 * project(GRAINS)), 0)])
    assert scan.sinograms().max() < 2
    assert "give `flats`" in capsys.readouterr().err


def test_emission_data_lose_their_dark(tmp_path):
    parts = expose(TRUTH)
    path = opened(tmp_path, [camera(200 * TRUTH)]).path
    with h5py.File(path, "a") as file:
        file["exchange/data_dark"] = parts[2]
    assert distance(open_scan(path), 200 * TRUTH) < 15


def test_projections_that_are_already_corrected(tmp_path, capsys):
    assert distance(opened(tmp_path, [np.exp(-TRUTH), *expose(TRUTH)[1:]]), TRUTH) < 1e-3
    assert "already corrected" in capsys.readouterr().err


@pytest.mark.parametrize(("lit", "light"), [([0, 1], 2e4), ([7], 300), ([0, 1, 2, 3, 4], 5e3)])
def test_lit_darks_are_dropped(tmp_path, lit, light):
    projections, flats, darks = expose(TRUTH)
    darks[lit] = camera(np.full(darks[lit].shape, light))
    scan = opened(tmp_path, [projections, flats, darks])
    assert distance(scan, TRUTH) < NOISE
    assert repairs(scan, tmp_path) == {"outlier_darks": len(lit)}


@pytest.mark.parametrize("odd", [[0], [6, 7], [0, 1, 2, 3]])
def test_flats_with_the_sample_in_are_dropped(tmp_path, odd):
    projections, flats, darks = expose(TRUTH)
    flats[odd] = projections[odd]
    scan = opened(tmp_path, [projections, flats, darks])
    assert distance(scan, TRUTH) < NOISE
    assert repairs(scan, tmp_path) == {"outlier_flats": len(odd)}


@pytest.mark.parametrize(
    ("fading", "shift", "counts"), [(0.8, 0, (4, 4)), (1, 1, (5, 2)), (0.9, 1, (1, 1))]
)
def test_flats_from_both_ends_in_one_stack(tmp_path, fading, shift, counts):
    before, after = (2e4 + 2e3 * np.sin(20 * X + phase) * np.ones((5, 1)) for phase in (0, shift))
    beam = np.linspace(before, fading * after, len(TRUTH))
    flats = camera(np.repeat(beam[[0, -1]], counts, axis=0))
    scan = opened(tmp_path, [camera(beam * np.exp(-TRUTH), seed=1), flats, expose(TRUTH)[2]])
    assert distance(scan, TRUTH) < 1.2 * NOISE


@pytest.mark.parametrize(("beam", "top"), [(9e4, 65535), (4100, 4095), (4e4, 40100)])
def test_saturated_flats(tmp_path, capsys, beam, top):
    parts = [np.minimum(part, top) for part in expose(TRUTH, beam)]
    assert f"saturated at {top}" in warned(opened(tmp_path, parts), capsys)


def test_flats_and_darks_that_cannot_be_right(tmp_path, capsys):
    projections, flats, darks = expose(TRUTH)
    for parts, cause in (
        ([projections, darks[::-1], darks], "check `flats` and `darks`"),
        ([projections, flats, flats // 2], "check `darks`"),
        ([projections, projections[:1].repeat(3, 0) // 2, darks], "check `flats`"),
    ):
        assert cause in warned(opened(tmp_path, parts), capsys)


@pytest.mark.parametrize("kept", [3, 2, 1], ids=["darks", "no darks", "no flats"])
@pytest.mark.parametrize(("beam", "offset", "bits"), [(2e4, 100, 16), (3e3, 30, 12), (200, 2, 8)])
def test_columns_behind_slits(tmp_path, kept, beam, offset, bits):
    truth = project([(0.012, 2, -3, 30), (0.02, 10, 10, 8)])
    parts = expose(truth, beam * ((X > -0.7) & (X < 0.85)), offset=offset, bits=bits)
    scan = opened(tmp_path, parts[:kept])
    assert distance(scan, truth) < 1.5 / np.sqrt(beam) + 0.005
    assert repairs(scan, tmp_path)["dead_pixels"] == 5 * np.sum((X <= -0.7) | (X >= 0.85))


def test_a_row_behind_a_slit_is_empty(tmp_path):
    scan = opened(tmp_path, expose(TRUTH, 2e4 * (np.arange(5) > 0)[:, None]))
    assert repairs(scan, tmp_path)["empty_slices"] == 1


@pytest.mark.parametrize("kept", [3, 2, 1], ids=["darks", "no darks", "no flats"])
@pytest.mark.parametrize(
    ("beam", "stuck", "bits"), [(3e3, 4095, 12), (3e3, 900, 12), (200, 255, 8)]
)
def test_stuck_and_dead_pixels(tmp_path, kept, beam, stuck, bits):
    parts = expose(TRUTH, beam * (np.arange(WIDTH) != 40), offset=2, bits=bits)
    parts[0][..., 70:72] = parts[1][..., 70:72] = stuck
    scan = opened(tmp_path, parts[:kept])
    assert repairs(scan, tmp_path) == {"dead_pixels": 15}
    assert np.abs((scan.sinograms()[2] - TRUTH[:, 2]).mean(axis=0)).max() < 0.15


@pytest.mark.parametrize("kept", [3, 2])
@pytest.mark.parametrize("passed", [0, 0.003, 0.1])
def test_blocked_views_are_interpolated(tmp_path, capsys, kept, passed):
    pillar = np.ones(TRUTH.shape)
    pillar[40:50] = pillar[39, :, :60] = pillar[50, :, 90:] = passed
    parts = expose(TRUTH)
    parts[0] = camera(2e4 * pillar * np.exp(-TRUTH))
    scan = opened(tmp_path, parts[:kept])
    assert distance(scan, TRUTH) < 2 * NOISE
    assert "degrees are blank or blocked" in capsys.readouterr().err
    assert repairs(scan, tmp_path)["blank_frames"] == 12


def test_views_without_the_sample(tmp_path, capsys):
    lost = TRUTH.copy()
    lost[[20, 77]] = 0
    for parts in ([lost], expose(lost)):
        assert repairs(opened(tmp_path, parts), tmp_path) == {"blank_frames": 2}
    assert capsys.readouterr().err == ""


def test_flats_and_darks_among_the_projections(tmp_path, capsys):
    projections, flats, darks = expose(TRUTH)
    scan = opened(tmp_path, [np.concatenate([darks, flats, projections, flats])], None)
    assert "`darks` and `flats`" in warned(scan, capsys)


def test_a_dip_of_the_beam(tmp_path, capsys):
    dimmed = TRUTH.copy()
    dimmed[30:40] += 0.5
    assert "give `flux=True`" in warned(opened(tmp_path, expose(dimmed)), capsys)
