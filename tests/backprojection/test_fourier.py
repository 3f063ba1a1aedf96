"""``method="fourier"`` for cone beams and laminography, against closed forms."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest

import radonops
from radonops import (
    ConeBeam,
    FanBeam,
    FilteredBackprojection,
    ParallelBeam,
    ParallelBeam3D,
    RadonTransform,
    fbp,
    phantoms,
    solvers,
)
from radonops.backprojection._filters.ramp import WINDOWS
from radonops.backprojection._three_d.fourier import bands, sums
from tests.helpers import error, noise

N, RNG = 48, np.random.default_rng(7)
TURN = np.arange(80) * np.pi / 40
UNEVEN = RNG.permutation(TURN + RNG.uniform(-0.03, 0.03, 80))
WOBBLE = RNG.uniform(-1.5, 1.5, (80, 2))
# They are as far out as their tails allow, and the field of `fbp` holds the second set.
CORNERS = phantoms.Gaussians3D(
    [(1, x, y, z, 3) for x in (-11, 11) for y in (-11, 11) for z in (-11, 11)] + [(1, 1, 2, 0, 4)]
)
BLOBS = phantoms.Gaussians3D([(1, 9, -6, 9, 3), (1, -10, 2, -8, 3), (-0.5, 1, 7, 0.4, 4)])


def cone(angles=TURN, degrees=10, shape=(N + 10, N + 6), **options):
    source = N / 2 / np.tan(np.deg2rad(degrees))
    options = {"detector_spacing": 1.5, "pixel_size": 1, "image_shape": N} | options
    return ConeBeam(
        angles, shape, source_distance=source, detector_distance=1.5 * source, **options
    )


def tilted(angles=TURN, tilt=np.pi / 6, **options):
    return ParallelBeam3D(angles, (N + 14, N + 6), tilt=tilt, **{"image_shape": N} | options)


REGION = {"image_shape": (60, 50, 53), "origin": (1.5, -0.7, 0.6), "slice_thickness": 0.85}
VARIANTS = {
    "plain": {},
    "uneven": {"angles": UNEVEN},
    "off the middle": {"center": (24.3, 30.6)},
    "rolled": {"roll": 0.05},
    "on its side": {"roll": np.pi / 2},
    "wobbling": {"shifts": WOBBLE},
    "thin slices off the axis": REGION,
}
CONES = {name: cone(**options) for name, options in VARIANTS.items()} | {
    "short": cone(np.arange(50) * np.deg2rad(210 / 50)),
    "offset": cone(shape=(N + 10, 38), center=(28.5, 10.2)),
    "fine pixels": cone(shape=(90, 84), detector_spacing=1),
    "15 degrees": cone(degrees=15),
}
LAMINOGRAPHY = {name: tilted(**options) for name, options in VARIANTS.items()} | {
    "steep": tilted(tilt=-1.2),
    "fine pixels": tilted(detector_spacing=0.8),
    "level": tilted(tilt=0, roll=0.1),
}


@pytest.mark.parametrize("name", LAMINOGRAPHY)
def test_laminography_projects_gaussians(name):
    g = LAMINOGRAPHY[name][::3]
    R = RadonTransform(g, method="fourier", dtype="float32")
    assert error(R @ CORNERS.image(g), CORNERS.sinogram(g)) < 3e-4


@pytest.mark.parametrize("name", [*CONES, "tilted"])
def test_a_cone_projects_gaussians(name):
    g = CONES.get(name, cone(tilt=0.3))[::3]
    R = RadonTransform(g, method="fourier", dtype="float32")
    assert error(R @ CORNERS.image(g), CORNERS.sinogram(g)) < 2e-3


@pytest.mark.parametrize("name", CONES)
def test_fdk_is_no_worse_than_the_direct_sum(name):
    g = CONES[name]
    y, x = BLOBS.sinogram(g).astype("float32"), BLOBS.image(g)
    assert error(fbp(y, g, method="fourier"), x) <= error(fbp(y, g), x)


@pytest.mark.parametrize("name", ["plain", "uneven", "rolled", "steep", "thin slices off the axis"])
def test_laminography_reconstructs_what_the_direct_sum_does(name):
    """Both lack the same cone of frequencies, so the phantom itself is no reference."""
    g = LAMINOGRAPHY[name]
    y = BLOBS.sinogram(g).astype("float32")
    assert error(fbp(y, g, method="fourier"), fbp(y, g)) < 0.01


def test_the_head_is_about_as_sharp():
    g, head = cone(degrees=5), phantoms.shepp_logan_3d(N)
    y, x = head.sinogram(g).astype("float32"), head.image(g, 2)
    assert error(fbp(y, g, method="fourier"), x) < 1.1 * error(fbp(y, g), x)


@pytest.mark.parametrize(
    "options", [*({"window": each} for each in WINDOWS), {"lam": 3.0}, {"pad": "edge"}], ids=str
)
def test_the_filters_act_as_in_the_direct_sum(options):
    g = cone(image_shape=(6, N, N), origin=(0, 0, 9))
    y = BLOBS.sinogram(g).astype("float32")
    assert error(fbp(y, g, method="fourier", **options), fbp(y, g, **options)) < 0.01


def test_a_wave_keeps_its_place(n=256, degrees=15):
    """A patch at the rim of the top slices, where the error is largest, backprojects one view.

    The view is a wave across the rows, so the phase in a voxel tells on which row it fell.
    """
    source, frequency = n / 2 / np.tan(np.deg2rad(degrees)), 0.2
    place = np.array([0.3 * n, -0.39 * n, n / 2 - 8])
    for angle in 0.3, 2.1, 3.9:
        along = np.array([-np.sin(angle), np.cos(angle), 0])
        across = np.array([np.cos(angle), np.sin(angle), 0])
        middle = np.array([place[2], place @ across]) / (1 + place @ along / source)
        lengths = {"source_distance": source, "detector_distance": source}
        g = ConeBeam([angle], 64, center=31.5 - middle, image_shape=8, origin=place, **lengths)
        view = np.exp(2j * np.pi * frequency * (np.arange(64) - g.center[0]))
        R = RadonTransform(g, method="fourier", dtype="float32")
        volume = R.H @ np.broadcast_to(view[:, None, None], g.sinogram_shape)
        k, i, j = np.mgrid[-3.5:4, -3.5:4, -3.5:4]
        points = place + np.stack([j, -i, k], axis=-1)
        rows = points[..., 2] / (1 + points @ along / source)
        turns = np.angle(volume * np.exp(-2j * np.pi * frequency * rows)) / (2 * np.pi)
        assert np.abs(turns / frequency * points[..., 2] / rows).max() < 0.1


@pytest.mark.parametrize(("n", "degrees"), [(2048, 15), (2048, 5), (1024, 10)])
def test_a_single_frequency_keeps_its_place_in_a_large_volume(n, degrees, monkeypatch):
    """The two slices of such a patch get the real and the imaginary part of one frequency."""
    source, frequency = n / 2 / np.tan(np.deg2rad(degrees)), 0.1 * n
    matrices = np.array([[1], [0]], "float32"), np.eye(2, dtype="float32")
    band = bands.Band(range(2), range(1), np.array([frequency]), lambda *_: matrices)
    monkeypatch.setattr(bands.Magnification, "bands", lambda *_: [band])
    lengths = {"source_distance": source, "detector_distance": source, "image_shape": (2, 32, 32)}
    i, j = np.mgrid[-15.5:16, -15.5:16]
    along = -(0.3 * n + j) * np.sin(2.1) + (-0.39 * n - i) * np.cos(2.1)
    center = 1.5 - n / 2 / (1 + along.mean() / source), n
    g = ConeBeam([2.1], (4, 2 * n), center=center, origin=(0.3 * n, -0.39 * n, n / 2), **lengths)
    real, imag = RadonTransform(g, method="fourier", dtype="float32").H @ np.ones(g.sinogram_shape)
    turns = np.angle((real + 1j * imag) * (1 + along / source) ** (2j * np.pi * frequency))
    assert np.abs(turns / (2 * np.pi * frequency) * n / 2).max() < 0.1


@pytest.mark.parametrize("kind", [RadonTransform, FilteredBackprojection])
@pytest.mark.parametrize("name", ["cone", "offset", "laminography"])
def test_many_passes_give_the_same_values_and_an_exact_adjoint(kind, name, monkeypatch):
    g = {"cone": CONES["wobbling"], "offset": CONES["offset"], "laminography": tilted()}[name]
    g = dataclasses.replace(g[::4], image_shape=(9, 30, 33))
    once = kind(g, method="fourier")
    x, y = noise(once.dims), noise(once.dimsd, seed=1)
    forward, back = once @ x, once.H @ y
    assert np.vdot(forward, y) == pytest.approx(np.vdot(x, back), rel=1e-11)
    monkeypatch.setattr(sums, "_LEAST_MEMORY", 0)
    monkeypatch.setattr(sums, "LARGEST_SOLO", 0)  # threads share each frequency
    radonops.clear_caches()
    often = kind(g, method="fourier", workers=2)
    assert error(often @ x, forward) < 1e-12 and error(often.H @ y, back) < 1e-12
    radonops.clear_caches()


@pytest.mark.parametrize("tilt", [0, 0.5])
def test_the_memory_stays_under_the_volume_plus_the_data(tilt):
    angles, lengths = (
        np.arange(180) * np.pi / 90,
        {"source_distance": 700, "detector_distance": 700},
    )
    g = ParallelBeam3D(angles, 128, tilt=tilt) if tilt else ConeBeam(angles, 128, **lengths)
    x, y = np.ones(g.image_shape, "float32"), np.ones(g.sinogram_shape, "float32")
    options = {"method": "fourier", "workers": 2}
    for run in (
        lambda: fbp(y, g, **options),
        lambda: RadonTransform(g, dtype="float32", **options) @ x,
    ):
        run()  # compiling takes memory too
        radonops.clear_caches()
        tracemalloc.start()
        extra = -run().nbytes + tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert extra < x.nbytes + y.nbytes


def test_the_solvers_get_their_data_weight():
    g = cone(TURN[::2], 5, (24, 30), image_shape=24)
    blob = phantoms.Gaussians3D([(1, 2, -1, 1, 2.5)])
    R = RadonTransform(g, method="fourier", dtype="float32")
    solution = solvers.total_variation(R, blob.sinogram(g), 0.01)
    direct = solvers.total_variation(RadonTransform(g, dtype="float32"), blob.sinogram(g), 0.01)
    assert solution.converged and solution.iterations <= 1.5 * direct.iterations
    assert error(solution.x, blob.image(g)) < 0.02


def test_a_pickle_keeps_the_method():
    g = cone(TURN[::9], image_shape=(3, 9, 9))
    R, x = RadonTransform(g, method="fourier"), noise(g.image_shape)
    assert np.array_equal(pickle.loads(pickle.dumps(R)) @ x, R @ x)
    assert not np.allclose(RadonTransform(g) @ x, R @ x)
    assert np.array_equal(RadonTransform(g, method="direct") @ x, RadonTransform(g) @ x)


@pytest.mark.parametrize(
    "g", [ParallelBeam(TURN, 20), FanBeam(TURN, 20, source_distance=50, detector_distance=50)]
)
def test_for_a_slice_it_is_the_bst(g):
    y = noise(g.sinogram_shape)
    assert np.array_equal(fbp(y, g, method="fourier"), fbp(y, g))


@pytest.mark.parametrize("kind", [RadonTransform, FilteredBackprojection])
@pytest.mark.parametrize(
    "g",
    [cone(pitch=10), ConeBeam.from_vectors(cone().vectors, (N + 10, N + 6)), cone(degrees=34)],
    ids=["helix", "vectors", "wide"],
)
def test_other_scans_are_sent_to_the_direct_method(kind, g):
    options = {"circle": False} if kind is FilteredBackprojection else {}
    with pytest.raises(ValueError, match="Use the direct method"):
        kind(g, method="fourier", **options)


def test_the_estimated_gain_grows_with_the_size_and_falls_with_the_cone():
    def gain(n, degrees):
        source = n / 2 / np.tan(np.deg2rad(degrees))
        angles = np.arange(int(1.4 * n)) * 2 * np.pi / int(1.4 * n)
        return ConeBeam(angles, n, source_distance=source, detector_distance=source)._fourier_gain()

    assert gain(128, 5) < 2 < gain(512, 5) < gain(1024, 5) > gain(1024, 15)
    assert cone(pitch=10)._fourier_gain() == 0
