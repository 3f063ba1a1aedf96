"""The steps by which a product is computed, with neighbours merged where one pass can do both.

An operator that can merge has a method ``_merged_with(right)``. It returns one operator that equals
``self @ right``, or None. That operator must keep no copy of anything that a user can edit.
"""

from typing import Any

from .._runtime.foreign.expressions import ADJOINT, flipped, is_outdated, scaled_factors


def steps_of(product: Any) -> list[tuple[Any, Any]]:
    """The `scaled_factors` of a product, merged until no pair is left that can merge."""
    steps: list[tuple[Any, Any]] = []
    for number, right in scaled_factors(product):
        while steps and (both := _merged_either_way(steps[-1][1], right)) is not None:
            number, right = steps.pop()[0] * number, both
        steps.append((number, right))
    return steps


def _merged_either_way(left: Any, right: Any) -> Any:
    """The pair is also tried as (rightᴴ leftᴴ)ᴴ, so that adjoints need no rule of their own."""
    if left is None or right is None:
        return None
    if (both := _merged(left, right)) is not None:
        return both
    if hasattr(right, "_made_from"):  # it is one of ours
        both = _merged(flipped(ADJOINT, right), flipped(ADJOINT, left))
    return None if both is None else both.H


def _merged(left: Any, right: Any) -> Any:
    rule = "_merged_with"
    if not hasattr(left, rule) or is_outdated(left, rule) or is_outdated(right, rule):
        return None
    return left._merged_with(right)
