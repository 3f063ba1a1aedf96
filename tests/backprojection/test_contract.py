from dataclasses import replace
from functools import partial

from radonops import (
    AngleWeights,
    BSTBackprojection,
    ConeBeam,
    DirectBackprojection,
    FanBeam,
    FilteredBackprojection,
    LogPolarBackprojection,
    ParallelBeam,
    ParallelBeam3D,
    PolarBSTBackprojection,
    RadonTransform,
    RampFilter,
)
from tests.contract import Contract

GEOMETRY = ParallelBeam([0.1, 0.9, 1.4, 2.0, 2.9, 4.4, -1.0], 11, center=4.3, image_shape=(9, 12))
MOVED = ParallelBeam([0.1, 0.9, 2.0], 11, image_shape=(5, 6), shifts=[1, -2, 0.3], origin=(3, -2))
LENGTHS = {"source_distance": 12, "detector_distance": 20, "image_shape": (5, 6)}
FAN = FanBeam([0.1, 1.4, 2.9, 4.4, -1.0], 9, detector_spacing=1.5, center=2.3, **LENGTHS)
SOLID = {"image_shape": (3, 4, 5), "detector_spacing": (0.6, 0.8), "pixel_size": 0.5}
SHIFTED_FAN = replace(FAN, shifts=[0.3, -0.6, 0, 1.2, 0.1])
CONE = ConeBeam(FAN.angles, (4, 6), source_distance=6, detector_distance=9, **SOLID)
TILTED = ParallelBeam3D(FAN.angles, (4, 6), tilt=1, roll=0.2, **SOLID)


class TestContract(Contract):
    operators = (
        partial(AngleWeights, GEOMETRY),
        partial(RampFilter, GEOMETRY, "hann", 0.8, 2.0),
        partial(BSTBackprojection, GEOMETRY),
        partial(RadonTransform, GEOMETRY, 1e-8),
        partial(DirectBackprojection, GEOMETRY),
        partial(DirectBackprojection, GEOMETRY, "nearest"),
        partial(LogPolarBackprojection, GEOMETRY),
        partial(LogPolarBackprojection, GEOMETRY, 3),
        partial(PolarBSTBackprojection, GEOMETRY, beta=2.0),
        partial(FilteredBackprojection, GEOMETRY, window="hann"),
        partial(FilteredBackprojection, MOVED, method="direct", pad="edge"),
        partial(RadonTransform, FAN),
        partial(RadonTransform, SHIFTED_FAN),
        partial(FilteredBackprojection, SHIFTED_FAN),
        partial(FilteredBackprojection, FAN, pad="edge"),
        partial(RadonTransform, CONE),
        partial(RadonTransform, ParallelBeam3D(FAN.angles, (4, 6), **SOLID)),
        partial(RadonTransform, TILTED),
        partial(FilteredBackprojection, CONE),
        partial(RadonTransform, CONE, method="fourier"),
        partial(RadonTransform, TILTED, method="fourier"),
        partial(FilteredBackprojection, CONE, method="fourier"),
    )
