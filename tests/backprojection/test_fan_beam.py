"""The fan beam, against closed forms and against rays laid out by hand."""

import pickle

import numpy as np
import pytest

import radonops
from radonops import FanBeam, ParallelBeam, RadonTransform, datasets, fbp, phantoms, solvers
from tests.helpers import error, noise

N = 64
BLOBS = phantoms.Gaussians([(1, 12, 6, 3), (2, -10, 14, 3), (0.5, 0, -4, 6)])
IMAGE = BLOBS.image(N)
TURN = np.arange(180) * np.pi / 90


def fan(angles=TURN, n=96, **options):
    lengths = {"source_distance": 100, "detector_distance": 200, "detector_spacing": 2}
    return FanBeam(angles, n, **lengths | {"image_shape": N} | options)


def short(views=120, **options):
    widest = np.abs(fan(**options).fan_angles).max()
    return fan(1 - np.linspace(0, np.pi + 2 * widest, views), **options)


@pytest.mark.parametrize("curved", [False, True])
def test_projection_follows_the_lines_from_the_source_to_the_pixels(curved, rng):
    geometry = fan(rng.uniform(-7, 7, 9), center=40.3, curved=curved, image_shape=(N, N + 7))
    theta, u = geometry.angles[:, None], 2 * (np.arange(96) - 40.3)
    source = -100j * np.exp(1j * theta)  # points are x + iy
    direction = (1j * np.exp(-1j * u / 200) if curved else u + 200j) * np.exp(1j * theta)
    expected = 0
    for value, x, y, width in BLOBS.rows:
        distance = ((x + 1j * y - source) / direction).imag * np.abs(direction)
        expected += value * width * np.sqrt(2 * np.pi) * np.exp(-((distance / width) ** 2) / 2)
    assert error(BLOBS.sinogram(geometry), expected) < 1e-7
    assert error(RadonTransform(geometry) @ BLOBS.image(geometry), expected) < 1e-4


@pytest.mark.parametrize("curved", [False, True])
def test_a_shift_moves_the_centre_of_its_view(curved, rng):
    shifts = rng.uniform(-4, 6, 9)
    geometry = fan(TURN[::20], curved=curved, shifts=shifts)
    views = [
        fan([a], center=47.5 + s, curved=curved) for a, s in zip(TURN[::20], shifts, strict=True)
    ]
    expected = np.vstack([BLOBS.sinogram(view) for view in views])
    assert error(BLOBS.sinogram(geometry), expected) < 1e-12
    assert error(RadonTransform(geometry) @ IMAGE, expected) < 2e-4
    assert list(geometry[::2].shifts) == list(shifts[::2])
    assert pickle.loads(pickle.dumps(geometry)) == geometry != fan(TURN[::20], curved=curved)
    with pytest.raises(ValueError, match="9 shifts, but there are 180 angles"):
        fan(shifts=shifts)


def test_a_tight_eps_gives_more_digits():
    blob, geometry = phantoms.Gaussians([(1, 5, -3, 3)]), fan()[::20]
    assert error(RadonTransform(geometry, 1e-8) @ blob.image(N), blob.sinogram(geometry)) < 1e-7


SCANS = {
    "full": fan(),
    "curved": fan(curved=True),
    "off centre": fan(center=41.3),
    "half fan": fan(n=64, center=50.5),
    "fine detector": fan(n=200, detector_spacing=0.8),
    "coarse detector": fan(n=50, detector_spacing=3.6),
    "near source": fan(n=160, source_distance=50, detector_distance=100),
    "short": short(),
    "short and curved": short(curved=True, center=45.2),
    "three quarters": fan(TURN[:135]),
    "two arcs": fan(np.delete(TURN, np.r_[20:30, 60:70])),
    "shifts": fan(shifts=2 * noise(180)),
    "shifts of a curved half fan": fan(n=64, center=47.5, curved=True, shifts=1 + noise(180)),
    "both ends": fan(np.linspace(-np.pi, np.pi, 181)),
    "golden angles": fan(np.arange(300) * np.pi * (3 - 5**0.5) % (2 * np.pi)),
}


@pytest.mark.parametrize("name", SCANS)
def test_fbp_of_gaussians(name):
    assert error(fbp(BLOBS.sinogram(SCANS[name]), SCANS[name]), IMAGE) < 1e-3


@pytest.mark.parametrize(
    "options",
    [{"window": "hann"}, {"lam": 3}, {"circle": False}, {"eps": 1e-2}],
    ids=str,
)
def test_the_options_of_fbp_act_as_in_a_parallel_beam(options):
    parallel = ParallelBeam(TURN / 2, 97, image_shape=N)
    result, expected = (fbp(BLOBS.sinogram(g), g, **options) for g in (fan(), parallel))
    assert error(result, expected) < (1e-2 if "eps" in options else 1e-3)


def test_edge_padding_helps_a_sample_wider_than_the_detector():
    geometry = fan(n=64)
    sinogram, inside = phantoms.disc(50).sinogram(geometry), np.s_[16:48, 16:48]
    zero, edge = (fbp(sinogram, geometry, pad=pad)[inside] for pad in ("zero", "edge"))
    assert np.abs(edge - 1).max() < 0.5 * np.abs(zero - 1).max()


@pytest.mark.parametrize("name", ["full", "fine detector", "coarse detector", "short"])
def test_the_automatic_lam_is_near_the_best(name):
    geometry = SCANS[name]
    sinogram = BLOBS.sinogram(geometry) + 2 * noise(geometry.sinogram_shape)
    errors = [error(fbp(sinogram, geometry, lam=lam), IMAGE) for lam in ("auto", 0, 2, 5, 12)]
    assert errors[0] < 1.1 * min(errors[1:])


def test_fbp_names_a_bad_value():
    sinogram = np.ones((2, 180, 96))
    sinogram[1, 7, 0] = np.nan
    with pytest.raises(ValueError, match="slice 1, angle 7, detector 0"):
        fbp(sinogram, fan())


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (fan(TURN[:90]), "cover 180°, but .* 180° plus the fan, 217.3°"),
        (fan(np.delete(TURN, np.r_[0:20, 95:115])), "in 2 arcs"),
        (fan(TURN[:140], 64, center=10), "needs a full turn"),
    ],
)
def test_a_scan_that_misses_lines_warns_once_in_each_call(geometry, message):
    for _ in range(2):
        with pytest.warns(UserWarning, match=message) as caught:
            fbp(np.ones(geometry.sinogram_shape), geometry)
        assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match=message):
        radonops.FilteredBackprojection(geometry)


@pytest.mark.parametrize("name", ["full", "short", "half fan", "coarse detector", "fine detector"])
def test_the_data_weight_makes_the_normal_operator_near_the_identity(name):
    R = RadonTransform(SCANS[name])
    Q, x, y = R.data_weight(), noise(R.dims), noise(R.dimsd)
    assert np.vdot(y, Q @ y) > 0
    assert np.isclose(np.vdot(R @ x, Q @ y), np.vdot(Q @ (R @ x), y))
    assert error(R.H @ (Q @ (R @ IMAGE)), IMAGE) < (0.3 if name == "half fan" else 0.2)
    for _ in range(12):
        x = R.H @ (Q @ (R @ (x / np.linalg.norm(x))))
    assert np.linalg.norm(x) < 2.5


def test_the_solvers_take_it():
    geometry = fan()[::6]
    R, sinogram = RadonTransform(geometry), BLOBS.sinogram(geometry)
    assert error(solvers.tikhonov(R, sinogram, 1.0, rtol=1e-3).x, IMAGE) < 0.15
    assert error(solvers.total_variation(R, sinogram, 0.1, nonnegative=True).x, IMAGE) < 0.02


def test_the_walnut_is_sharpest_at_its_centre(data):
    walnut = datasets.walnut()
    g, sinogram = walnut.geometry, walnut.sinogram.astype(float)
    names = "source_distance", "detector_distance", "detector_spacing"
    lengths = {name: getattr(g, name) for name in names}
    trials = [FanBeam(g.angles, 328, center=g.center + d, **lengths) for d in (-1.5, 0, 1.5)]
    energies = [np.sum(fbp(sinogram, trial, window="hann") ** 2) for trial in trials]
    assert np.argmax(energies) == 1


def test_a_geometry_is_a_value_whose_views_can_be_selected():
    geometry = fan(center=40, curved=True)
    assert pickle.loads(pickle.dumps(geometry)) == geometry != fan(center=40)
    assert {geometry[::3]} == {fan(TURN[::3], center=40, curved=True)}
    assert geometry[TURN < 1].sinogram_shape == (29, 96)
    assert fan(image_shape=None).image_shape == (96, 96)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source_distance": 45}, "source lies inside the image"),
        ({"detector_distance": -1}, "detector_distance must be greater than 0"),
        ({"detector_spacing": np.nan}, "detector_spacing must be finite"),
        ({"center": 500}, "center must be from"),
        ({"curved": True, "detector_spacing": 7}, "within 90°"),
    ],
)
def test_a_wrong_geometry_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fan(**options)


def test_a_detector_distance_from_the_axis_warns():
    with pytest.warns(UserWarning, match="pass detector_distance=140"):
        fan(detector_distance=40)


@pytest.mark.parametrize(
    "name",
    [
        "AngleWeights",
        "RampFilter",
        "DirectBackprojection",
        "LogPolarBackprojection",
        "PolarBSTBackprojection",
    ],
)
def test_the_other_operators_say_that_they_need_a_parallel_beam(name):
    with pytest.raises(TypeError, match=f"{name} needs a parallel beam"):
        getattr(radonops, name)(fan())


@pytest.mark.parametrize("method", ["direct", "logpolar"])
def test_so_do_their_methods_of_fbp(method):
    with pytest.raises(TypeError, match=f"method='{method}' needs a parallel beam"):
        fbp(np.ones((180, 96)), fan(), method=method)
