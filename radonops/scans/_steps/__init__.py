"""The processing steps. Each one takes a slab, which is a few neighbouring detector rows.

To add a step, write a module here and list its class in `STEPS`.
"""

from .axis import Axis
from .beam import Beam
from .calibration import SourceRow, Tilt
from .check import Check
from .corrections.flux import Flux
from .corrections.paganin import Paganin
from .corrections.rings import Rings
from .corrections.roll import Roll
from .corrections.shifts import Shifts
from .corrections.zingers import FieldZingers, Zingers
from .flat_correction import FlatCorrection
from .slices.backproject import Backproject
from .slices.binning import Bin
from .slices.feldkamp import Feldkamp
from .slices.iterate import Iterate
from .slices.iterate_volume import IterateVolume
from .slices.sweep import Sweep
from .step import Step
from .wide_field import WideField

# In the order in which they choose their parameters, and then run.
STEPS: list[type[Step]] = [
    FieldZingers,
    FlatCorrection,
    Beam,
    Flux,
    Zingers,
    Rings,
    Shifts,
    Tilt,
    Roll,
    Axis,
    SourceRow,
    Check,
    Paganin,
    Bin,
    Sweep,
    WideField,
    Backproject,
    Feldkamp,
    Iterate,
    IterateVolume,
]
