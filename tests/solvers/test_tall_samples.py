"""The solvers warn of a sample that is taller than the volume, and name a shape that mends it."""

import ast
import re

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

from radonops import ConeBeam, ParallelBeam, ParallelBeam3D, RadonTransform, phantoms, solvers
from radonops.solvers import misfits, priors

pytestmark = pytest.mark.filterwarnings("ignore::radonops.solvers.ConvergenceWarning")

TURN, DETECTOR = np.arange(0, 360, 20), (12, 16)
LENGTHS = {"source_distance": 30, "detector_distance": 45, "detector_spacing": 1.5}
ROD = phantoms.Ellipsoids([(1, 0, 0, 0, 6, 6, 1e4, 0)])
EGG = phantoms.Ellipsoids([(1, 0, 0, 0, 6, 6, 5.5, 0), (2, 1, 2, 3, 2, 2, 1, 0)])


def cone(shape=(12, 16, 16)):
    return ConeBeam.from_degrees(TURN, DETECTOR, image_shape=shape, **LENGTHS)


def tilted(shape=(12, 16, 16)):
    return ParallelBeam3D.from_degrees(TURN, DETECTOR, image_shape=shape, tilt=25)


def helix(shape=(12, 16, 16)):
    return ConeBeam.from_degrees(2 * TURN - 340, DETECTOR, image_shape=shape, pitch=5, **LENGTHS)


def saddle(shape=(12, 16, 16)):
    vectors = cone().vectors.copy()
    vectors[:, 2] += 3 * np.sin(2 * cone().angles)
    return ConeBeam.from_vectors(vectors, DETECTOR, image_shape=shape)


SOLVERS = {
    "tv": lambda R, y: solvers.total_variation(R, y, 0.3, maxiter=30),
    "tikhonov": lambda R, y: solvers.tikhonov(R, y, 1.0, weights=1 + 0.1 * y.clip(0), maxiter=20),
    "invert": lambda R, y: solvers.invert(R, y, maxiter=8),
    "sirt": lambda R, y: solvers.sirt(R, y, nonnegative=True, maxiter=20),
    "mlem": lambda R, y: solvers.mlem(R, y.clip(0), maxiter=20),
    "counts": lambda R, y: solvers.proximal(
        R, 100 * np.exp(-y / 10), priors.TV(1.0), misfit=misfits.Transmission(100), maxiter=30
    ),
}


def named_shape(solve, *arguments):
    with pytest.warns(UserWarning, match="image_shape") as caught:
        solve(*arguments)
    (text,) = (str(each.message) for each in caught if each.category is UserWarning)
    return ast.literal_eval(re.search(r"image_shape=(\(.*?\))", text)[1])


@pytest.mark.parametrize("scan", [cone, tilted, helix, saddle])
def test_the_named_shape_mends_the_end_slices(scan):
    y = ROD.sinogram(scan())
    shape = named_shape(SOLVERS["tv"], RadonTransform(scan()), y)
    x = solvers.total_variation(RadonTransform(scan(shape)), y, 0.3, maxiter=100).x
    first = (len(x) - 12) // 2
    assert_allclose(x[first : first + 12, 5:11, 5:11].mean(axis=(1, 2)), 1, atol=0.05)


@pytest.mark.parametrize("scan", [cone, tilted, helix, saddle])
def test_no_ray_leaves_the_named_shape_through_its_ends(scan):
    nz, ny, nx = named_shape(SOLVERS["sirt"], RadonTransform(scan()), ROD.sinogram(scan()))
    shapes = [(nz + more, ny, nx) for more in (-6, 0, 6)]
    shorter, named, taller = (RadonTransform(scan(shape)) @ np.ones(shape) for shape in shapes)
    assert_allclose(named, taller, rtol=0.01)
    assert not np.allclose(shorter, taller, rtol=0.01)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("scan", [cone, tilted])
def test_every_solver_warns_unless_the_sample_fits(rng, scan, name):
    R = RadonTransform(scan(), dtype="float32")
    noise = rng.normal(0, 0.5, R.dimsd)
    named_shape(SOLVERS[name], R, ROD.sinogram(scan()) + noise)
    SOLVERS[name](R, EGG.sinogram(scan()) + noise)


def test_an_empty_volume_and_a_random_one_are_sound(rng):
    check = RadonTransform(cone()).solution_check()
    assert check(np.zeros((12, 16, 16))) is check(rng.normal(size=(20, 12, 16, 16))) is None


@pytest.mark.parametrize("name", ["tv", "tikhonov", "sirt"])
def test_a_sample_that_just_fills_the_height_is_sound(name):
    R = RadonTransform(cone())
    SOLVERS[name](R, R @ ROD.image(cone()))


def test_a_rotation_about_another_axis():
    def scan(shape):
        vectors = cone().vectors.reshape(-1, 3)[:, ::-1].reshape(-1, 12)
        return ConeBeam.from_vectors(vectors, DETECTOR, image_shape=shape)

    shape = named_shape(SOLVERS["sirt"], RadonTransform(scan((16, 16, 12))), ROD.sinogram(cone()))
    assert shape == named_shape(SOLVERS["sirt"], RadonTransform(cone()), ROD.sinogram(cone()))[::-1]


def test_the_projector_is_found_within_compositions(rng):
    R, y = RadonTransform(cone()), ROD.sinogram(cone()).ravel()
    gains, both = rng.uniform(1, 2, y.size), np.concatenate([0 * y, y])
    problems = [
        (2 * pylops.Diagonal(gains) @ R, gains * y),
        (R @ pylops.signalprocessing.DCT(R.dims).H, y),
        (pylops.VStack([R, R]), np.tile(y, 2)),
        (pylops.BlockDiag([R, R]), both),
        (pylops.Kronecker(pylops.Identity(2), R), both),
        (RadonTransform(cone(), batch=2), both),
    ]
    for Op, data in problems:
        named_shape(lambda *given: solvers.tikhonov(*given, 1.0, maxiter=20), Op, data)
    blocks = pylops.HStack([pylops.Zero(y.size, 3), R])
    named_shape(lambda: solvers.proximal(blocks, y, [priors.L2(1), priors.TV(0.3)], maxiter=30))


def test_rays_that_stay_within_their_slices_are_not_doubted():
    assert RadonTransform(ParallelBeam.from_degrees(TURN, 16)).solution_check() is None
    geometry = ParallelBeam3D.from_degrees(TURN, DETECTOR, image_shape=(6, 16, 16))
    wedge = np.arange(6.0)[:, None, None] * ROD.image(geometry)
    assert RadonTransform(geometry).solution_check()(wedge) is None
