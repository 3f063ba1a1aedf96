"""Readings that are checked by a fit, and files that were once misread in silence."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from radonops import ConeBeam, phantoms
from radonops.scans import ScanError, open_scan, reconstruct, remove_rings
from radonops.scans._readers.hdf5.frames import Hdf5Frames
from tests.helpers import error
from tests.scans.camera import (
    FULL_TURN,
    GRAINS,
    HALF_TURN,
    STONE,
    balls,
    camera,
    expose,
    opened,
    project,
)
from tests.scans.simulated import exchange, load, tiffs


@pytest.mark.parametrize("span", [200, 225, 270, 330])
@pytest.mark.parametrize("discs", [STONE, GRAINS])
def test_any_span_above_half_a_turn_is_found(tmp_path, discs, span):
    scan = opened(tmp_path, expose(project(discs, np.arange(150) * span / 150, center=66)), None)
    assert np.rad2deg(scan.angles[1]) * 150 == pytest.approx(span, rel=0.01)
    assert "give the exact `angles`" in scan.warnings[0]


@pytest.mark.parametrize("span", [90, 120, 140])
def test_a_span_under_half_a_turn_does_not_pass_in_silence(tmp_path, span):
    scan = opened(tmp_path, expose(project(GRAINS, np.arange(120) * span / 120)), None)
    assert "less than half a turn" in scan.warnings[0]


def test_a_symmetric_sample_shows_a_span_a_little_over_half_a_turn(tmp_path):
    oval = [(0.004, x, 0, 25) for x in range(-20, 21, 5)]
    scan = opened(tmp_path, expose(project(oval, 40 + np.arange(150) * 195 / 150)), None)
    assert np.rad2deg(scan.angles[1]) * 150 == pytest.approx(195, rel=0.01)


def test_a_needle_that_turns_too_far_does_not_pass_in_silence(tmp_path):
    views = project([(0.1, 8, -5, 4)], 100 + np.arange(150) * 220 / 150)
    assert "`angles`" in opened(tmp_path, expose(views), None).warnings[0]


@pytest.mark.parametrize("beam", [1, 9000])
def test_intensities_of_a_round_sample_in_a_wide_tube_are_not_inverted(tmp_path, beam):
    views = project([(0.001, 0, 0, 75), (-0.001, 0, 0, 67), (0.0003, 0, 0, 15)])
    values = beam * np.exp(-views)
    scan = opened(tmp_path, [values.round().astype("u2") if beam > 1 else values.astype("f4")])
    found = scan.sinograms().swapaxes(0, 1)
    assert np.ptp(found - views) < 1e-3


def test_logged_values_of_a_wide_and_weak_sample_are_taken_as_they_are(tmp_path, rng):
    weak = project([(0.001, 3, 40, 190), (0.001, 20, -9, 6), (0.001, -30, 5, 5)])
    scan = opened(tmp_path, [rng.normal(weak, 0.01).astype("f4")])
    assert_allclose(scan.sinograms(), weak.swapaxes(0, 1), atol=0.06)


@pytest.mark.parametrize("wall", [0.004, 0.001])
def test_logged_values_of_a_sample_in_a_wide_tube_are_not_inverted(tmp_path, wall):
    views = project([(wall, 0, 0, 75), (-wall, 0, 0, 67), (0.006, 10, 5, 15)]).astype("f4")
    assert_array_equal(opened(tmp_path, [views]).sinograms(), views.swapaxes(0, 1))


@pytest.mark.parametrize("seed", range(3))
def test_a_porous_core_or_a_thicker_tube_is_not_inverted_in_silence(tmp_path, seed):
    places = np.random.default_rng(seed).uniform(-150, 150, (250, 2))
    core = project([(0.001, 0, 0, 400), *((-0.001, *place, 9) for place in places)])
    tube = project([(0.006, 0, 0, 75), (-0.006, 0, 0, 67), (0.005, *places[0] / 5, 12)])
    for views in core, tube:
        for values, kind in (views, "line integrals,"), (np.exp(-views), "intensities with"):
            scan = opened(tmp_path, [values.astype("f4")])
            assert kind in scan.describe() or any("give `values`" in w for w in scan.warnings)


def test_line_integrals_of_a_wide_cone_that_are_declared_get_no_doubt(tmp_path):
    lengths = {"source_distance": 300, "detector_distance": 300}
    sample = phantoms.Gaussians3D([(0.1, 8, 5, 3, 3), (0.2, -6, -4, -2, 3)])
    views = sample.sinogram(ConeBeam.from_degrees(range(0, 360, 4), (24, 48), **lengths))
    np.save(tmp_path / "a.npy", views.astype("f4"))
    options = {"angles": "0:360", "order": "sinograms", "values": "line-integrals"}
    assert not any(
        "intensities" in text for text in open_scan(tmp_path / "a.npy", **options).warnings
    )


@pytest.mark.parametrize("angles", [None, "0:180"])
def test_half_a_turn_of_a_square_bar_is_no_full_turn(tmp_path, rng, angles):
    turn, t = np.deg2rad(np.arange(171) * 180 / 171)[:, None], np.arange(128) - 65.0
    cos, sin = (np.abs(f(turn - 1.01)) + 1e-6 for f in (np.cos, np.sin))
    offset = np.abs(t - 2.5 * np.cos(turn) + 14 * np.sin(turn))

    def box(p, q):  # the half sides
        longest = np.minimum(2 * q / cos, 2 * p / sin)
        return np.clip((p * cos + q * sin - offset) / (cos * sin), 0, longest)

    np.save(tmp_path / "a.npy", rng.normal(0.004 * box(30, 30) + 0.012 * box(0.3, 30), 0.01))
    scan = open_scan(tmp_path / "a.npy", angles=angles)
    assert (scan.angles[1] * 171, scan.warnings) == (pytest.approx(np.pi), [])


def test_the_verdict_is_shown_and_nonsense_warns(tmp_path, rng):
    assert "a trial image matches 100.0%" in opened(tmp_path, [project(GRAINS)]).describe()
    scan = opened(tmp_path, [project(GRAINS)], np.sort(rng.uniform(0, 1, 120) ** 4) * 700)
    assert "no image fits" in scan.warnings[0]


def test_the_checks_decode_no_compressed_frame_twice(tmp_path, monkeypatch):
    views = camera(2e4 * np.exp(-balls(seed=4)), 0)[::2]
    plain = open_scan(exchange(tmp_path / "plain.h5", [views], None))
    decoded, read = [], Hdf5Frames.read

    def counting(self, pages, rows, out):
        decoded.extend(pages.tolist())
        read(self, pages, rows, out)

    monkeypatch.setattr(Hdf5Frames, "read", counting)
    storage = {"compression": "gzip", "chunks": (1, *views.shape[1:])}
    packed = open_scan(exchange(tmp_path / "packed.h5", [views], None, **storage))
    assert sorted(decoded) == list(range(len(views)))
    assert packed.describe().splitlines()[3:] == plain.describe().splitlines()[3:]
    assert_array_equal(packed.sinograms(), plain.sinograms())


def test_a_featureless_cylinder_gives_no_warning(tmp_path):
    views = camera(2e4 * np.exp(-project([(0.01, 0, 0, 40)], rows=20)), 0)
    scan = open_scan(tiffs(tmp_path, views))
    assert (scan.shape, scan.warnings) == ((20, 120, 128), [])


def test_a_needle_along_a_horizontal_axis(tmp_path, rng):
    tilts, x = np.deg2rad(np.arange(-70, 71, 2)), np.arange(96)
    offsets = np.arange(80)[:, None] - 39.5 - 0.7 * np.sin(tilts)[:, None, None]
    chords = np.sqrt(np.maximum(3 * (85 - x) - offsets**2, 0))
    np.save(tmp_path / "a.npy", rng.poisson(10 + 500 * chords * (1 + x // 6 % 2)).astype("f4"))
    assert open_scan(tmp_path / "a.npy", angles=tilts).shape == (96, 71, 80)


def test_a_folder_of_sinograms_under_a_flickering_beam(tmp_path, rng):
    light = 5000 * rng.normal(1, 0.03, (120, 1, 1)) * np.exp(-0.2 * balls(seed=4))
    assert open_scan(tiffs(tmp_path, camera(light, 0).transpose(1, 0, 2))).shape == (48, 120, 64)


@pytest.mark.parametrize("emission", [True, False])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_counts_that_are_stored_with_an_offset(tmp_path, emission, dtype):
    counts = np.round(2e4 * (project() if emission else np.exp(-project())))
    plain = opened(tmp_path, [counts.astype("u2")]).sinograms()
    assert_allclose(
        opened(tmp_path, [(counts - 32768).astype(dtype)]).sinograms(), plain, atol=1e-4
    )


def test_signed_noise_around_zero_is_no_offset(tmp_path, rng):
    values = rng.normal(5000 * project(), 100).astype("i2")
    assert_array_equal(opened(tmp_path, [values]).sinograms(), values.transpose(1, 0, 2))


@pytest.mark.parametrize("later", ["scan@{:04d}", "scan_X{}", "scan ({})"])
@pytest.mark.parametrize("cuts", [[70], [50, 100]])
def test_a_recording_that_is_split_over_files(tmp_path, later, cuts):
    views = project().astype("f4")
    for k, part in enumerate(np.split(views, cuts)):
        name = later.format(k) if k else "scan"
        tifffile.imwrite(tmp_path / f"{name}.tif", part, photometric="minisblack")
    assert_array_equal(open_scan(tmp_path).sinograms(), views.transpose(1, 0, 2))


@pytest.mark.parametrize("cell", ["angle: {:.4f}", "Theta={:g} deg", "rot (deg): {:g}"])
def test_a_log_that_labels_each_angle(tmp_path, cell):
    lines = [
        f"10:00:{k:02d},Projection,{k},{cell.format(x)},monitor: {9 * k}"
        for k, x in enumerate(HALF_TURN)
    ]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,type,counter,counts", *lines]))
    assert_allclose(np.rad2deg(opened(tmp_path, [project()], None, angles=log).angles), HALF_TURN)


@pytest.mark.parametrize("option", ["angles", "shifts"])
@pytest.mark.parametrize(("heading", "row"), [("type,image counter", "view,{}"), ("frame", "{}")])
def test_a_counter_alone_is_refused(tmp_path, option, heading, row):
    (log := tmp_path / "log.csv").write_text("\n".join([heading, *map(row.format, range(120))]))
    np.save(tmp_path / "a.npy", project(rows=1)[:, 0])
    with pytest.raises(ScanError, match="only numbers are the counter"):
        reconstruct(tmp_path / "a.npy", tmp_path / "v.npy", **{option: log})


@pytest.mark.parametrize("radius", [2, 3, 5, 8])
def test_ring_removal_keeps_a_wire_on_the_axis(rng, radius):
    clean = project([*STONE, (0.04, 0, 0, radius)], width=200, center=103.4, rows=1)[:, 0]
    striped = rng.normal(clean, 0.005)
    striped[:, 40:44] += 0.2
    left = (remove_rings(striped) - clean).mean(axis=0)
    assert np.abs(left[np.r_[38:46, 92:115]]).max() < 0.02


@pytest.mark.parametrize("options", [{"method": "tgv"}, {"method": "tv", "misfit": "transmission"}])
def test_the_new_priors_and_misfits_reach_the_command(tmp_path, options):
    views = project([(0.07, 2, -1, 17), (0.08, 6, 3, 5)], width=48, rows=1)
    parts = expose(views, 20 if "misfit" in options else 2000, 200, offset=0)
    scan, fixed = opened(tmp_path, parts), {"center": 23.5, "pad": "zero", "overwrite": True}
    solved, plain = (
        load(reconstruct(scan, tmp_path / "v.npy", **fixed, **o).output) for o in (options, {})
    )
    truth = load(reconstruct(opened(tmp_path, [views]), tmp_path / "v.npy", **fixed).output)
    assert error(solved, truth) < error(plain, truth) * (0.4 if "misfit" in options else 0.95)


@pytest.mark.parametrize(
    ("axes", "flag", "doubt"),
    [
        ((0, 1, 2), {"order": "sinograms"}, "`order='projections'`"),
        ((1, 0, 2), {"order": "projections"}, "`order='sinograms'`"),
        ((0, 2, 1), {"axis": "vertical"}, "`axis='horizontal'`"),
        ((0, 1, 2), {"axis": "horizontal"}, "`axis='vertical'`"),
        ((0, 1, 2), {"values": "line-integrals"}, "`values='intensities'`"),
        ((0, 1, 2), {"values": "intensities", "order": "projections", "axis": "vertical"}, None),
    ],
)
def test_a_flag_that_fits_far_worse_is_obeyed_with_a_warning(tmp_path, axes, flag, doubt):
    np.save(tmp_path / "a.npy", camera(2e4 * np.exp(-3 * balls(seed=2)), 0).transpose(axes).copy())
    warnings = open_scan(tmp_path / "a.npy", **flag).warnings
    assert any(doubt in text for text in warnings) if doubt else not warnings


@pytest.mark.parametrize("radius", [50, 85, 250])
def test_a_beam_that_fades_does_not_spoil_the_fit_of_a_full_turn(tmp_path, radius):
    """Little moves in a round core, so the fading is most of what changes between its views."""
    grains = [(0.5 / radius, x, y, 5) for x, y in ((30, -8), (-12, 25), (5, -35))]
    views = project([(0.5 / radius, 0, 0, radius), *grains], FULL_TURN)
    faded = views + np.linspace(0, 0.04, len(views))[:, None, None]
    assert not opened(tmp_path, expose(faded), FULL_TURN).warnings
