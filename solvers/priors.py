"""Priors for `proximal`: what is known of the image before it is measured. They add with ``+``.

``lam`` is a number, one number for each item of a batch, or ``"auto"`` for one term of a sum.
"""

import dataclasses
import math
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array, Shape
from .._runtime.compiling.jit import kernel
from .._runtime.plain.arrays import to_numpy
from ._arrays import ratio
from ._problem import as_operator, nonnegative, nonnegative_array
from ._proxes.differences import Length, Part
from ._proxes.given import GivenProx
from ._proxes.plain_tv import PlainTV
from ._proxes.terms import Box, Differences, Pointwise, Prox, Space
from ._proxes.transformed import Quadratic, Transformed
from ._structure import structure_of
from .misfits import Misfit

__all__ = ["L1", "L2", "TGV", "TV", "Bounds", "Composed", "Prior"]

Lam: TypeAlias = ArrayLike | Literal["auto"]
Axes: TypeAlias = int | Shape | None
# TGV's w is a slope, so it needs shorter steps than x: those for a change over about four pixels.
_MOBILITY = 0.07


class Prior:
    """The base class of the priors. Call one with an image for its value.

    To write your own prior g, define ``prox(self, v, step)`` in a subclass. As in PyProximal, it
    gets a flat array, and returns the x that minimises ``step·g(x) + ½‖x − v‖²``. You may also
    define ``__call__(self, x)`` for the value, which the solvers do not need.

    Examples
    --------
    >>> class Sparse(Prior):
    ...     def prox(self, v, step):
    ...         return np.sign(v) * np.maximum(np.abs(v) - step, 0)
    >>> Sparse() + Bounds(0)
    Sparse() + Bounds(0.0, inf)
    """

    lam: Any = 1.0
    _has_lam: ClassVar[bool] = True  # whether the user gives it
    _on_differences: ClassVar[bool] = False  # then it ignores a constant, and takes in any bounds
    _has_plain_prox: ClassVar[bool] = False  # whether it works on other libraries' arrays

    def __call__(self, x: ArrayLike) -> float:
        """The value at `x`. With one ``lam`` for each item, they lie along the first axis."""
        x = check.numeric("x", x)
        return self._total(x.astype(np.result_type(x, np.float64)), False)

    def _total(self, x: Array, batched: bool) -> float:
        if isinstance(self.lam, str):
            raise ValueError("a prior with lam='auto' has no value; use the solution's lam")
        if np.ndim(self.lam) == 0:
            return float(self.lam * self._value(x, batched))
        items = zip(self.lam, x, strict=True)
        return float(sum(lam * self._value(item[None], True) for lam, item in items))

    def __add__(self, other: Any) -> "Prior":
        return _Sum([*self._terms(), *_terms_of(other)])

    def __radd__(self, other: Any) -> "Prior":
        starts_a_sum = isinstance(other, int) and other == 0
        return self if starts_a_sum else _Sum([*_terms_of(other), *self._terms()])

    def __repr__(self) -> str:
        given = (f"{name}={value!s}" for name, value in vars(self).items() if np.isscalar(value))
        return f"{type(self).__name__}({', '.join(given)})"

    def _terms(self) -> list["Prior"]:
        return [_Given(self) if hasattr(self, "prox") else self]

    def _value(self, x: Array, batched: bool) -> float:
        """The value for a `lam` of 1."""
        raise TypeError(f"{type(self).__name__} has no value; define __call__(self, x) for one")

    def _prox(self, space: Space) -> Prox:
        """The prox for a `lam` of 1."""
        raise TypeError(f"the prior {type(self).__name__} must define prox(self, v, step)")

    def _ties_items(self, dims: Shape, batched: bool) -> bool:
        """Whether it links the images along the first axis, so that they are solved as one."""
        return False

    def _needs_shape(self, size: int) -> bool:
        """Whether it would not act as the user expects on a flat x of this size."""
        return False

    def _unasked_axes(self, ndim: int, batched: bool) -> Shape:
        """The axes along which it takes differences only because none were named."""
        return ()

    def _is_real(self) -> bool:
        """Whether it allows real images alone."""
        return False


class _OnDifferences(Prior):
    _on_differences = True
    joint: int | None = None

    def __init__(self, lam: Lam, axes: Axes) -> None:
        self.lam = _checked_lam(lam)
        self.axes = None if axes is None else tuple(np.ravel(axes).tolist())
        if self.axes == ():
            raise ValueError("axes must name at least one axis, got none")

    def _joint(self, ndim: int) -> int | None:
        return None if self.joint is None else normalize_axis_tuple(self.joint, ndim, "joint")[0]

    def _along(self, ndim: int, batched: bool) -> Shape:
        joint = self._joint(ndim)
        others = [axis for axis in range(batched, ndim) if axis != joint]
        axes = normalize_axis_tuple(tuple(others if self.axes is None else self.axes), ndim, "axes")
        if joint in axes or not axes:
            raise ValueError(
                f"joint must be the axis of the channels, and TV must run along other axes; got "
                f"joint={self.joint} and axes={self.axes} for an image with {ndim} axes"
            )
        return axes

    def _ties_items(self, dims: Shape, batched: bool) -> bool:
        return 0 in (*self._along(len(dims), batched), self._joint(len(dims)))

    def _needs_shape(self, size: int) -> bool:
        return self.axes is None or self.joint is not None or not set(self.axes) <= {0, -1}

    def _unasked_axes(self, ndim: int, batched: bool) -> Shape:
        return self._along(ndim, batched) if self.axes is None else ()


class TV(_OnDifferences):
    """Total variation, ``lam·Σ|∇x|``, for images of flat regions with sharp edges.

    ∇ is the forward difference, which is zero at the last index, and the bars take its length.

    Parameters
    ----------
    lam
        λ ≥ 0, or ``"auto"``.
    axes
        The axes of ``Op.dims`` that ∇ runs along. By default all but a batch's, which is axis 0.
    axis_weights
        A factor on the differences along each of the axes, such as 1 over the pixel's size.
    huber
        δ. A length s of ∇x counts as s²/2δ below it, and as s − δ/2 above. Gentle slopes then
        stay smooth.
    joint
        An axis of channels that share their edges, such as colours or materials. The length is
        then taken over the gradients of all channels, and ∇ does not run along this axis.

    Examples
    --------
    >>> TV(2.0)([[0, 3], [4, 4]])
    12.0
    """

    _has_plain_prox = True

    def __init__(
        self,
        lam: Lam,
        axes: Axes = None,
        *,
        axis_weights: ArrayLike | None = None,
        huber: float = 0,
        joint: int | None = None,
    ) -> None:
        super().__init__(lam, axes)
        if isinstance(joint, bool) or not isinstance(joint, int | np.integer | None):
            raise TypeError(f"joint must be the number of an axis, got {joint!r}")
        self.joint = joint
        given = axis_weights is not None
        self.axis_weights = nonnegative_array("axis_weights", axis_weights) if given else None
        self.huber = nonnegative("huber", huber)

    def _weights(self, ndim: int, batched: bool) -> list[tuple[int, float]]:
        axes = self._along(ndim, batched)
        weights = np.ones(len(axes)) if self.axis_weights is None else self.axis_weights
        if weights.shape != (len(axes),):
            raise ValueError(f"axis_weights must hold one for each axis of {axes}, got {weights}")
        return sorted(zip(axes, weights.tolist(), strict=True))

    def _value(self, x: Array, batched: bool) -> float:
        length = _length([w * _difference(x, axis) for axis, w in self._weights(x.ndim, batched)])
        if self.joint is not None:
            length = np.linalg.norm(length, axis=self.joint)
        inner = np.minimum(length, self.huber)
        return float(np.sum(length - inner) + np.sum(inner**2) / (2 * self.huber or 1))

    def _prox(self, space: Space) -> Prox:
        weights = self._weights(len(space.dims), space.batched)
        curvature = 4 * sum(w**2 for _, w in weights) or 1.0
        gradient = Length([[Part(0, axis, w)] for axis, w in weights], curvature, self.huber)
        if space.on_device:
            return PlainTV(space, gradient, self._joint(len(space.dims)))
        return Differences(space, [gradient], [1.0], self._joint(len(space.dims)))


class TGV(_OnDifferences):
    """Total generalised variation, for images of smooth regions with sharp edges.

    It is the least of ``lam·Σ|∇x − w| + ratio·lam·Σ|Ew|`` over all vector fields w (Bredies,
    Kunisch and Pock, 2010). Ew is the symmetrised gradient, by the differences of `TV`, in the
    Frobenius norm. Slopes do not turn into stairs, as they do under `TV`.

    Parameters
    ----------
    lam, axes
        See `TV`.
    ratio
        In pixels. The larger it is, the more the result looks like that of `TV`.
    """

    def __init__(self, lam: Lam, ratio: float = 2.0, *, axes: Axes = None) -> None:
        super().__init__(lam, axes)
        self.ratio = check.positive("ratio", ratio)

    def _value(self, x: Array, batched: bool) -> float:
        axes = sorted(self._along(x.ndim, batched))
        gradient = [_difference(x, axis) for axis in axes]

        def cost(w: list[Array]) -> float:
            of = [[_difference(field, axis) for axis in axes] for field in w]
            strain = [(of[a][b] + of[b][a]) / 2 for a in range(len(w)) for b in range(len(w))]
            rest = [slope - field for slope, field in zip(gradient, w, strict=True)]
            return float(np.sum(_length(rest)) + self.ratio * np.sum(_length(strain)))

        prox = self._prox(Space(x.shape, batched, 1, x.dtype))
        assert isinstance(prox, Differences)
        return prox.least_cost(x, cost)

    def _prox(self, space: Space) -> Prox:
        axes = sorted(self._along(len(space.dims), space.batched))
        w = list(enumerate(axes, 1))  # the number of each field, and its axis
        rest = [[Part(0, a, 1.0), Part(i, None, -1.0)] for i, a in w]
        mixed = self.ratio / math.sqrt(2)  # for the two equal entries off the diagonal
        strain = [[Part(i, a, self.ratio)] for i, a in w]
        strain += [[Part(i, b, mixed), Part(k, a, mixed)] for i, a in w for k, b in w if i < k]
        # ‖∇‖² and ‖E‖² are at most `norm`. Young's inequality shares out the term that links them.
        norm, mobility = 4 * len(axes), _MOBILITY
        link = math.sqrt(mobility / norm)
        lengths = [
            Length(rest, norm * (1 + link) + mobility),
            Length(strain, self.ratio**2 * mobility * norm * (1 + link)),
        ]
        return Differences(space, lengths, [1.0] + [mobility] * len(axes))


class _OnTransform(Prior):
    def __init__(self, lam: Lam, L: Any = None) -> None:
        self.lam, self.L = _checked_lam(lam), None if L is None else as_operator("L", L)

    def _transformed(self, x: Array) -> Array:
        if self.L is None:
            return x.reshape(1, -1)
        return Space(x.shape, False, 1, x.dtype).maps(self.L)[0](x.reshape(1, -1))

    def _needs_shape(self, size: int) -> bool:
        return self.L is not None and self.L.shape[1] != size

    def _ties_items(self, dims: Shape, batched: bool) -> bool:
        if self.L is None or (len(dims) > 1 and self.L.shape[1] == math.prod(dims[1:])):
            return False
        return structure_of(self.L).items != dims[0]


class L1(_OnTransform):
    """lam·‖L x‖₁, for images that are sparse, or sparse after a transform.

    Parameters
    ----------
    lam
        λ ≥ 0, or ``"auto"``.
    L
        Any operator, such as PyLops' wavelets; the identity by default. One that fits a single
        item of a batch is applied to each.

    Examples
    --------
    >>> L1(2.0)([3, -4])
    14.0
    """

    _has_plain_prox = True

    def _value(self, x: Array, batched: bool) -> float:
        return float(np.sum(np.abs(self._transformed(x))))

    def _prox(self, space: Space) -> Prox:
        inner = Pointwise(space, _plain_shrink if space.on_device else _shrink, power=1)
        return inner if self.L is None else Transformed(space, self.L, inner)


class L2(_OnTransform):
    """½·lam·‖L x‖², for images that are small, or smooth if L is a gradient.

    Parameters
    ----------
    lam, L
        See `L1`.
    """

    _has_plain_prox = True

    def _value(self, x: Array, batched: bool) -> float:
        return float(np.sum(np.abs(self._transformed(x)) ** 2) / 2)

    def _prox(self, space: Space) -> Prox:
        return Pointwise(space, _damp, power=2) if self.L is None else Quadratic(space, self.L)


class Composed(_OnTransform):
    """g(L x), for any operator `L`.

    Parameters
    ----------
    g
        A prior from this module, a sum of them, or a PyProximal operator. Ours see an image of
        shape ``L.dimsd``, and may have ``lam="auto"``. PyProximal's see a whole batch, flattened.
    L
        See `L1`.

    Examples
    --------
    >>> Composed(L1(2.0), np.array([[1, -1]]))([3, 7])
    8.0
    """

    def __init__(self, g: Any, L: Any) -> None:
        if not (isinstance(g, Prior) or hasattr(g, "prox")) or isinstance(g, type | Misfit):
            raise TypeError(f"g must be a prior or a PyProximal operator, got {g!r}")
        super().__init__(_terms_of(g)[0].lam, as_operator("L", L))
        self.g = g

    @property
    def _has_lam(self) -> bool:  # type: ignore[override]
        return _terms_of(self.g)[0]._has_lam

    def _total(self, x: Array, batched: bool) -> float:
        space = self._range(Space(x.shape, batched, 1, x.dtype))
        z = self._transformed(x).reshape(space.dims)
        return sum(term._total(z, space.batched) for term in _terms_of(self.g))

    def _terms(self) -> list[Prior]:
        terms = _terms_of(self.g)
        return [self] if len(terms) == 1 else [Composed(term, self.L) for term in terms]

    def _range(self, space: Space) -> Space:
        """The images L x."""
        assert self.L is not None
        structure, count = structure_of(self.L), math.prod(space.dims) // self.L.shape[1]
        dims = (count, *structure.dimsd) if count > 1 else structure.dimsd
        batched = count > 1 or (len(dims) > 1 and dims[0] == structure.batch)
        is_complex = np.dtype(self.L.dtype).kind == "c"
        dtype = np.result_type(space.dtype, np.complex64 if is_complex else np.float32)
        return dataclasses.replace(space, dims=dims, batched=batched, dtype=dtype)

    def _prox(self, space: Space) -> Prox:
        (term,), inner = _terms_of(self.g), self._range(space)
        if term._is_real() and inner.dtype.kind == "c" and not isinstance(term, _Given):
            raise TypeError(f"{term!r} needs real values, but L x is complex")
        if isinstance(term, L2) and term.L is None:
            return Quadratic(space, self.L)
        return Transformed(space, self.L, term._prox(inner))

    def _ties_items(self, dims: Shape, batched: bool) -> bool:
        return True

    def _is_real(self) -> bool:
        return isinstance(self.g, Bounds)


class Bounds(Prior):
    """lower ≤ x ≤ upper, for a real x. Its value is 0 there, and infinite elsewhere.

    Each bound is a number, an array that broadcasts to the image, or None.
    ``Bounds(0, np.where(support, np.inf, 0))`` confines an image to a support.
    """

    _has_lam = False
    _has_plain_prox = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower = _checked_bound("lower", lower, -np.inf)
        self.upper = _checked_bound("upper", upper, np.inf)
        Box.check(self.lower, self.upper)

    def __repr__(self) -> str:
        return f"Bounds({self.lower}, {self.upper})"

    def _value(self, x: Array, batched: bool) -> float:
        inside = np.all(x.imag == 0) and np.all((self.lower <= x.real) & (x.real <= self.upper))
        return 0.0 if inside else np.inf

    def _prox(self, space: Space) -> Prox:
        return Box(space, self.lower, self.upper)

    def _is_real(self) -> bool:
        return True


class _Given(Prior):
    """A PyProximal operator, a user's subclass of `Prior`, or a denoiser."""

    _has_lam = False

    def __init__(self, given: Any) -> None:
        self.given = given

    def __repr__(self) -> str:
        return repr(self.given)

    def _value(self, x: Array, batched: bool) -> float:
        return GivenProx.value(self.given, x)

    def _prox(self, space: Space) -> Prox:
        return GivenProx(self.given, (-1,) if hasattr(self.given, "prox") else space.dims)

    def _ties_items(self, dims: Shape, batched: bool) -> bool:
        return True

    def _is_real(self) -> bool:
        return hasattr(self.given, "lower")  # PyProximal's box


class _Sum(Prior):
    def __init__(self, terms: list[Prior]) -> None:
        self.terms = terms
        automatic = [term for term in terms if isinstance(term.lam, str)]
        if len(automatic) > 1:
            raise ValueError(f"only one lam in a sum may be 'auto', got {automatic}")
        given = [term.given for term in terms if isinstance(term, _Given)]
        denoisers = [f for f in given if not hasattr(f, "prox")]
        if len(denoisers) > 1:
            raise ValueError(f"a sum of priors may hold only one denoiser, got {denoisers}")

    def _total(self, x: Array, batched: bool) -> float:
        return sum(term._total(x, batched) for term in self.terms)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def __reduce__(self) -> tuple[Any, ...]:
        """As the user wrote it, so that a pickle holds public names only."""
        return sum, ([term.given if isinstance(term, _Given) else term for term in self.terms],)

    def _terms(self) -> list[Prior]:
        return self.terms


def _terms_of(prior: Any) -> list[Prior]:
    """The terms of whatever `proximal` takes as its prior."""
    if prior is None:
        return []
    if isinstance(prior, Prior):
        return prior._terms()
    if isinstance(prior, type | Misfit) or not (hasattr(prior, "prox") or callable(prior)):
        raise TypeError(
            "prior must be made from solvers.priors, such as TV(1.0), or be a PyProximal operator "
            f"or a function f(x, step), got {prior!r}"
        )
    return [_Given(prior)]


def _checked_lam(lam: Any) -> Any:
    if isinstance(lam, str):
        if lam != "auto":
            raise ValueError(f"lam must be a number or 'auto', got {lam!r}")
        return lam
    values = [nonnegative("lam", value) for value in np.ravel(lam).tolist()]
    return values[0] if np.ndim(lam) == 0 else np.reshape(values, np.shape(lam))


def _checked_bound(name: str, bound: ArrayLike | None, free: float) -> Array:
    array = to_numpy(free if bound is None else bound)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number or an array of them, got {bound!r}")
    if np.any(bad := np.isnan(array) | (array == -free)):
        raise ValueError(f"{name} must be finite or {free}, got {array[bad].flat[0]}")
    return array.astype(np.result_type(array, np.float32))


def _difference(x: Array, axis: int) -> Array:
    return np.diff(x, axis=axis, append=np.take(x, [-1], axis))


def _length(components: list[Array]) -> Array:
    return np.sqrt(sum(np.abs(component) ** 2 for component in components))


@kernel
def _shrink(v: Array, strength: float) -> None:
    for j in range(len(v)):
        size = abs(v[j])
        v[j] *= (size - strength) / size if size > strength else np.float32(0)


def _plain_shrink(v: Array, strength: Array) -> None:
    size = np.abs(v)
    v *= ratio(size - strength, size, size > strength)


def _damp(v: Array, strength: float) -> None:
    v /= 1 + strength
