"""The axes and the angles, where only the data can tell them."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from radonops import ParallelBeam3D, phantoms
from radonops.scans import ScanError, open_scan, reconstruct
from tests.scans.camera import (
    FULL_TURN,
    GRAINS,
    HALF_TURN,
    STONE,
    WIDE,
    balls,
    camera,
    expose,
    opened,
    project,
)
from tests.scans.simulated import load, tiffs


def warnings_of(scan, capsys):
    scan.sinograms(slice(1))
    return capsys.readouterr().err


@pytest.mark.parametrize(
    "views",
    [project(rows=1), project(GRAINS, rows=12), project(WIDE), balls(HALF_TURN[::3], rows=100)],
    ids=["one row", "few rows", "wide", "more rows than views"],
)
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)], ids=["projections", "sinograms"])
def test_the_order_of_a_bare_stack(tmp_path, capsys, views, order):
    for values in (views, camera(2e4 * np.exp(-views), 0)):
        np.save(tmp_path / "a.npy", values.transpose(order).copy())
        scan = open_scan(tmp_path / "a.npy")
        assert scan.shape == views.transpose(1, 0, 2).shape
        assert warnings_of(scan, capsys) == ""


def test_a_folder_of_sinograms(tmp_path):
    sinograms = balls().transpose(1, 0, 2).astype("f4")
    assert_array_equal(open_scan(tiffs(tmp_path, sinograms)).sinograms(), sinograms)


def test_an_order_that_cannot_be_told(tmp_path, capsys, rng):
    np.save(tmp_path / "a.npy", rng.random((40, 20, 32)))
    assert "give `order`" in warnings_of(open_scan(tmp_path / "a.npy"), capsys)


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}])
def test_a_hyperstack_is_refused(tmp_path, options):
    stack = np.ones((2, 20, 6, 32), "u2")
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="minisblack", **options)
    with pytest.raises(ScanError, match="hyperstack of 2 x 20 images"):
        open_scan(tmp_path / "a.tif")


def test_the_orientation_tag(tmp_path):
    views = project().astype("f4")
    tiffs(tmp_path, views[:, ::-1], extratags=[(274, "H", 1, 4)])
    assert_array_equal(open_scan(tmp_path).sinograms(), views.transpose(1, 0, 2))


@pytest.mark.parametrize("views", [balls(), balls(seed=1), project(rows=6)])
def test_a_horizontal_axis(tmp_path, capsys, views):
    parts = expose(views)
    expected = opened(tmp_path, parts).sinograms()
    turned = [part.transpose(0, 2, 1) for part in parts]
    for axis in (None, "horizontal"):
        assert_array_equal(opened(tmp_path, turned, axis=axis).sinograms(), expected)
    assert opened(tmp_path, turned, axis="vertical").shape[0] == views.shape[2]
    assert capsys.readouterr().err == ""


def test_a_horizontal_axis_in_slabs(tmp_path):
    views = balls(rows=100).astype("f4")
    np.save(tmp_path / "a.npy", views)
    np.save(tmp_path / "b.npy", views.transpose(0, 2, 1).copy())
    upright, lying = (reconstruct(tmp_path / f"{n}.npy", tmp_path / f"{n}.tif") for n in "ab")
    assert_array_equal(load(lying.output), load(upright.output))


def test_a_beam_that_drifts_up_and_down_is_no_horizontal_axis(tmp_path, capsys):
    rows = np.arange(40)[:, None] + 2 * np.sin(np.arange(120) / 20)[:, None, None]
    parts = expose(project([(0.01, 0, 0, 50)], rows=40) + 0.05 * np.sin(rows / 2))
    scan = opened(tmp_path, parts)
    assert (scan.shape[0], warnings_of(scan, capsys)) == (40, "")


@pytest.mark.parametrize(
    "degrees", [HALF_TURN, FULL_TURN, np.linspace(0, 360, 121), np.arange(75) * 4.8]
)
@pytest.mark.parametrize(("discs", "center"), [(STONE, 66.3), (GRAINS, 20), (WIDE, 60)])
def test_half_a_turn_or_a_whole_one(tmp_path, degrees, discs, center):
    beam = 3000 * (1 + 0.2 * np.sin(np.arange(128) / 5))
    scan = opened(tmp_path, expose(project(discs, degrees, center=center), beam), None)
    assert_allclose(np.rad2deg(scan.angles), degrees, atol=1e-9)


def test_a_square_repeats_itself_in_half_a_turn(tmp_path, capsys):
    square = [(0.05, x, y, 6) for x, y in ((30, 0), (0, 30), (-30, 0), (0, -30))]
    scan = opened(tmp_path, [project(square)], None)
    assert_allclose(np.rad2deg(scan.angles), HALF_TURN)
    assert "give `angles='0:360'`" in warnings_of(scan, capsys)


@pytest.mark.parametrize(
    ("degrees", "angles", "cause"),
    [
        (FULL_TURN, "0:180", "try `angles='0:360'`"),
        (HALF_TURN, "0:360", "try `angles='0:180'`"),
        (FULL_TURN * 345 / 360, "0:360", "try `angles='0:34"),
        (HALF_TURN, np.linspace(-60, 60, 120), "give `angle_unit`"),
        (HALF_TURN, np.deg2rad(np.deg2rad(HALF_TURN)), "give `angle_unit`"),
        (HALF_TURN, "0:180", None),
        (FULL_TURN, "0:360", None),
        (np.arange(120) * 180 / 1.618034, np.arange(120) * np.pi / 1.618034, None),
        (np.arange(160) * 9.1, np.deg2rad(np.arange(160) * 9.1), None),
    ],
)
def test_doubtful_spans(tmp_path, capsys, degrees, angles, cause):
    text = warnings_of(opened(tmp_path, [project(GRAINS, degrees)], None, angles=angles), capsys)
    assert cause in text if cause else text == ""


@pytest.mark.parametrize("degrees", [np.arange(60) * 3.0, np.arange(90) * 4.0])
def test_the_order_of_a_tall_stack_of_a_wide_sample(tmp_path, capsys, degrees):
    views = sum(balls(degrees, 200, 120, seed)[..., 70:130] for seed in range(3))
    for order in ((0, 1, 2), (1, 0, 2)):
        np.save(tmp_path / "a.npy", views.transpose(order).copy())
        scan = open_scan(tmp_path / "a.npy")
        assert (scan.shape, warnings_of(scan, capsys)) == ((120, len(degrees), 60), "")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("span", [180, 360])
def test_a_plate_that_is_wider_than_the_field_is_not_misread_in_silence(tmp_path, seed, span):
    """Its two ends change together, as a flickering beam does, and it does not keep its mass."""
    places = np.random.default_rng(seed).uniform(-1, 1, (6, 3)) * [36, 1, 30]
    plate = [(0.01, 1, 0, 0, 60, 2, 60, 0), *((0.01, *place, 4, 2, 4, 0) for place in places)]
    degrees = np.arange(72) * span / 72
    truth = phantoms.Ellipsoids(plate).sinogram(ParallelBeam3D.from_degrees(degrees, (48, 64)))
    options = {"angles": f"0:{span}", "values": "line-integrals"}
    for order, stack in ("sinograms", truth), ("projections", truth.swapaxes(0, 1)):
        np.save(path := tmp_path / f"{order}.npy", stack)
        given, found = open_scan(path, order=order, **options), open_scan(path, **options)
        assert given.shape == truth.shape
        assert not any("taken as given" in text for text in given.warnings)
        assert found.shape == truth.shape or any("give `order`" in text for text in found.warnings)
