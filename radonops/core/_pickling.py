"""Pickles that hold public names and arguments only, so that internals stay free to change.

- A `public` operator is stored as its class and the arguments of its constructor.
- Any other operator of ours is stored as the public call that made it: ``A @ B``, ``B.H`` or
  ``R.preconditioner(0.1)``.
- A user's own subclass of `Operator` is stored as its attributes, like any Python object. A
  subclass of one of our transforms adds its attributes to the arguments of that transform.

The first two also keep the attributes that a user may have set since.
"""

import contextlib
import copy
import copyreg
import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from .._runtime.foreign.expressions import Call, is_outdated

_T = TypeVar("_T", bound=Callable[..., Any])

LABELS = ("name", "dtype", "dims", "dimsd", "clinear", "forceflat")
_BOOKKEEPING = ("_constructor_call", "_as_built", "_made_from")
_SINCE_0_2 = {"_state_version", "_constructor_call"}  # no state of release 0.1 holds either
# What an operator must have before an expression can be built from it.
_ESSENTIAL = ("_dims", "_dimsd", "_dtype", "_clinear", "_forceflat", "_working_dtype", "batch")


class Recorded:
    """An operator that remembers how it was made."""

    _public_class: ClassVar[type | None] = None  # the nearest class above that is `public`
    _constructor_call: tuple[tuple[Any, ...], dict[str, Any]] | None = None  # of that class
    _as_built: ClassVar[dict[str, Any]] = {}  # the attributes that this constructor made
    _made_from: Call | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        cls, call = type(self), self._constructor_call
        if made_from := self._made_from:
            return *made_from, {"attributes": self._pickled_attributes()}
        if cls is self._public_class and call is not None:
            constructor = functools.partial(cls, *call[0], **call[1])
            return constructor, (), {"attributes": self._pickled_attributes()}
        reduced: Any = super().__reduce_ex__(protocol)
        if reduced[:2] == (copyreg.__newobj__, (cls,)):  # type: ignore[attr-defined]
            # A user's operator may hold an expression of itself, which is rebuilt before its state.
            essential = {key: vars(self)[key] for key in _ESSENTIAL if key in vars(self)}
            return cls._blank_with, (essential, call), *reduced[2:]
        return reduced

    @classmethod
    def _blank_with(cls, attributes: dict[str, Any], constructor_call: Any = None) -> Any:
        """An instance without the user's attributes. Pickles name this method: keep it."""
        instance = cls.__new__(cls)
        if constructor_call is not None:
            with contextlib.suppress(AttributeError):  # it needs them: `__setstate__` tries again
                instance._run_constructor(constructor_call, {})
        vars(instance).update(attributes)
        return instance

    def __getstate__(self) -> dict[str, Any]:
        methods = ("__getstate__", "__setstate__")
        customised = any(getattr(type(self), m) is not getattr(Recorded, m) for m in methods)
        if self._constructor_call is not None and not customised:
            return {"arguments": self._constructor_call, "attributes": self._pickled_attributes()}
        return self._state_without_plans() | {"_state_version": 2}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if hasattr(super(), "__setstate__"):  # of a user's mixin
            super().__setstate__(state)  # type: ignore[misc]
        elif "attributes" in state and state.keys() <= {"arguments", "attributes"}:
            attributes = state["attributes"]
            if "arguments" in state:
                own = {key: value for key, value in attributes.items() if key not in LABELS}
                self._run_constructor(state["arguments"], own)
            for key, value in attributes.items():
                setattr(self, key, value)
        elif self._public_class is not None and not state.keys() & _SINCE_0_2:
            from .._legacy.operators import restore

            restore(self, state)
        else:
            vars(self).update(state)

    def _run_constructor(self, call: Any, own: dict[str, Any]) -> None:
        """Run the public constructor. A subclass may need its `own` attributes meanwhile."""
        vars(self).clear()
        vars(self).update(own)
        self._public_class.__init__(self, *call[0], **call[1])  # type: ignore[misc]
        vars(self).update(own)

    def _rebuilt(self, **options: Any) -> Any:
        """This public operator with other keywords, such as `dtype` or `batch`."""
        args, kwargs = self._constructor_call  # type: ignore[misc]
        other = type(self)(*args, **kwargs | options)
        vars(other).update({k: v for k, v in self._pickled_attributes().items() if k not in LABELS})
        return other

    def _state_without_plans(self) -> dict[str, Any]:
        """The attributes, without plans and bookkeeping."""
        return {
            key: value
            for key, value in vars(self).copy().items()
            if key not in _BOOKKEEPING and not hasattr(getattr(type(self), key, None), "_is_plan")
        }

    def _pickled_attributes(self) -> dict[str, Any]:
        """PyLops' labels, and whatever else may differ from a freshly built operator."""
        attributes, is_ours = {}, self._made_from or type(self) is self._public_class
        for key, value in self._state_without_plans().items():
            if key.startswith("_") and (is_ours or key[1:] in LABELS):
                continue
            editable = isinstance(value, np.ndarray) and value.flags.writeable and key[0] != "_"
            if editable or key not in self._as_built or self._as_built[key] is not value:
                attributes[key] = value
        return attributes | {label: getattr(self, label) for label in LABELS}


def public(cls: _T) -> _T:
    """Decorator for each operator that radonops exports.

    Its constructor then records its arguments, and also takes PyLops' keyword ``forceflat``.
    """
    target: Any = cls
    constructor = target.__init__

    @functools.wraps(constructor)
    def __init__(self: Any, *args: Any, forceflat: bool | None = None, **kwargs: Any) -> None:
        before = set(vars(self))
        constructor(self, *args, **kwargs)
        if forceflat is not None:
            self.forceflat = forceflat
        self._constructor_call = tuple(map(_kept, args)), {k: _kept(v) for k, v in kwargs.items()}
        self._as_built = {k: v for k, v in self._state_without_plans().items() if k not in before}

    signature = inspect.signature(constructor)
    keyword = inspect.Parameter(
        "forceflat", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=bool | None
    )
    parameters = sorted([*signature.parameters.values(), keyword], key=lambda p: p.kind)
    __init__.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    target.__init__, target._public_class = __init__, cls
    return cls


def _kept(argument: Any) -> Any:
    """An argument as it is now, whatever the caller does to it later."""
    return copy.deepcopy(argument) if isinstance(argument, np.ndarray | list) else argument


def solver_aid(method: _T) -> _T:
    """Decorator for a method of `solvers.Accelerated`. Its result is pickled as the call."""
    name = method.__name__

    @functools.wraps(method)
    def recording(self: Any, *args: Any, **kwargs: Any) -> Any:
        if name == "normal_operator" and is_outdated(self, name):
            weighted = any([*args, *kwargs.values()])
            return self.H @ self.data_weight() @ self if weighted else self.H @ self
        aid = method(self, *args, **kwargs)
        if aid is not None and getattr(type(self), name) is recording:
            aid._made_from = operator.methodcaller(name, *args, **kwargs), (self,)
        elif aid is not None:  # a subclass has called it through ``super()``
            call = operator.methodcaller(name, self, *args, **kwargs)
            aid._made_from = call, (self._public_class,)
        return aid

    return cast(_T, recording)
