"""One small operator for each plain form."""

import numpy as np
import pylops
import scipy.sparse

import radonops as ro
from tests.helpers import noise

PARALLEL = ro.ParallelBeam([0.1, 0.9, 2.0, 4.0], 7, image_shape=(4, 5), center=2.7)
FAN = ro.FanBeam(np.arange(8) * np.pi / 4, 7, source_distance=9, detector_distance=14)
CONE = ro.ConeBeam([0.1, 2], 3, source_distance=9, detector_distance=9)  # has no plain form


def one_of_each():
    S, R = ro.SlantStack(4), ro.RadonTransform(PARALLEL)
    sparse = scipy.sparse.random_array((6, 20), density=0.3, rng=0)
    blocks = [pylops.MatrixMult(sparse), pylops.MatrixMult(noise((2, 20))), pylops.Identity(9, 20)]
    return {
        "adrt": ro.ADRT((3, 4)),
        "pseudopolar": ro.PseudopolarFT(4),
        "slant stack": ro.SlantStackFilter(S) @ S,
        "slant stack 3-D": ro.SlantStack3D(2),
        "normal operator": S.normal_operator(),
        "parallel": R,
        "parallel fbp": ro.FilteredBackprojection(PARALLEL, pad="edge"),
        "fan": ro.RadonTransform(FAN),
        "fan fbp": ro.FilteredBackprojection(FAN),
        "tau-p": ro.TauP(np.arange(5), [0, 1, 3], [0.0, 0.3], nfft=8),
        "pylops": pylops.VStack([pylops.Restriction(R.dimsd, [0, 2], axis=0) @ R, *blocks]),
    }
