"""Volumes off the axis, and voxels that are not cubes."""

import dataclasses
import pickle

import numpy as np
import pytest

import radonops as ro
from radonops import ConeBeam, RadonTransform, fbp, phantoms
from tests.backprojection.test_three_d import BLOBS, PIXEL, SHIFTS, TURN, cone, parallel
from tests.helpers import error, noise

SCANS = {
    "full turn": cone(),
    "fine": cone(0.5),
    "short": cone(angles=TURN[:55]),
    "offset": cone(size=(56, 45), center=(27.2, 15.3)),
    "rolled": cone(roll=0.2),
    "sideways": cone(roll=np.pi / 2),
    "stack": parallel(center=(28.5, 30.1)),
    "parallel, wobbling": parallel(shifts=SHIFTS),
}
TILTED = {"tilted": cone(tilt=0.4), "laminography": parallel(tilt=0.5)}
CROP = np.s_[28:37, 4:19, 20:42]


def region_of(whole):
    """The voxels `CROP` of a volume of (44, 52, 50)."""
    origin = 6 * PIXEL, 14.5 * PIXEL, 10.5 * whole.slice_thickness
    return dataclasses.replace(whole, image_shape=(9, 15, 22), origin=origin)


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize("name", SCANS | TILTED)
def test_a_region_is_the_crop_of_the_whole_even_for_noise(name, circle):
    whole = dataclasses.replace((SCANS | TILTED)[name][::3], slice_thickness=0.08)
    y = noise(whole.sinogram_shape)
    # The circle of the region is as wide as the detector, which the default volume is too.
    radius = whole.detector_shape[name != "sideways"] / (4 if name == "fine" else 2)
    rows, columns = np.ogrid[:52, :50]
    kept = np.hypot(rows - 25.5, columns - 24.5) <= (radius if circle else np.inf)
    expected = (fbp(y, whole, circle=False) * kept)[CROP]
    tolerance = 3e-4 if name == "stack" else 1e-9
    assert error(fbp(y, region_of(whole), circle=circle), expected) < tolerance


@pytest.mark.parametrize("name", ["full turn", "rolled", "stack", "tilted", "laminography"])
def test_a_region_projects_as_it_does_in_the_whole(name):
    whole = (SCANS | TILTED)[name][::9]
    x = np.zeros(whole.image_shape)
    x[CROP] = noise((9, 15, 22))
    y = RadonTransform(region_of(whole)) @ x[CROP]
    assert error(y, RadonTransform(whole) @ x) < (3e-4 if name == "stack" else 1e-9)


@pytest.mark.parametrize(("thickness", "slices"), [(0.06, 70), (0.13, 32)])
@pytest.mark.parametrize("name", SCANS)
def test_gaussians_come_back_in_thin_and_thick_slices(name, thickness, slices):
    grid = {"image_shape": (slices, 44, 46), "origin": (0.1, -0.2, 0.15)}
    g = dataclasses.replace(SCANS[name], slice_thickness=thickness, **grid)
    y = BLOBS.sinogram(g)
    assert error(y, BLOBS.sinogram(SCANS[name])) < 1e-12
    assert error(fbp(y.astype("float32"), g), BLOBS.image(g)) < (1e-3 if name == "stack" else 0.02)


@pytest.mark.parametrize(
    "g", [cone(), cone(roll=0.1), parallel(), parallel(tilt=0.3), parallel(tilt=0.5)]
)
def test_gaussians_project_from_thin_slices(g):
    g = dataclasses.replace(
        g[::9], slice_thickness=0.07, image_shape=(70, 56, 56), origin=(0.1, 0, 0.2)
    )
    assert error(RadonTransform(g) @ BLOBS.image(g), BLOBS.sinogram(g)) < 0.012


def test_the_phantoms_lie_where_the_documented_voxels_do():
    g = cone(image_shape=(5, 6, 7), origin=(1, -0.5, 0.3), slice_thickness=0.25)
    k, i, j = np.ogrid[:5, :6, :7]
    x, y, z = 1 + (j - 3) * PIXEL, -0.5 + (2.5 - i) * PIXEL, 0.3 + (k - 2) * 0.25
    expected = np.exp(-((x - 0.9) ** 2 + (y + 0.4) ** 2 + (z - 0.5) ** 2) / 0.08)
    assert error(phantoms.Gaussians3D([(1, 0.9, -0.4, 0.5, 0.2)]).image(g), expected) < 1e-12
    layer = phantoms.Ellipsoids([(1, 1, -0.5, 0.3, 1e3, 1e3, 0.1875, 0)]).image(g, 4)
    assert layer[:, 2, 3].tolist() == [0, 0.25, 1, 0.25, 0]


def test_a_region_has_the_lam_of_the_whole():
    whole = cone(image_shape=None)
    y = phantoms.poisson_noise(BLOBS.sinogram(whole), 100)
    assert ro.choose_lam(y, region_of(whole)) == ro.choose_lam(y, whole) > 0


def test_every_way_to_make_a_geometry_keeps_the_grid():
    grid = {"origin": (1, 2, 3), "slice_thickness": 2}
    g = ConeBeam.from_degrees([0, 90], (12, 8), source_distance=50, detector_distance=50, **grid)
    free = ConeBeam.from_vectors(g.vectors, (12, 8), image_shape=(6, 8, 8), **grid)
    assert g.image_shape == (6, 8, 8)
    assert error(BLOBS.sinogram(free), BLOBS.sinogram(g)) < 1e-12
    for each in g, free:
        assert "origin=(1.0, 2.0, 3.0), slice_thickness=2" in repr(each[1:])
        assert pickle.loads(pickle.dumps(each)) == each
    assert dataclasses.replace(g) == g != dataclasses.replace(g, origin=(1, 2, 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origin": (1, 2)}, r"origin must be three numbers \(x, y, z\), got \(1, 2\)"),
        ({"origin": (0, 0, np.nan)}, "origin.*nan"),
        ({"origin": (0, 0, 50)}, r"in every view.*origin=\(0.0, 0.0, 50.0\)"),
        ({"origin": (29, 0, 0)}, r"inside the volume.*origin=\(29.0"),
        ({"slice_thickness": 0}, "slice_thickness must be greater than 0"),
        ({"slice_thickness": 100}, "slice_thickness is 100.*one unit"),
    ],
)
def test_a_bad_grid_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        cone(**options)
