"""Each form in which a release pickled a geometry, written out as that release wrote it."""

import pickle

import numpy as np
import pytest

from radonops import ConeBeam, FanBeam, ParallelBeam, ParallelBeam3D

ANGLES, SHIFTS = np.array([0.0, 1.0, 2.0]), np.array([0.5, 0.0, -1.0])
PARALLEL = ANGLES.tobytes(), 8, 3.0, (4, 5)
MOVED = *PARALLEL, SHIFTS.tobytes(), (1.0, 2.0)
FAN = ANGLES.tobytes(), 8, 20.0, 30.0, 1.5, 3.0, True, (4, 5)
# One view along y, with the source at −20 and the detector at +10.
CONE = np.array([[0.0, -20, 0, 0, 10, 0, 1, 0, 0, 0, 0, 1]])
BEAM = np.array([[0.0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]])
CIRCLE = {"detector_spacing": (1.0, 1.0), "center": (2.0, 3.0), "tilt": 0.0, "roll": 0.0}
CIRCLE |= {"shifts": bytes(16)}
SOURCE = {"source_distance": 20.0, "detector_distance": 30.0, "pitch": 0.0}


def parallel(**options):
    return ParallelBeam(ANGLES, 8, center=3, image_shape=(4, 5), **options)


def fan(**options):
    lengths = {"source_distance": 20, "detector_distance": 30, "detector_spacing": 1.5}
    return FanBeam(ANGLES, 8, center=3, curved=True, image_shape=(4, 5), **lengths, **options)


def pairs(vectors, rest):
    sizes = {"detector_shape": (5, 7), "pixel_size": 1.0, "image_shape": (4, 4, 4)}
    return tuple(({"angles": bytes(8), "vectors": vectors.tobytes()} | sizes | rest).items())


STATES = {
    "parallel of 0.1.0": (PARALLEL, parallel()),
    "parallel of 0.2.0": (MOVED, parallel(shifts=SHIFTS, origin=(1, 2))),
    "parallel of 0.3.0": (
        (*MOVED, 2.0, 3.0),
        parallel(shifts=SHIFTS, origin=(1, 2), pixel_size=2, detector_spacing=3),
    ),
    "fan of 0.2.0": (FAN, fan()),
    "fan of 0.3.0": ((*FAN, 2.0), fan(pixel_size=2)),
    "cone": (pairs(CONE, CIRCLE | SOURCE), ConeBeam([0], (5, 7), image_shape=4, **SOURCE)),
    "free cone": (
        pairs(CONE, dict.fromkeys(CIRCLE | SOURCE)),
        ConeBeam.from_vectors(CONE, (5, 7), image_shape=4),
    ),
    "parallel in 3-D": (pairs(BEAM, CIRCLE), ParallelBeam3D([0], (5, 7), image_shape=4)),
    "free parallel": (
        pairs(BEAM, dict.fromkeys(CIRCLE)),
        ParallelBeam3D.from_vectors(BEAM, (5, 7), image_shape=4),
    ),
}


@pytest.mark.parametrize("name", STATES)
def test_an_old_state_opens_whole(name):
    state, fresh = STATES[name]
    loaded = object.__new__(type(fresh))
    loaded.__setstate__(state)
    assert {fresh: 1}[loaded] == 1
    assert pickle.loads(pickle.dumps(loaded)) == loaded[:] == fresh
    assert repr(loaded) == repr(fresh)
    with pytest.raises(ValueError, match="WRITEABLE"):
        loaded.angles.flags.writeable = True


def test_a_free_path_equals_its_copy_from_a_processor_that_rounds_otherwise():
    vectors = ParallelBeam3D.from_degrees(range(0, 360, 30), 6, tilt=20).vectors
    here = ParallelBeam3D.from_vectors(vectors, 6)
    there = ParallelBeam3D.__new__(ParallelBeam3D)
    there.__setstate__(here.__getstate__() | {"angles": np.nextafter(here.angles, 9)})
    assert there == here and hash(there) == hash(here)
    assert here != ParallelBeam3D.from_vectors(vectors[::-1], 6)
