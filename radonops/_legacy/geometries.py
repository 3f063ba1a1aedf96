"""The geometries that releases 0.1.0 to 0.3.0 pickled as tuples, with their arrays as bytes."""

from typing import Any

import numpy as np

_PARALLEL = "angles n_detectors center image_shape shifts origin pixel_size detector_spacing"
_FAN = (
    "angles n_detectors source_distance detector_distance detector_spacing center curved "
    "image_shape pixel_size"
)


def geometry_state(old: tuple[Any, ...]) -> dict[str, Any]:
    """Convert an old tuple to the current fields. A 2-D geometry omitted trailing defaults."""
    if isinstance(old[0], tuple):  # a ConeBeam or a ParallelBeam3D, as pairs of name and value
        state = dict(old)
        state |= {"origin": (0.0, 0.0, 0.0), "slice_thickness": state["pixel_size"]}
        shapes = {"angles": (-1,), "vectors": (-1, 12), "shifts": (-1, 2)}
    elif isinstance(old[3], tuple):  # a ParallelBeam, which has its image's shape here
        defaults = bytes(len(old[0])), (0.0, 0.0), 1.0, 1.0
        state = dict(zip(_PARALLEL.split(), old + defaults[len(old) - 4 :], strict=True))
        shapes = {"angles": (-1,), "shifts": (-1,)}
    else:
        state = dict(zip(_FAN.split(), (*old, 1.0), strict=False), shifts=bytes(len(old[0])))
        shapes = {"angles": (-1,), "shifts": (-1,)}
    for name, shape in shapes.items():
        if state[name] is not None:
            state[name] = np.frombuffer(state[name]).reshape(shape)
    return state


def fan_weight_state(state: dict[str, Any]) -> dict[str, Any]:
    """Convert the state of a `FanDataWeight` of release 0.2.0, which held the `FanBeam` itself."""
    if "_geometry" not in state or "_gain" in state:
        return state
    fan = state["_geometry"]
    return state | {"_geometry": fan._fan(), "_gain": fan.pixel_size**-2}
