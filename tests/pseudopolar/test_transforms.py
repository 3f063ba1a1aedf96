import tracemalloc

import numpy as np
import pytest

from radonops import portable
from radonops.pseudopolar import PseudopolarFT, PseudopolarFT3D, SlantStack, SlantStack3D
from radonops.pseudopolar._fft import planes
from radonops.solvers import dottest
from tests.helpers import error, noise
from tests.pseudopolar.definitions import (
    FOURIER,
    GRIDS,
    STACK,
    dirichlet,
    even_side,
    fourier_matrix,
    normals,
    radial,
)

# 8 and 26 have radial lengths with a large prime factor, which take Bluestein's path.
SHAPES = [(1, 1), (2, 2), (8, 8), (7, 12), (26, 3), (1, 1, 1), (4, 4, 4), (3, 6, 5)]
every_grid = pytest.mark.parametrize("grid", GRIDS)


@every_grid
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("family", [FOURIER, STACK])
def test_equals_the_plain_form(family, shape, grid):
    plain = portable(op := family[len(shape)](shape, grid))
    for dtype in (float, complex):
        x, y = noise(shape, dtype), noise(op.dimsd, dtype)
        assert error(op @ x, plain @ x) < 1e-12
        for data in (y, op @ x, 1j * (op @ x)):  # the last two have symmetries that save work
            assert error(op.H @ data, plain.H @ data) < 1e-12


@every_grid
@pytest.mark.parametrize("i", [0, 9])
def test_adjoint_of_data_that_are_symmetric_but_for_one_sample(i, grid):
    P = PseudopolarFT(256, grid)
    P.H @ np.full(P.dimsd, np.nan)  # poisons the scratch
    data, lone = P @ noise(P.dims), np.zeros(P.dimsd)
    lone[1, 70, i] = 1
    wave = np.exp(1j * np.tensordot(P.frequencies[:, 1, 70, i], np.indices(P.dims) - 128, 1))
    assert error(P.H @ (data + 1e4 * lone), P.H @ data + 1e4 * wave) < 1e-12


@every_grid
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_real_image_comes_back_exactly_real(ndim, grid):
    P = FOURIER[ndim](10, grid)
    assert not (P.H @ P.data_weight() @ P @ noise(P.dims).astype(complex)).imag.any()


def test_an_imaginary_part_in_the_last_pixel_counts():
    x = noise((6, 6)).astype(complex)
    x[-1, -1] += 1j
    assert error(PseudopolarFT(6) @ x, fourier_matrix((6, 6), "integer") @ x.ravel()) < 1e-12


def test_odd_grids_equal_ppft_py():
    ppftpy = pytest.importorskip("ppftpy")
    image, volume = noise((48, 48), complex), noise((12, 12, 12), complex)
    theirs = ppftpy.ppft2(image[::-1])
    ours = PseudopolarFT(48, "odd") @ image
    assert error(ours[1, ::-1].T, theirs[0]) < 1e-12
    assert error(ours[0].T, theirs[1]) < 1e-12
    assert error(np.moveaxis(PseudopolarFT3D(12) @ volume, -1, 1), ppftpy.ppft3(volume)) < 1e-12


@every_grid
def test_accuracy_holds_at_2048(grid, rng):
    n = 2048
    x, m = noise((n, n)), len(radial(n, grid, 2))
    data, u = PseudopolarFT(n, grid) @ x, np.arange(n) - n // 2
    for slope, i in [(0, 0), (n - 1, m - 1), *rng.integers(0, (n, m), (6, 2))]:
        harmonic = round(radial(n, grid, 2)[i] * m / np.pi)
        along = np.exp(-1j * np.pi * (harmonic * u % (2 * m)) / m)
        across = np.exp(2j * np.pi * (harmonic * (slope - n // 2) * u % (n * m)) / (n * m))
        expected = [across @ (x @ along.real + 1j * (x @ along.imag))]
        expected += [along @ (x @ across.real - 1j * (x @ across.imag))]
        assert np.abs(data[:, slope, i] - expected).max() < 1e-12 * n  # n is a typical size


def test_slant_stack_accuracy_holds_at_2048():
    n = 2048
    x, S, u = noise((n, n)), SlantStack(n), np.arange(n) - n // 2
    data = S @ x
    for slope, i in [(1, 1500), (1717, 2900)]:
        kernel = dirichlet(S.slopes[slope] * u[:, None] + S.intercepts[i] - u, 2 * n)
        assert abs(data[0, slope, i] - np.sum(x * kernel)) < 1e-12 * n**0.5


@pytest.mark.parametrize(("n", "grid"), [(40, "odd"), ((50, 3, 2), "half")])
def test_volumes_of_many_blocks(n, grid, rng):
    P = PseudopolarFT3D(n, grid)
    x, side = noise(P.dims), even_side(P.dims)
    data, lines, omega = P @ x, normals(side, grid, 3), radial(side, grid, 3)
    for *line, i in rng.integers(0, P.dimsd, (8, 4)):
        phase = np.tensordot(omega[i] * lines[*line], np.indices(P.dims) - side // 2, 1)
        assert abs(data[*line, i] - np.sum(x * np.exp(-1j * phase))) < 1e-12 * np.linalg.norm(x)


@every_grid
@pytest.mark.parametrize("shape", [(2, 1, 2), (3, 6, 5), (11, 4, 3)], ids=str)
def test_the_algorithm_for_large_volumes_equals_the_definition(shape, grid, monkeypatch):
    monkeypatch.setitem(planes._LARGEST_BY_MATRIX, "complex128", 0)
    P, matrix = PseudopolarFT3D(shape, grid), fourier_matrix(shape, grid)
    x = noise(shape, complex)
    assert error(P @ x, matrix @ x.ravel()) < 1e-12
    assert isinstance(P._transform._slope_ft, planes.PlanesByFFT)
    assert dottest(P)


@every_grid
@pytest.mark.parametrize("shape", [(258, 190), (30, 36, 27)], ids=str)
@pytest.mark.parametrize("family", [FOURIER, STACK])
def test_threads_change_no_bit(family, shape, grid):
    one, three = (family[len(shape)](shape, grid, workers=workers) for workers in (1, 3))
    x, y = noise(shape, one.dtype), noise(one.dimsd, one.dtype)
    np.testing.assert_array_equal(one @ x, three @ x)
    np.testing.assert_array_equal(one.H @ y, three.H @ y)
    assert dottest(three)


def test_threads_share_a_batch_of_small_images():
    x = noise((5, 128, 128))
    expected = [SlantStack(128) @ item for item in x]
    np.testing.assert_array_equal(SlantStack(128, batch=5, workers=3) @ x, expected)


@pytest.mark.parametrize("grid", ["half", "odd"])
def test_a_point_gives_a_broken_line(grid):
    S, (u, v) = SlantStack(32, grid), (9, -5)
    image = np.zeros(S.dims)
    image[16 + u, 16 + v] = 1
    peaks = S.intercepts[np.argmax(S @ image, axis=-1)]
    assert np.abs(peaks - [v - S.slopes * u, u + S.slopes * v]).max() <= 0.5


@pytest.mark.parametrize("grid", ["half", "odd"])
@pytest.mark.parametrize("slope", [0, 5, 28])
def test_a_sample_backprojects_to_one_line(grid, slope):
    S = SlantStack(32, grid)
    data = np.zeros(S.dimsd)
    data[0, slope, 32 + 12] = 1
    image, (u, v) = S.H @ data, np.indices(S.dims) - 16
    distance = np.abs(v - S.slopes[slope] * u - 12)
    assert image[distance <= 0.5].min() > 0.6
    assert np.abs(image[distance > 4]).max() < 0.1  # a wrapped line would reach 1


@every_grid
@pytest.mark.parametrize("ndim", [2, 3])
def test_coordinates(ndim, grid):
    P, S, lines = FOURIER[ndim](6, grid), STACK[ndim](6, grid), normals(6, grid, ndim)
    omega = radial(6, grid, ndim)
    assert error(P.frequencies, np.moveaxis(lines, -1, 0)[..., None] * omega) < 1e-15
    assert (P.grid, S.grid) == (grid, grid)
    np.testing.assert_allclose(S.slopes, np.arange(-3, S.dimsd[1] - 3) / 3, atol=1e-15)
    np.testing.assert_array_equal(S.intercepts, np.arange(len(omega)) - len(omega) // 2)
    if ndim == 2:
        along = np.stack([np.cos(S.angles), np.sin(S.angles)], -1)
        assert np.abs(np.sum(along * lines, -1)).max() < 1e-15
        assert np.all(np.diff(S.angles.ravel()) >= 0)
    else:
        polar, azimuth = S.angles
        unit = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
        assert error(np.stack(unit, -1), lines / np.linalg.norm(lines, axis=-1)[..., None]) < 1e-15


def test_default_grids_and_dtypes():
    ops = [PseudopolarFT(4), SlantStack(4), PseudopolarFT3D(4), SlantStack3D(4)]
    assert [op.grid for op in ops] == ["integer", "half", "odd", "odd"]
    assert [op.dtype for op in ops] == [complex, float, complex, float]
    assert SlantStack(4, "integer").dtype == complex


@pytest.mark.parametrize(
    ("make", "n"), [(PseudopolarFT, 700), (SlantStack, 1024), (SlantStack3D, 70)]
)
def test_tables_and_scratch_stay_under_twice_the_output(make, n):
    make(4) @ noise(make(4).dims)  # compile
    op = make(n, workers=2)
    x = noise(op.dims)
    tracemalloc.start()
    output = (op @ x).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - output < 2 * output


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PseudopolarFT(0), "n .* 0"),
        (lambda: PseudopolarFT(4.0), "n .* 4.0"),
        (lambda: SlantStack((4, 4, 4)), r"2 sizes, got \(4, 4, 4\)"),
        (lambda: SlantStack3D((4, 4)), r"3 sizes, got \(4, 4\)"),
        (lambda: SlantStack(4, "even"), "grid .* 'even'"),
        (lambda: PseudopolarFT(4, dtype="float64"), "dtype .* 'float64'"),
        (lambda: SlantStack(4, "integer", dtype="float32"), "complex on the integer grid.*float32"),
        (lambda: PseudopolarFT3D(10**5), "GB"),
    ],
)
def test_bad_parameters_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
