"""The projectors of volumes, against a plain sum by Joseph's method and against closed forms."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from radonops import ConeBeam, ParallelBeam3D, RadonTransform
from radonops.backprojection._three_d.direct import rays
from radonops.backprojection._three_d.direct.projector import _split, projector
from radonops.backprojection._three_d.direct.views import Views
from tests.helpers import error, noise


def each_ray(views):
    """The pixels and the directions of the rays, as (rows, views, columns, 3)."""
    row, _, column, _ = np.indices((*views.data_shape, 1), sparse=True)
    pixels = views.corner[:, None] + row * views.down[:, None] + column * views.across[:, None]
    source = views.source[:, None]
    return pixels, pixels - source if views.is_cone else np.broadcast_to(source, pixels.shape)


def joseph(volume, views):
    """Each ray interpolates the volume in each of the planes that face it most."""
    pixels, directions = each_ray(views)
    main = np.argmax(np.abs(directions) * [1, 1 + 2e-9, 1 + 1e-9], axis=-1)
    sums = np.zeros(views.data_shape)
    for axis in range(3):
        start, step = pixels[main == axis], directions[main == axis]
        step = step / step[:, [axis]]
        points = start + (np.arange(volume.shape[axis])[:, None, None] - start[:, [axis]]) * step
        values = map_coordinates(volume, points.T, order=1, mode="grid-constant")
        sums[main == axis] = values.sum(axis=1) * np.linalg.norm(step, axis=1)
    return sums


def shadows(volume, views):
    """Each voxel casts a product of two tents, which are as wide as its shadow."""
    voxels = np.vstack([np.indices(volume.shape).reshape(3, -1), np.ones(volume.size)])
    sums = np.zeros(views.data_shape)
    for view, m in enumerate(views.matrices()):
        row, column, w = m @ voxels
        row, column = row / w, column / w
        width = np.abs(m[1, 1:3, None] - column * m[2, 1:3, None]).max(axis=0) / w
        down = 1 - np.abs((np.arange(sums.shape[0])[:, None] - row) * w / m[0, 0])
        across = 1 - np.abs(np.arange(sums.shape[2])[:, None] - column) / width
        sums[:, view] = down.clip(0) * volume.ravel() @ across.clip(0).T
    directions = each_ray(views)[1]
    return sums * np.linalg.norm(directions, axis=-1) / np.abs(directions[..., 1:]).max(axis=-1)


def in_pixels(definition, volume, views):
    """A wide pixel is the mean of several rays."""
    (down, across), (rows, count, columns) = _split(views)[0], views.data_shape
    corner = views.corner + (1 / down - 1) / 2 * views.down + (1 / across - 1) / 2 * views.across
    steps = {"corner": corner, "down": views.down / down, "across": views.across / across}
    fine = dataclasses.replace(views, detector_shape=(down * rows, across * columns), **steps)
    return definition(volume, fine).reshape(rows, down, count, columns, across).mean(axis=(1, 4))


def random_views(seed, upright):
    """Three views of a volume that is often thin, on a detector that may be sheared or flipped."""
    rng, is_cone = np.random.default_rng(seed), seed % 3 > 0
    shape = np.where(rng.random(3) < [0.5, 0.1, 0.1], rng.integers(1, 4, 3), rng.integers(4, 24, 3))
    size, vectors = np.linalg.norm(shape + 2), []
    steps = 10 ** rng.uniform(-0.4, 0.7, (2, 1)) * rng.choice([-1, 1], (2, 1))
    for _ in range(3):
        axes = steps * (np.eye(3)[::2] + rng.uniform(-0.3, 0.3, (2, 3)))
        beam, turn = np.array([0, 1, 0]), Rotation.from_quat(rng.standard_normal(4))
        if upright:
            axes[1, :2], turn = 0, Rotation.from_rotvec([0, 0, rng.uniform(0, 7)])
            beam = beam if is_cone else np.array([0, 1, rng.uniform(-0.6, 0.6)])
        source = -size * rng.uniform(1.5 if upright else 0.6, 5) * beam if is_cone else beam
        vectors.append(turn.apply([source, rng.uniform(-1, 1, 3), *axes]).ravel())
    detector = np.ceil(size * rng.uniform(0.5, 1.2, 2) / np.abs(steps[::-1, 0])).astype(int)
    sizes = tuple(detector.tolist()), tuple(shape.tolist())
    return Views.from_vectors(np.array(vectors), is_cone, *sizes)


def project(plan, volume, views, workers=1):
    data, volume = np.full(views.data_shape, np.nan, volume.dtype), volume.view()
    volume.flags.writeable = False
    plan.project(volume, data, workers)
    return data


def check(plan, views, expected, x):
    """Both directions, in both precisions."""
    y, back = noise(views.data_shape, seed=1), np.full(x.shape, np.nan)
    plan.backproject(y, back, 1)
    assert error(project(plan, x, views), expected) < 1e-11
    assert np.vdot(back, x) == pytest.approx(np.vdot(y, expected), rel=1e-9)
    plan.backproject(y, single := np.empty(x.shape, "float32"), 1)
    assert error(project(plan, x.astype("float32"), views), expected) < 1e-5 > error(single, back)


@pytest.mark.parametrize("seed", range(30))
def test_free_vectors_give_the_plain_sum(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(rays, "_BRICK", (3, 5, 7))
    views = random_views(seed, upright=False)
    x = noise(views.volume_shape)
    check(projector(views), views, in_pixels(joseph, x, views), x)


@pytest.mark.parametrize("is_cone", [False, True])
def test_a_ray_along_a_diagonal_counts_once(is_cone):
    beams = np.array([b for b in itertools.product([-0.7, 0, 0.7], repeat=3) if any(b)])
    across = np.cross(beams, [0.3, 0.5, 0.8])
    vectors = np.hstack([-30 * beams, 0 * beams, across, np.cross(beams, across)])
    views, x = Views.from_vectors(vectors, is_cone, (7, 7), (5, 6, 7)), noise((5, 6, 7))
    check(projector(views), views, in_pixels(joseph, x, views), x)


def test_a_source_may_lie_beside_a_volume_of_many_bricks():
    vectors = np.array([[-70.6, 0.2, 0.1, 80, 0, 0, 0, 2.0, 0.3, 0, -0.3, 2.0]])
    vectors = np.vstack([vectors, [9, 200, 7, 0, 0, 0, 1, 0, 0.1, -0.1, 0, 1]])
    views, x = Views.from_vectors(vectors, True, (40, 150), (35, 18, 141)), noise((35, 18, 141))
    check(projector(views), views, in_pixels(joseph, x, views), x)


@pytest.mark.parametrize("seed", range(18))
def test_an_upright_detector_gets_the_shadows_of_the_voxels(seed):
    views = random_views(seed, upright=True)
    x = noise(views.volume_shape)
    check(projector(views), views, in_pixels(shadows, x, views), x)


@pytest.mark.parametrize("slices", [1, 2, 3, 16])
@pytest.mark.parametrize("rise", [0, 5, 15, 30])
def test_shadows_differ_from_the_plain_sum_as_much_as_the_rays_rise(slices, rise):
    g = ParallelBeam3D.from_degrees(range(3, 180, 14), 24, tilt=rise, image_shape=(slices, 16, 16))
    views, x = g._rays_3d(), noise(g.image_shape)
    assert error(project(projector(views), x, views), joseph(x, views)) < 1e-11 + 0.006 * rise


@pytest.mark.parametrize("thickness", [0.5, 2.5])
@pytest.mark.parametrize(("tilt", "roll"), [(0, 0), (0.3, 0), (0.3, 0.2), (1.2, 0)])
@pytest.mark.parametrize("is_cone", [False, True])
def test_slices_of_any_thickness_give_true_integrals(is_cone, tilt, roll, thickness):
    options = {"source_distance": 90, "detector_distance": 90} if is_cone else {}
    options |= {"tilt": tilt, "roll": roll, "image_shape": 44}
    g = (ConeBeam if is_cone else ParallelBeam3D)([0.2, 1, 2.5], 40, **options)
    views = dataclasses.replace(g._rays_3d(), thickness=thickness)
    middle, sides = np.array([23, 20, 22]), np.array([thickness, 1, 1])
    x = np.exp(-np.sum((np.indices(g.image_shape).T - middle).T ** 2, axis=0) / 50)
    pixels, directions = each_ray(views)
    directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    miss = np.linalg.norm(np.cross(directions, pixels - middle), axis=-1)
    exact = (
        np.sqrt(50 * np.pi) * np.exp(-(miss**2) / 50) * np.linalg.norm(directions * sides, axis=-1)
    )
    assert error(project(projector(views), x, views), exact) < 0.006


ROLLED = ConeBeam(
    np.arange(140) / 22,
    12,
    source_distance=200,
    detector_distance=2000,
    detector_spacing=15,
    roll=0.03,
    image_shape=(40, 150, 150),
)


def test_any_number_of_workers_gives_the_same_bits():
    one, three = (RadonTransform(ROLLED, dtype="float32", workers=n) for n in (1, 3))
    x, y = noise(one.dims, "float32"), noise(one.dimsd, "float32")
    assert np.array_equal(one @ x, three @ x)
    assert np.array_equal(one.H @ y, three.H @ y)


@pytest.mark.parametrize("name", ["add_to_rays", "add_to_brick"])
def test_ctrl_c_waits_for_a_small_share_of_the_work(name, monkeypatch):
    """After an interrupt, `parallel_for` lets each thread end its task and start no other."""
    work = []

    def each_task(task, count, workers):
        for index in range(count):
            work.append(0)
            task(index)

    def count_work(brick, origin, data, views, *_):
        work[-1] += brick.size * len(views)

    monkeypatch.setattr(rays, "parallel_for", each_task)
    monkeypatch.setattr(rays, name, count_work)
    R = RadonTransform(ROLLED, workers=2)
    A = R if name == "add_to_rays" else R.H
    A @ np.ones(A.dims)
    assert 0 < max(work) < sum(work) / 15
