"""Filtered backprojection of circular scans that are given as vectors."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import radonops as ro
from radonops import ConeBeam, fbp, phantoms
from tests.backprojection.test_three_d import BLOBS, CIRCLES, PIXEL, SHAPE, TURN, cone, parallel
from tests.helpers import error, noise

UNEVEN = np.random.default_rng(0).permutation(TURN + 0.02 * np.sin(7 * TURN) + 0.1 * np.sin(TURN))


def free(g, vectors=None, **grid):
    vectors = g.vectors if vectors is None else np.reshape(vectors, (-1, 12))
    options = {"pixel_size": PIXEL, "image_shape": SHAPE} | grid
    return type(g).from_vectors(vectors, g.detector_shape, **options)


def parts(g):
    """The source, the detector's middle and its two steps, as (views, 4, 3)."""
    return g.vectors.reshape(-1, 4, 3).copy()


def slanted(g, nod, yaw):
    """The detector turned about its middle row, and then about z."""
    vectors = parts(g)
    level = vectors[:, 2] / np.linalg.norm(vectors[:, 2], axis=1, keepdims=True)
    turn = Rotation.from_rotvec([0, 0, yaw]) * Rotation.from_rotvec(nod * level)
    vectors[:, 2], vectors[:, 3] = turn.apply(vectors[:, 2]), turn.apply(vectors[:, 3])
    return free(g, vectors)


def moved_stage(g, distance):
    """The source and the detector lie to one side of the axis."""
    vectors = parts(g)
    vectors[:, :2] += distance * vectors[:, 2:3] / g.detector_spacing[1]
    return free(g, vectors)


def moved_axis(g, way, **grid):
    vectors = parts(g)
    vectors[:, 0 if isinstance(g, ConeBeam) else 1 : 2] += way
    return free(g, vectors, **grid)


def breathing(g):
    """The detector moves to and fro."""
    vectors = parts(g)
    vectors[:, 1] *= 1 + 0.3 * np.sin(3 * g.angles)[:, None]
    return free(g, vectors)


def sheared(g):
    vectors = parts(g)
    vectors[:, 2] += 0.2 * vectors[:, 3]
    return free(g, vectors)


def flipped(g, *signs):
    return free(g, parts(g) * np.array(signs)[:, None])


SHORT, OFFSET, WIDE = cone(angles=1 - TURN[:52]), CIRCLES["offset"], cone(size=(66, 76))
SCANS = {
    "uneven": free(cone(angles=UNEVEN)),
    "columns flipped, short": flipped(SHORT, 1, 1, -1, 1),
    "columns flipped, offset": flipped(OFFSET, 1, 1, -1, 1),
    "rows flipped": flipped(cone(), 1, 1, 1, -1),
    "nodding": slanted(WIDE, 0.3, 0),
    "turned about z": slanted(WIDE, 0, 0.4),
    "slanted, short": slanted(SHORT, -0.1, 0.15),
    "sheared": sheared(WIDE),
    "breathing": breathing(WIDE),
    "stage moved": moved_stage(cone(), 1.8),
    "stage moved, short": moved_stage(cone(angles=TURN[:52], size=(56, 61), center=(27.5, 0)), -3),
    "axis moved": moved_axis(WIDE, [0.6, -0.4, 0.3]),
    "axis moved, short": moved_axis(cone(angles=TURN[:52], size=(66, 76)), [0.6, -0.4, 0.3]),
    "three decimals": free(SHORT, SHORT.vectors.round(3)),
    "three decimals, offset": free(OFFSET, OFFSET.vectors.round(3)),
    "float32": free(cone(), cone().vectors.astype("float32")),
    "parallel, slanted": slanted(parallel(angles=TURN / 2), 0.2, 0.3),
    "parallel, rounded": free(parallel(roll=0.1), parallel(roll=0.1).vectors.round(3)),
}


@pytest.mark.parametrize("name", SCANS)
def test_gaussians_come_back(name):
    g = SCANS[name]
    assert error(fbp(BLOBS.sinogram(g).astype("float32"), g), BLOBS.image(g)) < 0.01


@pytest.mark.parametrize(
    "g", [*CIRCLES.values(), cone(tilt=0.4), parallel(tilt=0.5)], ids=[*CIRCLES, "tilt", "layers"]
)
def test_the_vectors_of_a_circle_give_its_volume(g):
    y = noise(g[::2].sinogram_shape)
    assert error(fbp(y, free(g[::2]), circle=False), fbp(y, g[::2], circle=False)) < 1e-6


@pytest.mark.parametrize("g", [cone(), parallel(tilt=0.3)])
def test_the_circle_lies_around_the_axis_that_is_found(g):
    y, way = noise(g[::3].sinogram_shape), np.array([40, -70, 900])
    assert error(fbp(y, free(g[::3])), fbp(y, g[::3])) < 1e-6
    grid = {"image_shape": (5, 30, 40), "slice_thickness": 0.15}
    far = moved_axis(g[::3], way, origin=np.add(way, (1.2, -1, 0.4)), **grid)
    near = dataclasses.replace(g[::3], origin=(1.2, -1, 0.4), **grid)
    assert error(fbp(y, far), fbp(y, near)) < 1e-6


@pytest.mark.parametrize("sense", [1, -1])
def test_upright_parallel_rays_are_as_exact_as_a_stack(sense):
    g = parallel(0.8, angles=TURN / 2, center=(33.2, 38.1))
    g = moved_axis(g, [0.3, -0.2, 0.1])
    g = free(
        g, parts(g).astype("float32") * np.array([[sense], [1], [1], [1]]), origin=(0, 0.1, 0.2)
    )
    assert error(fbp(BLOBS.sinogram(g), g, circle=False), BLOBS.image(g)) < 1e-3


def test_a_detector_that_lies_flat_gives_laminography():
    g = cone(tilt=0.8, size=96)
    vectors = parts(g)
    vectors[:, 2:] = [[0.15, 0, 0], [0, 0.15, 0]]
    flat, blob = (
        free(g, vectors),
        phantoms.Gaussians3D([(1, 0.3, -0.2, 0, 0.3), (-1, -0.3, 0.2, 0, 0.3)]),
    )
    assert error(fbp(blob.sinogram(flat), flat), fbp(blob.sinogram(g), g)) < 0.01


@pytest.mark.parametrize("name", ["slanted, short", "stage moved", "parallel, slanted"])
def test_the_transpose_is_exact(name):
    F = ro.FilteredBackprojection(SCANS[name][::3])
    y, x = noise(F.dims), noise(F.dimsd)
    assert np.vdot(F @ y, x) == pytest.approx(np.vdot(y, F.H @ x), rel=1e-9)


@pytest.mark.parametrize(
    ("g", "warning"),
    [
        (cone(angles=TURN[:40]), "180° plus the fan"),
        (cone(angles=TURN[:60], tilt=0.4), "all around"),
        (parallel(angles=TURN[:45], tilt=0.4), "all around"),
    ],
)
def test_too_short_a_scan_warns(g, warning):
    with pytest.warns(UserWarning, match=warning):
        ro.FilteredBackprojection(free(g))


def along_a_line():
    vectors = parts(cone(angles=np.zeros(20)))
    vectors[:, 0, :2] += np.outer(np.linspace(-5, 5, 20), [1, 0.3])
    return free(cone(), vectors.round(4))


@pytest.mark.parametrize(
    "g",
    [
        free(cone(pitch=0.5)),
        free(cone(), parts(cone()) * [1, 1.02, 1]),
        free(cone(), parts(cone())[..., [0, 2, 1]]),
        free(parallel(), parts(parallel())[..., [0, 2, 1]]),
        free(parallel(), [[0, 0, 1, 0, 0, 0, PIXEL, 0, 0, 0, PIXEL, 0]]),
        free(cone()[:1]),
        free(cone()[:2]),
        along_a_line(),
    ],
    ids=["helix", "ellipse", "around y", "parallel around y", "along z", "one", "two", "line"],
)
def test_other_paths_are_refused(g):
    with pytest.raises(ValueError, match=r"no formula for free vectors whose.*total_variation"):
        fbp(np.ones(g.sinogram_shape), g)
