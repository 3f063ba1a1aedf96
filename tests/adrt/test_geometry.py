import numpy as np
import pytest

from radonops.adrt import ADRT, ADRTQuadrant
from tests.helpers import error, noise

BLOBS = [(0.12, -0.05, 0.05), (-0.1, 0.13, 0.04)]  # x, y and width, as parts of the shorter side


def phantom(ny, nx):
    x, y = np.meshgrid(np.arange(nx) - (nx - 1) / 2, (ny - 1) / 2 - np.arange(ny))
    blobs = np.array(BLOBS) * min(ny, nx)
    return sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * s**2)) for a, b, s in blobs)


def line_integrals(shape, angles, offsets):
    total = 0
    for a, b, s in np.array(BLOBS) * min(shape):
        distance = offsets - a * np.cos(angles) - b * np.sin(angles)
        total += s * np.sqrt(2 * np.pi) * np.exp(-(distance**2) / (2 * s**2))
    return total


@pytest.mark.parametrize("shape", [(1, 1), (8, 8), (5, 11), (7, 2)])
def test_a_line_lists_the_pixels_of_its_sum(shape):
    op, image = ADRT(shape), noise(shape)
    data = op @ image
    for q, row, slope in np.ndindex(data.shape):
        assert image[op.line(q, row, slope)].sum() == pytest.approx(data[q, row, slope])
    assert np.array_equal(ADRTQuadrant(shape, 2).line(0, 0), op.line(2, 0, 0))


@pytest.mark.parametrize("shape", [(16, 16), (11, 14)])
def test_digital_lines_stay_near_their_coordinates(shape):
    op = ADRT(shape)
    angles, offsets = op.coordinates()
    for index in np.ndindex(op.dimsd):
        rows, columns = op.line(*index)
        x, y = columns - (shape[1] - 1) / 2, (shape[0] - 1) / 2 - rows
        distance = x * np.cos(angles[index]) + y * np.sin(angles[index]) - offsets[index]
        assert np.all(abs(distance) <= np.log2(16) / 6)
        if len(rows) == 16:
            assert abs(distance[[0, -1]]).max() < 1e-12
    assert np.array_equal(ADRTQuadrant(shape, 3).coordinates(), (angles[3], offsets[3]))


def test_stitch_equals_the_adrt_package():
    adrt = pytest.importorskip("adrt")
    op = ADRT(8, batch=2)
    data = noise(op.dimsd, "float32")
    np.testing.assert_array_equal(op.stitch(data), adrt.utils.stitch_adrt(data), strict=True)
    np.testing.assert_array_equal(op.stitch(data.ravel()), op.stitch(data))


def test_the_stitched_picture_has_no_seams():
    op = ADRT(16, dtype="int64")
    picture = op.stitch(op @ noise(op.dims, "int64"))
    assert np.array_equal(picture[:, 15:-1:16], picture[:, 16::16])
    assert np.array_equal(picture[::-1, -1], picture[:, 0])
    angles, offsets = map(op.stitch, op.coordinates())
    assert np.all(np.diff(angles[20]) >= 0)
    assert np.all(np.diff(offsets[15:31], axis=0) < 0)


@pytest.mark.parametrize("aspect", [(1, 1), (0.7, 0.9)])
def test_approaches_the_radon_transform(aspect, rng):
    views = np.concatenate([rng.uniform(-7, 7, 40), np.arange(-8, 9) * np.pi / 4, [-1e-20]])
    errors = []
    for n in (32, 128, 512):
        shape = (int(aspect[0] * n), int(aspect[1] * n))
        op = ADRT(shape)
        data = op @ phantom(*shape)
        angles, offsets = op.coordinates()
        sums = line_integrals(shape, angles, offsets)
        sums *= np.maximum(abs(np.cos(angles)), abs(np.sin(angles)))
        sinogram = op.sinogram(data, views, n + 9, center=n / 2 + 1.3)
        exact = line_integrals(shape, views[:, None], np.arange(n + 9) - n / 2 - 1.3)
        errors.append([error(op.stitch(data), op.stitch(sums)), error(sinogram, exact)])
    errors = np.array(errors)
    assert np.all(errors[1:] < errors[:-1] / 2.5)
    assert np.all(errors[-1] < 0.015)


@pytest.mark.parametrize(("dtype", "result"), [("i8", "f8"), ("f4", "f4"), ("c16", "c16")])
def test_sinogram_along_the_axes_is_the_plain_sum(dtype, result):
    op = ADRT(6, dtype=dtype, batch=2)
    images = noise(op.dims, dtype)
    sinogram = op.sinogram(op @ images, [0, np.pi / 2, np.pi])
    assert sinogram.dtype == result
    expected = np.stack([images.sum(1), images.sum(2)[:, ::-1], images.sum(1)[:, ::-1]], 1)
    assert error(sinogram, expected) < 1e-6


def test_wrong_arguments_are_named():
    op = ADRT(4)
    data = np.zeros(op.dimsd)
    for call, message in [
        (lambda: op.line(4, 0, 0), "quadrant.*4"),
        (lambda: op.line(0, 7, 0), "row.*7"),
        (lambda: op.line(0, 0, -1), "slope.*-1"),
        (lambda: op.stitch(data[0]), r"got \(7, 4\)"),
        (lambda: op.sinogram(data, [[0.0]]), r"1-D.*\(1, 1\)"),
        (lambda: op.sinogram(data, [np.nan]), "angles must be finite"),
        (lambda: op.sinogram(data, [0], 0), "n_detectors.*0"),
        (lambda: op.sinogram(data, [0], center=np.inf), "center.*inf"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
