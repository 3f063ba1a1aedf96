import numpy as np
import pytest
import scipy.integrate
from skimage.transform import radon

from radonops import ParallelBeam, phantoms
from tests.helpers import error


@pytest.mark.parametrize(
    "phantom",
    [
        phantoms.shepp_logan(201, modified=False),
        phantoms.Ellipses([(2, 20, -30, 50, 15, 0.5)]),
        phantoms.Gaussians([(1, 20, -30, 9), (2, -40, 5, 4)]),
        phantoms.points(201, width=3),
    ],
)
def test_sinogram_is_the_transform_of_the_image(phantom):
    degrees = np.arange(0, 180, 13)
    expected = radon(phantom.image(201), degrees, circle=False).T
    assert error(phantom.sinogram(ParallelBeam.from_degrees(degrees, 285)), expected) < 0.02


@pytest.mark.parametrize(
    "phantom", [phantoms.disc(2.3, 1, -1), phantoms.Gaussians((2, 1, -1, 1.5))]
)
def test_backprojection_is_the_integral_over_angles(phantom):
    def through(angle, x, y):
        center = 20 - x * np.cos(angle) - y * np.sin(angle)  # puts the point on pixel 20
        return phantom.sinogram(ParallelBeam([angle], 41, center=center))[0, 20]

    image = phantom.backprojection(9)
    for x, y in [(0, 0), (2, -1), (-4, 3)]:
        integral = scipy.integrate.quad(through, 0, np.pi, (x, y), epsrel=1e-6)[0]
        assert image[4 - y, 4 + x] == pytest.approx(integral, rel=1e-5)


def test_a_point_backprojects_to_the_inverse_distance():
    point = phantoms.points(101, count=1, width=0.1)
    _, x, y, _ = point.rows[0]
    assert point.backprojection(101)[0, 0] == pytest.approx(1 / np.hypot(x + 50, y - 50), rel=1e-5)
    assert np.abs(phantoms.points(100).rows[:, 1:3]).max() == pytest.approx(15, abs=0.1)
    assert phantoms.points(100).image(100).sum() == pytest.approx(1000)


def test_poisson_noise_has_the_variance_of_its_dose():
    noisy = phantoms.poisson_noise(np.full((300, 300), 10, "float32"), 1e4, attenuation=0.1)
    assert noisy.dtype == np.float32
    assert noisy.mean() == pytest.approx(10, rel=1e-3)
    assert noisy.std() == pytest.approx(10 * np.sqrt(np.e / 1e4), rel=0.02)
    assert np.isfinite(phantoms.poisson_noise(noisy, 0.1)).all()


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="only discs"):
        phantoms.shepp_logan(8).backprojection(8)
    with pytest.raises(ValueError, match=r"width.*-1"):
        phantoms.Gaussians([(1, 0, 0, -1)])
    with pytest.raises(ValueError, match=r"dose.*0"):
        phantoms.poisson_noise([1.0], 0)
