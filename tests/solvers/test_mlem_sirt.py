import numpy as np
import pytest

from radonops import DirectBackprojection, ParallelBeam, RadonTransform, phantoms
from radonops.solvers import mlem, sirt
from tests.helpers import error, noise

ANGLES = np.arange(48) * np.pi / 48
HEAD = phantoms.shepp_logan(32)


def hot_spots(geometry):
    image = np.zeros((32, 32))
    image[14:16, 14:16], image[7, 22], image[20:25, 7:12] = 10, 20, 0.2
    mean = 5 * (DirectBackprojection(geometry).H @ image)
    return image, np.random.default_rng(0).poisson(mean) / 5


def test_without_negative_weights_they_are_the_textbook_iterations():
    A, y, w = noise((30, 12)) ** 2, noise(30, seed=1) ** 2, noise(30, seed=2) ** 2
    additive, multiplicative = np.zeros(12), np.ones(12)
    for _ in range(7):
        additive = np.maximum(additive + A.T @ (w * (y - A @ additive) / A.sum(1)) / (w @ A), 0)
        multiplicative *= A.T @ (w * y / (A @ multiplicative)) / (w @ A)
    assert error(sirt(A, y, nonnegative=True, weights=w, maxiter=7).x, additive) < 1e-12
    assert error(mlem(A, y, weights=w, maxiter=7).x, multiplicative) < 1e-12


@pytest.mark.parametrize("solve", [sirt, mlem])
@pytest.mark.parametrize("width", [32, 48])
def test_the_band_limited_projector_does_as_well_as_the_direct_one(solve, width):
    geometry = ParallelBeam(ANGLES, width, image_shape=32)
    y = phantoms.poisson_noise(HEAD.sinogram(geometry), 1e4)
    ours, direct = (
        error(solve(R, y, maxiter=50).x, HEAD.image(32))
        for R in (RadonTransform(geometry), DirectBackprojection(geometry).H)
    )
    assert ours < 1.25 * direct


@pytest.mark.parametrize("solve", [sirt, mlem])
def test_they_stay_stable_under_negative_weights(solve):
    geometry = ParallelBeam(ANGLES, 48, image_shape=32)
    for image, y in (HEAD.image(32), HEAD.sinogram(geometry)), hot_spots(geometry):
        solution = solve(RadonTransform(geometry, dtype="f4"), y, maxiter=1000)
        assert (solution.iterations, solution.x.dtype) == (1000, np.float32)
        assert error(solution.x, image) < 0.6


def test_sirt_converges_for_any_matrix():
    for dtype in "float64", "complex128":
        A, x = noise((60, 10), dtype), noise(10, dtype, 1)
        assert error(sirt(A, A @ x, maxiter=2000).x, x) < 1e-6


@pytest.mark.parametrize("solve", [sirt, mlem])
def test_a_batch_equals_a_loop(solve):
    geometry = ParallelBeam(ANGLES, 32)
    y = np.stack([1e-8 * HEAD.sinogram(geometry), np.zeros((48, 32)), hot_spots(geometry)[1]])
    together = solve(RadonTransform(geometry, batch=3), y, maxiter=5).x
    for x, item in zip(together, y, strict=True):
        alone = solve(RadonTransform(geometry), item, maxiter=5).x
        np.testing.assert_allclose(x, alone, rtol=0, atol=1e-10 * np.abs(alone).max())


def test_mlem_doubts_what_are_not_counts():
    with pytest.warns(UserWarning, match="negative"):
        mlem(np.eye(2), [1, -1])
    with pytest.raises(TypeError, match="complex"):
        mlem(np.eye(2), [1j, 1])
    with pytest.raises(ValueError, match=r"x0.*-1"):
        mlem(np.eye(2), [1, 1], x0=[1, -1])


@pytest.mark.parametrize(("heat", "place"), [(1000, (9, 2)), (200, (12, -11))])
def test_a_hot_spot_leaves_the_background_of_mlem_alone(heat, place):
    angles, y = np.arange(90) * np.pi / 90, 0
    for shift in (np.arange(8) - 3.5) / 8:  # the mean over each detector pixel
        rays = ParallelBeam(angles, 64, center=31.5 + shift)
        y += (phantoms.disc(24).sinogram(rays) + heat * phantoms.disc(1, *place).sinogram(rays)) / 8
    background = mlem(RadonTransform(ParallelBeam(angles, 64)), y).x[20:44, 14:28]
    assert background.mean() == pytest.approx(1, abs=0.1)
    assert background.std() < 0.3


def test_mlem_with_a_background_is_the_textbook_iteration():
    A, background = noise((30, 8)) ** 2, 5 * noise(30, seed=1) ** 2
    y, x = np.random.default_rng(0).poisson(A @ np.arange(8) + background), np.ones(8)
    for _ in range(9):
        x = x * (A.T @ (y / (A @ x + background))) / A.sum(axis=0)
    assert error(mlem(A, y, background=background, x0=np.ones(8), maxiter=9).x, x) < 1e-12
    with pytest.raises(ValueError, match=r"background.*-1"):
        mlem(A, y, background=-1)
