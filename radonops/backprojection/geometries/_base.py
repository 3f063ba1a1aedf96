"""What every kind of geometry has, and the checks of its arguments."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.caller import warn
from ..._runtime.checks import Array
from ..._runtime.plain import Form
from ..._runtime.plain.expressions import NoPlainForm
from ...core import Operator
from .._filters.ramp import Ramp
from .._shared.plans import Plan
from .._shared.views import ParallelViews, Sampling, Table

# More than three turns if these are radians, and at most three if they are degrees.
_SPANS_OF_DEGREES = (20.0, 1081.0)
_NARROW = math.radians(7)  # a full turn spans less than this, when it is converted twice
_MOST_SCALE = 500  # below the 1000 between mm and µm
FARTHEST = 1e6  # pixels; a larger shift or origin is in other units
_GOLDEN = (1 + math.sqrt(5)) / 2
_GOLDEN_STEPS = np.pi * np.array([1, 2])[:, None] / (_GOLDEN + np.arange(12))


class Geometry(Table):
    """A scan. Each kind is a frozen dataclass, whose constructor checks and stores its fields.

    The fields alone are compared, shown and pickled. Each array among them has a row for each view.
    """

    angles: Array
    n_detectors: int
    center: Any
    image_shape: Any
    pixel_size: float

    @property
    def n_angles(self) -> int:
        """The number of views."""
        return len(self.angles)

    @property
    def sinogram_shape(self) -> Any:
        """(angles, detectors)."""
        return self.n_angles, self.n_detectors

    def __getitem__(self, views: Any) -> Self:
        """The geometry of ``sinogram[views]``, for a slice, indices or a mask."""
        if isinstance(views, tuple):
            raise IndexError(f"a geometry has one axis, its views; got the index {views!r}")
        try:
            indices = np.atleast_1d(np.arange(self.n_angles)[views])
        except IndexError as error:
            raise IndexError(f"views must select among {self.n_angles} views: {error}") from None
        if indices.ndim != 1 or indices.size == 0:
            raise ValueError(f"views must select a list of one or more views, got {views!r}")
        arrays = {k: v for k, v in self._fields().items() if isinstance(v, np.ndarray)}
        return self._with(**{name: array[indices] for name, array in arrays.items()})

    __iter__ = None  # or NumPy and PyLops would take a geometry for a sequence

    def __repr__(self) -> str:
        (_, angles), (_, detector), *options = self._fields().items()
        kind = type(self).__name__
        views = f"(<{len(angles)} angles from {angles.min():.4g} to {angles.max():.4g}>"
        if self.center is None:
            views = f".from_vectors(<{len(angles)} views>"
        defaults = dict.fromkeys(("shifts", "origin", "tilt", "roll", "pitch"), 0.0)
        defaults |= dict.fromkeys(("detector_spacing", "slice_thickness"), self.pixel_size)
        defaults["pixel_size"] = 1.0
        shown = [
            f"{name}={_shown(value)}"
            for name, value in options
            if name != "vectors"
            and value is not None
            and np.any(np.array(value) != defaults.get(name))
        ]
        return f"{kind}{views}, {detector}, {', '.join(shown)})"

    def __setstate__(self, state: dict[str, Any] | tuple[Any, ...]) -> None:
        if isinstance(state, tuple):
            from ..._legacy.geometries import geometry_state

            state = geometry_state(state)
        self._store(**state)

    def _store(self, **fields: Any) -> Self:
        """Set fields of a geometry that is being built. Arrays on bytes cannot be made writable."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):  # adding zero turns −0 into 0, whose bytes differ
                fields[name] = np.ndarray(value.shape, float, (value + 0.0).tobytes())
        vars(self).update(fields)
        return self

    def _with(self, **changes: Any) -> Self:
        """As ``dataclasses.replace``, without the constructor's checks and warnings."""
        return object.__new__(type(self))._store(**self._fields() | changes)

    # What a kind of geometry supplies. The methods that do not raise are defaults.

    def _checked_method(self, method: str) -> str:
        """The method that the plans are asked for, if the user asks for this one."""
        if method in ("bst", "fourier"):  # for a slice, they are the same
            return "bst"
        parallel(self, f"method={method!r}")  # it would alias the fine pattern of diverging rays
        return method

    def _projector(self, method: str, eps: float, dtype: np.dtype, workers: int) -> Plan:
        """The plan of `RadonTransform` and `BSTBackprojection`."""
        raise NotImplementedError

    def _projector_bytes(self, method: str, itemsize: int) -> int:
        """An upper estimate of that plan's tables and scratch."""
        raise NotImplementedError

    def _fbp(
        self, ramp: Ramp, method: str, radius: float, eps: float, dtype: np.dtype, workers: int
    ) -> Plan:
        """Weights, filter and backprojector, for the pixels within `radius` of the middle."""
        raise NotImplementedError

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        """An upper estimate of that plan's tables and scratch. It raises if there is no plan."""
        raise NotImplementedError

    def _plain_projector(self, eps: float) -> Form:
        """The plain form of `RadonTransform`."""
        raise NoPlainForm(f"RadonTransform (or BSTBackprojection) of a {type(self).__name__}")

    def _plain_fbp(self, ramp: Ramp, radius: float, eps: float) -> Form:
        """The plain form of `_fbp`."""
        raise NoPlainForm(f"FilteredBackprojection of a {type(self).__name__}")

    def _doubt_fbp(self) -> None:
        """Warn if the views are not enough for filtered backprojection."""

    def _data_weight(self, **options: Any) -> Operator:
        """The projector's `solvers.Accelerated.data_weight`, with the keywords of `Operator`."""
        raise NotImplementedError

    def _point_response(self, weighted: bool, workers: int) -> Array | None:
        """The kernel of the projector's normal operator, if that is nearly a convolution."""
        return None

    def _solution_check(self) -> Any:
        """The projector's `solvers.Accelerated.solution_check`."""
        return None

    def _views(self) -> ParallelViews | None:
        """The views, if their rays are parallel."""
        return None

    def _sinograms(self, data: Array) -> tuple[Array, Sampling]:
        """The data as a stack of sinograms, and how each samples its slice."""
        raise NotImplementedError

    def _rays(self) -> tuple[Array, Array]:
        """θ and t of each ray x cos θ + y sin θ = t. Both broadcast to the sinogram's shape."""
        raise NotImplementedError

    def _circle(self) -> tuple[float, float, float]:
        """The row, column and radius of the circle that `fbp` keeps."""
        ny, nx = self.image_shape[-2:]
        return (ny - 1) / 2, (nx - 1) / 2, min(ny, nx) / 2


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"<from {value.min():.4g} to {value.max():.4g}>"
    return f"{value:g}" if isinstance(value, float) else str(value)


def checked(geometry: Any) -> Any:
    """Return `geometry`, which may be of any kind."""
    if not isinstance(geometry, Geometry):
        raise TypeError(
            "geometry must be a ParallelBeam or a FanBeam, or for a volume a ParallelBeam3D or a "
            f"ConeBeam, got {type(geometry).__name__}"
        )
    return geometry


def parallel(geometry: Any, owner: str) -> Any:
    """Return `geometry`, for an operator or a method that needs parallel rays."""
    if not isinstance(geometry, Geometry) or geometry._views() is None:
        raise TypeError(
            f"{owner} needs a parallel beam: geometry must be a ParallelBeam, "
            f"got {type(geometry).__name__}"
        )
    return geometry


def checked_units(pixel_size: Any, detector_spacing: Any) -> tuple[float, float]:
    """Both as positive numbers. The second defaults to the first."""
    pixel = check.positive("pixel_size", pixel_size)
    spacing = pixel if detector_spacing is None else detector_spacing
    return pixel, check.positive("detector_spacing", spacing)


def checked_origin(origin: Any, ndim: int, pixel_size: float) -> tuple[float, ...]:
    """The middle of an image or a volume, as `ndim` numbers."""
    if not (type(origin) is tuple and len(origin) == ndim) and np.shape(origin) != (ndim,):
        expected = "two numbers (x, y)" if ndim == 2 else "three numbers (x, y, z)"
        raise ValueError(f"origin must be {expected}, got {origin!r}")
    farthest = FARTHEST * pixel_size
    return tuple(check.number("origin", value, -farthest, farthest) for value in origin)


def checked_shifts(shifts: ArrayLike | None, count: int) -> Array:
    """One shift for each of `count` views of a slice; zeros by default."""
    if shifts is None:
        return np.zeros(count)
    shifts = real_list("shifts", shifts)
    if len(shifts) != count:
        raise ValueError(f"got {len(shifts)} shifts, but there are {count} angles")
    check.number("shifts", shifts[np.argmax(np.abs(shifts))], -FARTHEST, FARTHEST)
    return shifts


def checked_thickness(thickness: Any, pixel_size: float) -> float:
    """That of a slice, which is `pixel_size` by default."""
    thickness = check.positive("slice_thickness", pixel_size if thickness is None else thickness)
    if not 1 / _MOST_SCALE < thickness / pixel_size < _MOST_SCALE:
        raise ValueError(
            f"slice_thickness is {thickness:g}, but pixel_size is {pixel_size:g}: "
            "give all lengths in one unit"
        )
    return thickness


def checked_distances(source: Any, detector: Any) -> tuple[float, float]:
    """Those from the source to the axis and to the detector, as positive numbers."""
    return check.positive("source_distance", source), check.positive("detector_distance", detector)


def doubt_distances(source: float, detector: float) -> None:
    """Warn if the detector's distance looks as if it were measured from the axis."""
    if detector < source * (1 - 1e-6):
        warn(
            f"detector_distance={detector:g} is less than source_distance={source:g}, which "
            "puts the detector before the axis. Both are measured from the source: if yours "
            f"is from the axis, pass detector_distance={source + detector:g}"
        )


def check_scale(pixel_size: float, spacing: float) -> None:
    """Refuse rays whose `spacing` at the axis is out of all proportion to the image's pixels."""
    if not 1 / _MOST_SCALE < spacing / pixel_size < _MOST_SCALE:
        raise ValueError(
            f"detector_spacing puts the rays {spacing:g} apart, but pixel_size is {pixel_size:g}: "
            "give all lengths in one unit"
        )


def real_list(name: str, values: ArrayLike) -> Array:
    """Return `values` as a 1-D array of finite float64."""
    array = check.numeric(name, values)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a 1-D list of one or more, got shape {array.shape}")
    check.finite(name, array)
    return np.asarray(array, np.float64)


def doubt_span(angles: Array, were_degrees: bool = False) -> None:
    """Warn if `angles`, in radians, look as if they were converted once too often or too rarely."""
    span = float(angles.max() - angles.min())
    if _NARROW <= span <= _SPANS_OF_DEGREES[0] or span == 0:
        return
    if span < _NARROW:
        # A few neighbouring views of a real scan are sound, and their step divides the turn.
        distinct = len(np.unique(angles))
        if distinct >= 8 and not _divides(2 * np.pi, span / (distinct - 1), 5e-3):
            cause = (
                "they are radians: pass them to the constructor, not to from_degrees"
                if were_degrees
                else "they were converted to radians twice"
            )
            warn(f"the angles span only {math.degrees(span):.3g}°, which looks as if {cause}")
        return
    step = float(np.median(np.abs(np.diff(angles))))
    in_degrees = len(angles) >= 8 and (_divides(360, step, 5e-4) or _is_golden(math.radians(step)))
    if were_degrees:
        if in_degrees:
            warn(
                f"the angles span {math.degrees(span):g}°, which looks as if they were converted "
                "to degrees twice (if they are right, pass them modulo 360)"
            )
    elif in_degrees or (span < _SPANS_OF_DEGREES[1] and not _is_golden(step)):
        warn(
            f"the angles span {span:g}, which looks like degrees, but radians are expected: "
            "use np.deg2rad or from_degrees (if they are radians, pass them modulo 2π)"
        )


def _divides(turn: float, step: float, tolerance: float) -> bool:
    """Whether a turn is a whole number of steps, and no more than a scan would take."""
    return turn / 20_000.5 < step <= turn / 4 and abs(math.remainder(turn / step, 1)) < tolerance


def _is_golden(step: float) -> bool:
    """Whether this is the step of a golden-angle scan, which rightly spans many turns."""
    return bool(np.any(np.abs(step / _GOLDEN_STEPS - 1) < 2e-4))
