import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from radonops import PaganinFilter, fbp
from radonops.scans import open_scan, reconstruct, retrieve_phase
from tests.helpers import error, noise
from tests.scans.simulated import CENTER, exchange, frames, integrals, refusal

SETUP = {"energy": "25keV", "distance": "30mm", "pixel_size": "1.3um"}
FLAGS = "--paganin 50 --energy 25keV --distance 30mm --pixel-size 1.3um"
WAVELENGTH, DISTANCE, PIXEL = 12.39842e-10 / 25, 0.03, 1.3e-6


def squared_frequencies(shape):
    return np.fft.fftfreq(shape[0])[:, None] ** 2 + np.fft.fftfreq(shape[1]) ** 2


@pytest.mark.parametrize(
    ("shape", "length"), [((40, 50), 4), ((1, 30), 2), ((3, 1), 9), ((150, 20), 0.7), ((5, 6), 0)]
)
def test_the_filter_is_its_definition(shape, length):
    image, pad = 1 + noise(shape), 200
    padded = np.pad(image, pad, "edge")
    response = 1 / (1 + (2 * np.pi * length) ** 2 * squared_frequencies(padded.shape))
    expected = np.fft.ifft2(np.fft.fft2(padded) * response).real[pad:-pad, pad:-pad]
    assert error(PaganinFilter(shape, length) @ image, expected) < 1e-4


def test_a_ball_comes_back_with_its_attenuation(recon):
    """The radiographs come from Fresnel propagation, which the filter only approximates."""
    attenuation, ratio, degrees = 2000.0, 100, np.arange(60) * 3.0  # per metre
    z, t = np.ogrid[-31.5:32, -47.5:48]
    radiographs = []
    for angle in np.deg2rad(degrees):
        thickness = 2 * PIXEL * np.sqrt(np.maximum(22**2 - z**2 - (t - 9 * np.cos(angle)) ** 2, 0))
        wave = np.exp(-attenuation * thickness / 2 * (1 + 1j * ratio))
        chirp = np.pi * WAVELENGTH * DISTANCE * squared_frequencies(wave.shape) / PIXEL**2
        radiographs.append(np.abs(np.fft.ifft2(np.fft.fft2(wave) * np.exp(-1j * chirp))) ** 2)
    parts = [np.array(radiographs), np.ones((1, 64, 96))]
    options = {"center": 47.5, "slices": slice(31, 33)} | SETUP
    result, summary = recon(parts, degrees, paganin=ratio, **options)
    assert_allclose(result[:, 38:58, 46:66].mean(), attenuation * 1e-6, rtol=0.02)
    assert result.max() < 1.1 * attenuation * 1e-6  # the fringe at the rim is gone
    assert summary.parameters["pixel_unit"] == "um"


def test_neither_memory_nor_slices_matter(recon, tmp_path):
    parts = frames(integrals(90))
    parts[0][3, :, 30] = 0
    scan, options = exchange(tmp_path / "a.h5", parts), {"center": CENTER, "paganin": 50} | SETUP
    whole, _ = recon(scan, **options)
    retrieved = retrieve_phase(open_scan(scan).sinograms(), 50, **SETUP)
    assert error(whole, fbp(retrieved, center=CENTER) / 1.3) < 1e-5
    with pytest.raises(ValueError, match="raise `memory`") as refused:
        recon(scan, memory="1kB", **options)
    least = re.search(r"needs (\d+MB)", str(refused.value))[1]
    part, summary = recon(scan, slices=slice(43, 46), memory=least, **options)
    assert error(part, whole[43:46]) < 1e-4
    assert summary.repairs["clipped_counts"] == 3  # and none of the margins'


def test_stored_values_serve(scan, tmp_path):
    opened = open_scan(scan)
    vars(opened._source.facts).update(energy=25.0, distance=0.03, pixel_size=1.3e-6)
    used = reconstruct(opened, tmp_path / "a.tif", paganin=50, distance="12 cm").parameters
    length = np.sqrt(WAVELENGTH * 0.12 * 50 / (4 * np.pi)) / PIXEL
    assert used["paganin_length"] == pytest.approx(length)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("--energy 25keV", "", "needs the energy"),
        ("--distance 30mm", "", "needs the distance"),
        ("--pixel-size 1.3um", "", "needs the pixel size"),
        ("25keV", "25", "unit in --energy 25"),
        ("30mm", "30", "unit in --distance 30"),
        ("1.3um", "1.3", "unit in --pixel-size 1.3"),
        ("30mm", "30keV", "got '30keV'"),
        ("1.3um", "1.3nm", "check the units"),
        ("50", "0", "greater than 0"),
        ("--paganin 50", "", "only used by --paganin"),
    ],
)
def test_refusals(scan, capsys, old, new, cause):
    flags = FLAGS.replace(old, new).split()
    assert cause in refusal(capsys, "recon", scan, "-o", scan.with_name("out.tif"), *flags)
    assert list(scan.parent.iterdir()) == [scan]
