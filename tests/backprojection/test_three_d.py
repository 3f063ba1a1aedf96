"""Cone beams and laminography, against closed forms, the fan beam and RTK."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.fft
from skimage.io import imread

import radonops as ro
from radonops import ConeBeam, ParallelBeam3D, RadonTransform, fbp, phantoms, solvers
from tests.backprojection import rtk_results
from tests.helpers import error, noise, private_names

PIXEL, SHAPE = 0.1, (44, 52, 50)
TURN = np.arange(90) * np.pi / 45
ROWS = np.array([(1, 9, -7, 5, 3), (1, -8, 9, -6, 4), (0.5, 0, -3, 2, 5)])
BLOBS = phantoms.Gaussians3D(ROWS * [1, *[PIXEL] * 4])
SHIFTS = np.random.default_rng(0).uniform(-2, 2, (90, 2))


def cone(rays=1, angles=TURN, size=None, **options):
    """The volume spans 5° to either side; the `rays` are this many voxels apart at the axis."""
    lengths = {"source_distance": 30, "detector_distance": 45, "pixel_size": PIXEL}
    options = {"image_shape": SHAPE, "detector_spacing": 1.5 * rays * PIXEL} | lengths | options
    return ConeBeam(angles, size or (int(56 / rays), int(60 / rays)), **options)


def parallel(rays=1, angles=TURN, **options):
    options |= {"image_shape": SHAPE, "detector_spacing": rays * PIXEL, "pixel_size": PIXEL}
    return ParallelBeam3D(angles, (int(56 / rays), int(60 / rays)), **options)


CIRCLES = {
    "full turn": cone(),
    "fine": cone(0.5),
    "short": cone(angles=TURN[:49]),
    "short, backwards and rolled": cone(angles=1 - TURN[:55], roll=0.03),
    "offset": cone(size=(56, 45), center=(27.2, 15.3)),
    "rolled": cone(roll=0.2),
    "sideways": cone(roll=np.pi / 2),
    "upside down": cone(roll=np.pi),
    "wobbling": cone(shifts=SHIFTS),
    "parallel, wobbling": parallel(shifts=SHIFTS),
    "parallel, rolled half turn": parallel(angles=TURN / 2, roll=-0.2),
}
OTHERS = {
    "coarse": cone(2),
    "helix": cone(angles=2 * TURN - 6, pitch=1.5),
    "tilt and roll, fine": cone(0.5, tilt=0.3, roll=-0.4),
    "tilt and roll, coarse": cone(2, tilt=1.0, roll=0.4),
    "laminography": parallel(tilt=0.5),
    "steep laminography": parallel(2, tilt=-1.1),
}


@pytest.mark.parametrize("name", CIRCLES | OTHERS)
def test_gaussians_project(name):
    g = (CIRCLES | OTHERS)[name][::3]
    assert error(RadonTransform(g, dtype="float32") @ BLOBS.image(g), BLOBS.sinogram(g)) < 0.012


@pytest.mark.parametrize("name", CIRCLES)
def test_gaussians_come_back(name):
    g = CIRCLES[name]
    assert error(fbp(BLOBS.sinogram(g).astype("float32"), g), BLOBS.image(g)) < 0.02


def test_the_closed_form_follows_the_documented_rays():
    g = cone(angles=[0.7], tilt=0.3, roll=0.2, pitch=2, center=(25, 31), shifts=[(1, -2)])
    d = np.array([-np.sin(0.7) * np.cos(0.3), np.cos(0.7) * np.cos(0.3), np.sin(0.3)])
    v = np.cross(u := np.array([np.cos(0.7), np.sin(0.7), 0]), d)
    u, v = u * np.cos(0.2) + v * np.sin(0.2), v * np.cos(0.2) - u * np.sin(0.2)
    source = -30 * d + [0, 0, 2 * 0.7 / (2 * np.pi)]
    rows, columns = np.ogrid[:56, :60]
    rays = 45 * d + 0.15 * ((rows - 26)[..., None] * v + (columns - 29)[..., None] * u)
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    miss = np.linalg.norm(np.cross(rays, [0.5, -1, 0.8] - source), axis=-1)
    blob = phantoms.Gaussians3D([(1, 0.5, -1, 0.8, 0.4)]).sinogram(g)[:, 0]
    assert error(blob, 0.4 * np.sqrt(2 * np.pi) * np.exp(-(miss**2) / 0.32)) < 1e-9
    ball = phantoms.Ellipsoids([(1, 0.5, -1, 0.8, 1, 1, 1, 0.3)]).sinogram(g)[:, 0]
    assert error(ball, 2 * np.sqrt(np.maximum(1 - miss**2, 0))) < 1e-9


def test_the_head_projects_like_its_volume():
    g, head = cone()[::9], phantoms.shepp_logan_3d(48, modified=False, pixel_size=PIXEL)
    assert error(RadonTransform(g) @ head.image(g, 4), head.sinogram(g)) < 0.05  # sharp edges
    flat = phantoms.Ellipsoids([(1, 3, -2, 0, 9, 4, 1e6, 0.5)]).image((1, 20, 24), 4)[0]
    assert error(flat, phantoms.Ellipses([(1, 3, -2, 9, 4, 0.5)]).image((20, 24))) < 1e-9


@pytest.mark.parametrize("window", ["ramp", "shepp-logan", "cosine", "hamming", "hann"])
def test_the_middle_row_is_a_fan_beam(window):
    g = cone(size=(9, 60), center=(4, 28.7), image_shape=(9, 52, 50))
    lengths = {"source_distance": 30, "detector_distance": 45, "detector_spacing": 0.15}
    fan = ro.FanBeam(TURN, 60, center=28.7, image_shape=(52, 50), pixel_size=PIXEL, **lengths)
    x, y = BLOBS.image(g), BLOBS.sinogram(g)
    assert error((RadonTransform(g) @ x)[4], RadonTransform(fan) @ x[4]) < 0.006
    options = {"window": window, "lam": 2.0}
    assert error(fbp(y, g, **options)[4], fbp(y[4], fan, **options)) < 0.003


def test_rtk_agrees():
    g, theirs = cone(center=(26.6, 30.2)), np.load(rtk_results.FILE)
    x, y = BLOBS.image(g), BLOBS.sinogram(g)
    assert error((RadonTransform(g) @ x)[rtk_results.KEPT], theirs["projection"]) < 1e-3
    # The corners, which some views miss, are left out. RTK cuts its filtered views off at the
    # detector's edge, which puts an error of 1.3% there. The rest differs by 0.75%.
    rows, columns = np.ogrid[:52, :50]
    seen = np.broadcast_to(np.hypot(rows - 25.5, columns - 24.5) < 28, SHAPE)[rtk_results.KEPT]
    assert error(fbp(y, g, circle=False)[rtk_results.KEPT][seen], theirs["fdk"][seen]) < 0.01


def test_an_upright_parallel_beam_is_a_stack():
    g = ParallelBeam3D(TURN[:45], (5, 20), center=(2, 9.1), pixel_size=2)
    flat, x = ro.ParallelBeam(TURN[:45], 20, center=9.1, pixel_size=2), noise(g.image_shape)
    y = RadonTransform(flat, batch=5) @ x
    assert error(RadonTransform(g) @ x, y) < 1e-14
    assert error(fbp(y, g), fbp(y, flat)) < 1e-14
    for g in parallel(1.4, center=(18.3, 20.1)), parallel(0.7):  # its rows lie between the slices
        assert error(RadonTransform(g) @ BLOBS.image(g), BLOBS.sinogram(g)) < 1e-3
        assert error(fbp(BLOBS.sinogram(g), g, circle=False), BLOBS.image(g)) < 1e-3


@pytest.mark.parametrize("make", [parallel, cone])
def test_laminography_gives_all_but_the_missing_cone(make):
    g = make(tilt=0.5)
    blob = phantoms.Gaussians3D([(1, 0.3, -0.2, 0, 0.3), (-1, -0.3, 0.2, 0, 0.3)])
    kz, ky, kx = np.ix_(*[scipy.fft.fftfreq(160)] * 3)
    spectrum = scipy.fft.fftn(blob.image(g), (160,) * 3)
    seen = scipy.fft.ifftn(spectrum * (np.hypot(ky, kx) >= np.tan(0.5) * np.abs(kz))).real
    assert error(fbp(blob.sinogram(g), g, circle=False), seen[:44, :52, :50]) < 0.03


@pytest.mark.parametrize("seed", range(24))
def test_any_scan_has_an_exact_transpose_and_no_negative_weight(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 20, 3)
    options = {"image_shape": shape, "detector_spacing": 10 ** rng.uniform(-0.7, 0.9, 2)}
    options |= {name: rng.uniform(-0.6, 0.6) * (rng.random() < 0.3) for name in ("tilt", "roll")}
    source = np.linalg.norm(shape) * rng.uniform(0.65, 2)
    options |= {"shifts": rng.uniform(-0.4, 0.4, (7, 2))}
    if seed % 4:
        options |= {"source_distance": source, "detector_distance": 1.5 * source}
    g = (ConeBeam if seed % 4 else ParallelBeam3D)(TURN[::13], rng.integers(1, 30, 2), **options)
    x, y = noise(g.image_shape), noise(g.sinogram_shape)
    R, F = RadonTransform(g), ro.FilteredBackprojection(g, pad="edge")
    assert np.vdot(R @ x, y) == pytest.approx(np.vdot(x, R.H @ y), rel=1e-9)
    assert np.vdot(F @ y, x) == pytest.approx(np.vdot(y, F.H @ x), rel=1e-9)
    single = RadonTransform(g, dtype="float32")
    assert error(single @ x, R @ x) < 1e-5 > error(single.H @ y, R.H @ y)
    assert (single @ (x > 1.5)).min() >= 0 <= (single.H @ (y > 1.5)).min()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"center": (27.2, 30.1)},
        {"angles": np.random.default_rng(0).permutation(5 - 2 * np.arange(91) * 2 * np.pi / 91)},
        {"roll": 0.05},
        {"shifts": SHIFTS * [0, 1]},
        {"shifts": SHIFTS},
        {"rays": 0.5, "size": (112, 72), "center": (55, 12.4)},
    ],
)
def test_an_offset_detector_is_nearly_as_exact_as_a_wide_one(options):
    high = phantoms.Gaussians3D([(1, 1.0, -0.8, 1.3, 0.3), (1, -0.9, 0.5, -1.2, 0.35)])
    offset, wide = cone(**{"size": (56, 38), "center": (27.2, 6.3)} | options), cone()
    errors = [error(fbp(high.sinogram(g), g), high.image(g)) for g in (offset, wide)]
    assert errors[0] < min(0.02, 2 * errors[1])


@pytest.mark.parametrize(
    "options",
    [
        {"angles": TURN[:50]},
        {"angles": TURN[:60], "center": (13, 11.7)},
        {"center": (13, 4.4)},
        {"center": (13, 24.4), "shifts": SHIFTS},
    ],
)
def test_short_scans_and_offset_detectors_have_an_exact_transpose(options):
    F = ro.FilteredBackprojection(cone(2, image_shape=(8, 9, 10), **options), window="hann")
    y, x = noise(F.dims), noise(F.dimsd)
    assert np.vdot(F @ y, x) == pytest.approx(np.vdot(y, F.H @ x), rel=1e-9)


@pytest.mark.parametrize("roll", [0, 0.1])
def test_a_very_coarse_detector_misses_no_voxel(roll):
    g = cone(5, roll=roll)[:1]
    seen = RadonTransform(g).H @ np.ones(g.sinogram_shape)
    assert seen[8:-8, 8:-8, 8:-8].min() > 0


@pytest.mark.parametrize("g", [CIRCLES["wobbling"], OTHERS["helix"], OTHERS["laminography"]])
def test_vectors_give_the_same_scan(g):
    free = type(g).from_vectors(g.vectors, g.detector_shape, pixel_size=PIXEL, image_shape=SHAPE)
    x = noise(SHAPE)
    y = RadonTransform(g[::9]) @ x
    assert error(RadonTransform(free[::9]) @ x, y) < 1e-12
    flipped = free.vectors[::9] * np.repeat([1, 1, 1, -1], 3)
    other = type(g).from_vectors(flipped, g.detector_shape, pixel_size=PIXEL, image_shape=SHAPE)
    assert error(RadonTransform(other) @ x, y[::-1]) < 1e-12
    for each in g, free:
        assert pickle.loads(stored := pickle.dumps(each)) == each[:] != each[1:]
        assert hash(each[:]) == hash(each)
        assert not private_names(stored)
        assert repr(each).startswith(type(g).__name__)
        assert not each.vectors.flags.writeable
        with pytest.raises(AttributeError):
            each.pixel_size = 1


def test_degrees():
    g = ParallelBeam3D.from_degrees([0, 90], 8, tilt=30, roll=-45)
    assert g == ParallelBeam3D([0, np.pi / 2], 8, tilt=np.deg2rad(30), roll=-np.pi / 4)
    with pytest.warns(UserWarning, match="looks like degrees"):
        cone(angles=np.arange(360))
    assert cone(angles=np.arange(400) / 10, pitch=0.1).n_angles == 400  # no warning on a helix


def test_total_variation_takes_few_steps():
    lengths = {"source_distance": 180, "detector_distance": 270, "detector_spacing": 1.5}
    g, path = ConeBeam(np.arange(40) * np.pi / 20, 32, **lengths), []
    R, y = RadonTransform(g, dtype="float32"), phantoms.shepp_logan_3d(32).sinogram(g)
    best = solvers.total_variation(R, y, 1.0, True, rtol=1e-5, callback=path.append).x
    assert error(path[19], best) < 0.01


@pytest.mark.parametrize("name", ["helix", "sideways", "laminography"])
def test_the_data_weight_is_positive_definite_and_speeds_up_the_solvers(name):
    g = (CIRCLES | OTHERS)[name][::3]
    free = type(g).from_vectors(g.vectors, g.detector_shape, pixel_size=PIXEL, image_shape=SHAPE)
    for R in RadonTransform(g), RadonTransform(free):
        Q, a, b = R.data_weight(), noise(R.dimsd), noise(R.dimsd, seed=1)
        assert np.vdot(Q @ a, b) == pytest.approx(np.vdot(a, Q @ b))
        assert np.vdot(Q @ a, a) > 0
        x = BLOBS.image(g)
        rough = [R.H @ (W * (R @ x)) for W in (Q, 1)]
        cosines = [np.vdot(each, x) / np.linalg.norm(each) / np.linalg.norm(x) for each in rough]
        assert 1 - cosines[0] < (1 - cosines[1]) / 2


def test_fbp_takes_the_usual_options(capsys):
    g = cone()
    y = phantoms.poisson_noise(BLOBS.sinogram(g), 100).astype("float32")
    out = np.empty(SHAPE, "float32")
    assert fbp(y, g, out=out, progress=True) is out
    assert capsys.readouterr().err == "\rfbp: 0%\rfbp: 71%\rfbp: 100%\n"
    auto, *others = (error(fbp(y, g, lam=lam), BLOBS.image(g)) for lam in ("auto", 1, 3, 10, 30))
    assert auto < 1.1 * min(others)
    assert error(fbp(1j * y, g, workers=1), 1j * out) < 1e-6
    with pytest.raises(ValueError, match="looks transposed"):
        fbp(y.transpose(1, 0, 2), g)
    y[5, 6, 7] = np.nan
    with pytest.raises(ValueError, match=r"\(5, 6, 7\)"):
        fbp(y, g)


@pytest.mark.parametrize(
    ("g", "warning"),
    [
        (cone(angles=TURN[:40]), "180° plus the fan"),
        (parallel(angles=TURN[:45], tilt=0.4), "all around"),
        (parallel(angles=TURN[:45], roll=0.1), None),
    ],
)
def test_too_short_a_scan_warns(g, warning):
    with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
        assert ro.FilteredBackprojection(g).dimsd == SHAPE


VIEW = [0, -50, 0, 0, 20, 0, 1, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cone(source_distance=3), r"inside the volume.*source_distance=3\b"),
        (lambda: cone(detector_spacing=(1, 0)), "detector_spacing must be greater than 0, got 0"),
        (lambda: cone(pixel_size=-1), "pixel_size must be greater than 0, got -1"),
        (lambda: cone(detector_spacing=150), "one unit"),
        (lambda: cone(tilt=30), "tilt must be in radians.*got 30"),
        (lambda: cone(center=30), r"center must be two numbers \(row, column\), got 30"),
        (lambda: cone(center=(900, 30)), r"center=\(900.0, 30.0\)"),
        (lambda: cone(shifts=SHIFTS[:, 0]), r"shifts must have shape \(90, 2\), got \(90,\)"),
        (lambda: ConeBeam.from_vectors([[*VIEW[:9], 2, 0, 0]], 8), r"parallel.*\[2.0, 0.0, 0.0\]"),
        (lambda: ParallelBeam3D.from_vectors([[1, 0, 0, *VIEW[3:]]], 8), "in its plane"),
        (lambda: ConeBeam.from_vectors(VIEW, 8), r"shape \(views, 12\)"),
        (lambda: ConeBeam.from_vectors([VIEW], 8, image_shape=120), "inside the volume"),
        (lambda: RadonTransform(ParallelBeam3D(TURN, 10**5, tilt=0.1)), "100000.*GB of memory"),
        (lambda: ro.FilteredBackprojection(OTHERS["helix"]), "helix.*total_variation"),
        (lambda: ro.DirectBackprojection(cone()), "must be a ParallelBeam, got ConeBeam"),
        (lambda: phantoms.disc(3).sinogram(cone()), "one slice, got a ConeBeam"),
        (lambda: BLOBS.sinogram(ro.ParallelBeam([0], 4)), "fits no ParallelBeam"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_the_measured_cylinder(data):
    if not (data / "cylinder").is_dir():
        pytest.skip("RADONOPS_TEST_DATA lacks the folder cylinder")
    degrees = np.arange(0, 360, 2)
    frames = np.array([imread(data / f"cylinder/Projection{angle}.png") for angle in degrees])
    y = -np.log(frames / np.float32(48700)).transpose(2, 0, 1)[60:72]
    lengths = {"source_distance": 308.7, "detector_distance": 457.7, "detector_spacing": 0.7405}

    def sharpness(sense, column):
        options = {"center": (27, column), "pixel_size": 0.5, "image_shape": 175} | lengths
        volume = fbp(y, ConeBeam.from_degrees(sense * degrees, (12, 175), **options), lam=4)
        return np.sum(np.diff(volume[62:70].mean(axis=0)) ** 2)

    assert sharpness(-1, 87.95) > max(sharpness(-1, 86), sharpness(-1, 90), sharpness(1, 87.95))
