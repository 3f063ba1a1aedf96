"""Scans from real beamlines."""

import shutil

import h5py
import numpy as np
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter, map_coordinates, shift
from skimage.transform import iradon

from radonops.scans import open_scan, reconstruct
from tests.helpers import error
from tests.scans.simulated import load, refusal, run


def test_tooth_against_scikit_image(data, tmp_path, capsys):
    run(capsys, "recon", data / "tooth.h5", "--center", 295.5, "-o", tmp_path / "tooth.tif")
    ours = load(tmp_path / "tooth.tif")
    assert (ours.shape, ours.dtype) == ((2, 640, 640), np.float32)
    with h5py.File(data / "tooth.h5") as file:
        counts, flat, dark = (file[f"exchange/data{s}"][:, 1] for s in ("", "_white", "_dark"))
        theta = file["exchange/theta"][()]
    sinogram = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    theirs = iradon(shift(sinogram, (0, 320 - 295.5)).T, theta)  # its axis is at pixel 320
    theirs = shift(theirs, (-0.5, -0.5))
    tooth = np.s_[150:500, 150:500]
    assert error(gaussian_filter(ours[1], 1.5)[tooth], gaussian_filter(theirs, 1.5)[tooth]) < 0.02


def test_tooth_with_no_flags(data, tmp_path):
    used = reconstruct(data / "tooth.h5", tmp_path / "tooth.h5").parameters
    assert abs(used["center"] - 295.5) <= 0.5
    assert (used["pad"], used["size"]) == ("zero", 640)


def ring_strength(image, radius):
    """How far the circle of this radius stands out from its neighbours."""
    turn = np.linspace(0, 2 * np.pi, 720)
    circles = [
        map_coordinates(image, [251 + r * np.sin(turn), 251 + r * np.cos(turn)], order=1)
        for r in (radius - 3, radius, radius + 3)
    ]
    return np.median(np.abs(circles[1] - (circles[0] + circles[2]) / 2))


def test_neutron_sinogram(data, tmp_path, capsys):
    scan = data / "sinogram_360_neutron_image.tif"
    line = ("recon", scan, "--angles", "0:360", "--endpoint", "-o")
    printed = run(capsys, *line, tmp_path / "rings.tif", "--rings")
    assert "intensities with an open beam of 46" in printed
    assert "214 zero or negative" in printed
    plain = reconstruct(open_scan(scan, angles="0:360", endpoint=True), tmp_path / "plain.tif")
    assert abs(plain.parameters["center"] - 245) <= 0.5
    before, after = load(plain.output)[0], load(tmp_path / "rings.tif")[0]
    for column in (314, 346):
        assert ring_strength(after, column - 245) < 0.5 * ring_strength(before, column - 245)
    assert error(gaussian_filter(after, 3), gaussian_filter(before, 3)) < 0.03


def test_nexus_that_is_not_nxtomo(data):
    scan = open_scan(data / "k11-18014.nxs")
    assert scan.shape == (22, 3001, 26)
    assert_allclose(np.rad2deg(scan.angles[[0, -1]]), [90, 270], atol=0.01)
    with h5py.File(data / "k11-18014.nxs") as file:
        stack = file["entry/imaging/data"][()].astype(float)
        key = file["entry/instrument/imaging/image_key"][()]
    dark, flat = stack[key == 2].mean(0), stack[key == 1].mean(0)
    middle = -np.log((stack[key == 0][1500] - dark) / (flat - dark))  # halfway between the flats
    assert_allclose(scan.sinograms()[:, 1500], middle, atol=5e-4)


def test_nxtomo_whose_frames_are_missing(data, tmp_path, capsys):
    message = refusal(capsys, "recon", data / "24888.nxs", "-o", tmp_path / "out.tif")
    assert "24888.nxs" in message
    assert "pco1-24888.hdf, which is missing" in message


def test_nxtomo_with_its_frames_restored(data, tmp_path):
    shutil.copy(data / "24888.nxs", tmp_path)
    with h5py.File(data / "24888.nxs") as file:
        key = file["entry1/tomo_entry/instrument/detector/image_key"][()].astype(int)
    with h5py.File(tmp_path / "pco1-24888.hdf", "w") as file:
        levels = np.array([60, 110, 10], np.uint16)[key, None, None]
        file["entry/instrument/detector/data"] = np.tile(levels, (1, 2, 9))
    scan = open_scan(tmp_path / "24888.nxs")
    assert_allclose(np.rad2deg(scan.angles[[0, -1]]), [-89.1, 90.9], atol=0.01)
    assert_allclose(scan.sinograms(), np.full((2, np.sum(key == 0), 9), np.log(2)), rtol=1e-6)
