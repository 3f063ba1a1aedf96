"""FITS files, written by Astropy and compared with what Astropy reads."""

import gzip
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from radonops.scans import ScanError, open_scan, reconstruct
from radonops.scans._readers import stored
from radonops.scans._readers.fits import FitsFrames

ANGLES, T = np.arange(60) * np.pi / 60, np.arange(48) - 23.5
SINOGRAM = np.exp(-((T - 8 * np.cos(ANGLES)[:, None]) ** 2) / 18).astype("f4")
CUBE = SINOGRAM * np.arange(1, 7, dtype="f4")[:, None, None]
GIVEN = {"angles": "0:180", "values": "line-integrals"}
PAGES, ROWS = np.array([0, 2, 3]), np.array([1, 2, 3, 17, 59])


def read(frames):
    out = np.empty((len(PAGES), len(ROWS), frames.shape[2]), frames.dtype)
    frames.read(PAGES, ROWS, out)
    return out


def write(path, *units):
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    return path


def set_card(path, key, text):
    content = path.read_bytes()
    start = next(k for k in range(0, len(content), 80) if content.startswith(b"%-8s=" % key, k))
    path.write_bytes(content[:start] + text.ljust(80) + content[start + 80 :])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
@pytest.mark.parametrize("packing", ["none", "gzip"])
def test_every_type_keeps_its_values(tmp_path, dtype, packing):
    cube = CUBE.astype(dtype)
    if cube.dtype.kind != "f":
        limits = np.iinfo(dtype)
        cube = np.random.default_rng(0).integers(limits.min, limits.max, CUBE.shape, dtype, True)
    fits.writeto(path := tmp_path / "a.fits", cube)
    if packing == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read(FitsFrames([path])), cube[np.ix_(PAGES, ROWS)], strict=True)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4"])
@pytest.mark.parametrize("cards", [{"BSCALE": 0.5, "BZERO": -3.25}, {"BZERO": 7}, {"BLANK": 20}])
def test_scaled_and_blank_values_are_astropys(tmp_path, dtype, cards):
    unit = fits.PrimaryHDU((20 * CUBE).astype(dtype))
    unit.header.update({} if dtype == "f4" and "BLANK" in cards else cards)
    unit.writeto(path := tmp_path / "a.fits")
    expected = fits.getdata(path, memmap=False)[np.ix_(PAGES, ROWS)]
    assert_allclose(found := read(FitsFrames([path])), expected, rtol=1e-6)
    assert found.dtype == expected.dtype.newbyteorder("=")


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
@pytest.mark.parametrize("tile", [None, (2, 16, 16)])
def test_a_cube_compressed_in_tiles(tmp_path, dtype, tile):
    unit = fits.CompImageHDU((9000 * CUBE).astype(dtype), tile_shape=tile)
    path = write(tmp_path / "a.fits.fz", unit)
    assert_array_equal(read(FitsFrames([path])), fits.getdata(path)[np.ix_(PAGES, ROWS)])


def test_a_folder_of_compressed_frames(tmp_path):
    for k, view in enumerate((1000 * CUBE).astype("u2").swapaxes(0, 1)):
        write(tmp_path / f"view_{k:03d}.fits.fz", fits.CompImageHDU(view))
    assert_array_equal(open_scan(tmp_path, **GIVEN).sinograms(), (1000 * CUBE).astype("u2"))


def test_a_cube_is_read_in_parts(tmp_path):
    fits.writeto(path := tmp_path / "a.fits", cube := np.tile(CUBE, (200, 1, 1)))
    tracemalloc.start()
    try:
        part = read(frames := FitsFrames([path]))
        assert tracemalloc.get_traced_memory()[1] < cube.nbytes / 50
    finally:
        tracemalloc.stop()
    assert_array_equal(part, cube[np.ix_(PAGES, ROWS)])
    assert (frames.grain, frames.decoder_bytes) == ((1, 1), 0)  # so the memory plan knows it


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("name", ["", "FRAME{}"])
def test_each_extension_is_a_frame(tmp_path, kind, name):
    cube = (1000 * CUBE).astype("i2")
    units = [kind(image, name=name.format(k) or None) for k, image in enumerate(cube)]
    table = fits.BinTableHDU.from_columns([fits.Column("time", "D", array=np.arange(999.0))])
    scan = open_scan(write(tmp_path / "a.fits", *units[:2], table, *units[2:]), **GIVEN)
    assert_array_equal(scan.sinograms(), cube)
    assert_array_equal(pickle.loads(pickle.dumps(scan)).sinograms(), cube)
    assert not scan.warnings


def test_other_images_are_named_in_a_warning(tmp_path):
    units = fits.ImageHDU(CUBE[0, :8], name="PREVIEW"), fits.ImageHDU(CUBE, name="SCI")
    path = write(tmp_path / "a.fits", *units, fits.ImageHDU(CUBE / 9, name="ERR"))
    assert_array_equal((scan := open_scan(path, **GIVEN)).sinograms(), CUBE)
    assert ["2 more image(s), such as PREVIEW" in text for text in scan.warnings] == [True]

    (folder := tmp_path / "frames").mkdir()
    for k, view in enumerate(CUBE.swapaxes(0, 1)):
        write(folder / f"{k}.fits", fits.ImageHDU(view), fits.ImageHDU(view / 9))
    assert_array_equal((scan := open_scan(folder, **GIVEN)).sinograms(), CUBE)
    assert ["only the first image" in text for text in scan.warnings] == [True]


def test_frames_as_earlier_releases_stored_them(tmp_path):
    path = write(tmp_path / "a.fits", fits.ImageHDU(CUBE), fits.ImageHDU(CUBE))
    frames = stored._frames(("pictures", [path]), {})
    assert frames.shape == CUBE.shape
    assert_array_equal(read(frames), CUBE[np.ix_(PAGES, ROWS)])


@pytest.mark.parametrize(
    ("kind", "key", "value", "words"),
    [
        (fits.PrimaryHDU, b"NAXIS", b"1000000000", "the limit is 999"),
        (fits.PrimaryHDU, b"NAXIS", b"900", "lacks the length"),
        (fits.PrimaryHDU, b"NAXIS1", b"-48", "negative"),
        (fits.PrimaryHDU, b"NAXIS2", b"1000000000000", "truncated"),
        (fits.PrimaryHDU, b"NAXIS2", b"'many'", "not a number"),
        (fits.PrimaryHDU, b"BITPIX", b"12", "12 bits"),
        (fits.CompImageHDU, b"ZNAXIS", b"1000000000", "the limit is 999"),
        (fits.CompImageHDU, b"TFIELDS", b"1000000000", "the limit is 999"),
        (fits.CompImageHDU, b"ZNAXIS1", b"1000000000000", "too large"),
    ],
)
def test_an_absurd_header_is_refused(tmp_path, kind, key, value, words):
    kind(SINOGRAM).writeto(path := tmp_path / "a.fits")
    set_card(path, key, b"%-8s= %20s" % (key, value))
    with pytest.raises(ScanError, match=f"a.fits.*{words}"):
        open_scan(path)


def test_the_callers_warnings_outlive_frames_read_on_threads(tmp_path, monkeypatch):
    (folder := tmp_path / "frames").mkdir()
    for k, view in enumerate(CUBE.swapaxes(0, 1)):
        fits.writeto(path := folder / f"{k}.fits", view, fits.Header({"CAMERA": "x"}))
        set_card(path, b"CAMERA", b"Temp \xb0C:-20")  # as cameras break the standard
    reconstruct(folder, tmp_path / "first.npy", center=23.5, workers=2, **GIVEN)  # for its imports
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        before = list(warnings.filters)
        patch.setattr(warnings, "catch_warnings", None)
        assert_array_equal(open_scan(folder, **GIVEN).sinograms(), CUBE)
        assert warnings.filters == before
