import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from radonops import ParallelBeam, phantoms
from radonops.scans import ScanError, normalize_flux, remove_zingers
from tests.helpers import error, noise
from tests.scans.simulated import CENTER, VIEWS, frames, integrals

BEAM = np.linspace(1, 0.8, VIEWS) * (1 + 0.03 * noise((VIEWS,)))
DIMMING = -np.log(BEAM)[:, None]


def shepp_logan(views=400, width=256, size=230):
    geometry = ParallelBeam(np.arange(views) * np.pi / views, width)
    sinogram = phantoms.shepp_logan(size).sinogram(geometry)
    return sinogram * (2 / sinogram.max())


@pytest.mark.parametrize("flux", [True, "0:4", slice(-3, None)])
def test_a_decaying_and_flickering_beam(recon, flux):
    steady, _ = recon(frames(), center=CENTER)
    parts = frames(integrals() + DIMMING)
    result, summary = recon(parts, center=CENTER, flux=flux)
    assert error(result, steady) < 0.01 < error(recon(parts, center=CENTER)[0], steady)
    assert_allclose(summary.parameters["flux_offsets"], DIMMING[:, 0], atol=1e-3)
    assert not summary.warnings
    assert_array_equal(recon(parts, center=CENTER, flux=flux, slices=slice(2, 3))[0], result[2:3])


def test_open_beam_is_found_on_one_side_and_in_noise():
    sinogram = shepp_logan(VIEWS)[:, :200]
    noisy = sinogram + 0.01 * noise(sinogram.shape) + 0.003 * noise((200,), seed=1)
    assert (normalize_flux(noisy + DIMMING) - noisy).std() < 0.003  # a tenth of the flicker


def test_a_sample_that_fills_the_field_is_not_taken_for_air(recon):
    parts = frames(shepp_logan(VIEWS, 64, 100)[None] + DIMMING)
    with pytest.raises(ScanError, match=r"no open beam.*`flux='A:B'`"):
        recon(parts, center=31.5, flux=True)
    assert "sample may cover" in recon(parts, center=31.5, flux="20:30")[1].warnings[-1]


@pytest.mark.parametrize(("views", "photons", "width"), [(400, 1e4, 1), (90, 0, 1), (400, 1e4, 3)])
def test_specks_go_and_edges_stay(views, photons, width):
    rng, sound = np.random.default_rng(0), shepp_logan(views)
    if photons:
        sound = -np.log(rng.poisson(photons * np.exp(-sound)) / photons)
    assert error(remove_zingers(sound), sound) < 1e-3
    hit = rng.random(sound.shape) < 0.001
    hit = np.any([np.roll(hit, k, axis=1) for k in range(width)], axis=0)
    speckled = -np.log(np.exp(-sound) + hit * rng.uniform(0.7, 2, sound.shape))
    cleaned = remove_zingers(speckled)
    assert (cleaned[hit] > speckled[hit] + 0.1).mean() > 0.99
    assert error(cleaned, sound) < 0.1 * error(speckled, sound)
    assert np.mean(np.abs(cleaned - sound)[~hit] > 1e-6) < 1e-4


def test_a_thin_crack_is_no_speck():
    geometry = ParallelBeam(np.arange(200) * np.pi / 200, 128)
    sinogram = phantoms.Gaussians([(0.02, 0, 0, 25), (-0.3, 30, 20, 0.8)]).sinogram(geometry)
    assert_array_equal(remove_zingers(sinogram), sinogram.astype(np.float32))


@pytest.mark.parametrize("fields", [1, 3])
def test_specks_in_frames_flats_and_darks(recon, fields):
    projections, flats, darks = frames()
    parts = [projections, flats[:fields], np.concatenate([darks, darks])[:fields]]
    sound, summary = recon(parts, center=CENTER, zingers=True)
    assert summary.repairs["zingers"] == 0
    parts = [part.copy() for part in parts]
    parts[0][np.random.default_rng(0).random(projections.shape) < 0.001] += 28000
    parts[1][0, 2, 5] += 25000
    parts[2][0, 4, 58] += 20000
    plain, _ = recon(parts, center=CENTER)
    cleaned, summary = recon(parts, center=CENTER, zingers=True)
    assert error(cleaned, sound) < 0.03 * error(plain, sound)
    assert summary.repairs["zingers"] >= 30
