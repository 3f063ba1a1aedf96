"""Stand-ins for the private classes that the pickles of release 0.1.0 name; see `_old_names`."""

from typing import Any

from .._runtime.foreign import expressions
from ..core._algebra import Algebra, Flipped, Product, Sum
from .operators import options_of, own_attributes, set_labels, weighted_transform


class Attributes:
    """Stands in for a class whose attributes were pickled."""


class FortranFrames(Attributes):
    is_fortran = True


class Values(tuple[Any, ...]):
    """Stands in for a named tuple."""

    def __new__(cls, *values: Any) -> "Values":
        return super().__new__(cls, values)


class PrivateOperator(Algebra):
    """Stands in for an operator, until its state turns it into today's."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.clear()
        if "_backprojection" in state:
            self._become(state["_backprojection"].H)
        elif "_power" in state:
            self._become(weighted_transform(state, **options_of(state)).data_weight())
        else:
            self._become_expression(state)
        self.__dict__.update(own_attributes(state))
        set_labels(self, state)

    def _become(self, op: Any) -> None:
        self.__dict__.update(vars(op))
        self.__class__ = type(op)

    def _become_expression(self, state: dict[str, Any]) -> None:
        """It looks at no operand: a user's operator that holds it may still be blank."""
        if "Op" in state:
            how, given = expressions.parts(state["Op"])
            if how in expressions.FLIPS and (inner := expressions.parts(given[0]))[0] is how:
                how, given = expressions.MULTIPLE, (*inner[1], 1)  # today, the two would cancel
        else:
            how, given = expressions.MULTIPLE, (state["_operand"], state["_factor"])
        self.__dict__.update(_made_from=(how, given), batch=state["batch"], ndim=2)
        kind = Flipped if how in expressions.FLIPS else Sum if how is expressions.SUM else Product
        self.__class__ = kind


def stand_in(name: str) -> type:
    if name in ("Combination", "Scaled", "Projection", "Weighting", "Filtering"):
        return PrivateOperator
    if name == "_FortranFrames":
        return FortranFrames
    return Values if name in ("Image", "Beam", "Axis") else Attributes
