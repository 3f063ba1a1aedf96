"""The unknown of `proximal`: its blocks, and the shape and the prior of each."""

import math
from typing import Any

import numpy as np

from .._runtime.caller import warn
from .._runtime.checks import Array, Shape, real_dtype
from .._runtime.foreign.expressions import is_elementwise, walk
from . import priors
from ._problem import Problem, image_shape, one_for_each
from ._proxes.terms import Space
from ._splitting.prior_term import Block, places_of
from ._structure import Structure


class Unknown:
    """One block under one prior, or one block for each entry in a list of priors."""

    def __init__(self, structure: Structure, prior: Any, x0: Any) -> None:
        self._is_list = isinstance(prior, list | tuple)
        self._parts, guesses = [structure], [x0]
        if self._is_list:
            one_for_each("prior", prior, structure.columns, "unknown")
            self._parts = structure.columns or self._parts
            guesses = [None] * len(prior)
            if isinstance(x0, list | tuple):
                one_for_each("x0", x0, structure.columns, "unknown")
                guesses = list(x0)
        self.terms = [priors._terms_of(each) for each in (prior if self._is_list else [prior])]
        """The terms of each block's prior."""
        self._shapes = list(map(self._shape, self._parts, self.terms, guesses))

        (dims, batched), terms = self._shapes[0], self.terms[0]
        is_tied = any(term._ties_items(dims, batched) for term in terms)
        # Only a true batch gets an automatic λ for each item; the blocks of a BlockDiag share one.
        is_tied |= not batched and any(isinstance(term.lam, str) for term in terms)
        self.is_separable = len(self.terms) == 1 and not is_tied and dims[0] % structure.items == 0
        """Whether the priors let each of the operator's items be solved alone."""

    def _shape(self, part: Structure, terms: list[priors.Prior], x0: Any) -> tuple[Shape, bool]:
        """The shape of a block, and whether its first axis is a batch."""
        is_needed = self._is_list or any(term._needs_shape(part.op.shape[1]) for term in terms)
        dims = image_shape(part, x0, is_needed)
        batched = len(dims) > 1 and dims[0] == part.batch
        unasked = {axis for term in terms for axis in term._unasked_axes(len(dims), batched)}
        if unasked and len(dims) == 1 and _hides_an_image(part.op):
            warn(
                f"the operator has lost its image's shape, so the prior treats x as one line of "
                f"{dims[0]} values: pass an x0 of the image's shape, or axes=(0,) if a line "
                "is meant"
            )
        elif dims == part.dims and part.stack_axis in unasked and dims[part.stack_axis] > 1:
            others = tuple(sorted(unasked - {part.stack_axis}))
            warn(
                f"x has the shape {dims}, and the prior also takes differences between its "
                f"{dims[part.stack_axis]} blocks: pass axes={others} to keep them apart, or "
                f"axes={tuple(sorted(unasked))} if they are meant to be alike"
            )
        return dims, batched

    def blocks(self, problem: Problem, real: bool) -> list[Block]:
        """The blocks, for the solver. One with bounds is real, and with `real` all are."""
        blocks = []
        for (dims, batched), terms in zip(self._shapes, self.terms, strict=True):
            is_real = real or any(term._is_real() for term in terms)
            dtype = np.dtype(real_dtype(problem.dtype)) if is_real else problem.dtype
            on_device = problem.model is not None
            for term in terms:
                if on_device and not term._has_plain_prox:
                    raise TypeError(
                        f"the prior {term!r} takes NumPy arrays only; on another library's arrays, "
                        "use TV, L1, L2 and Bounds from solvers.priors"
                    )
            space = Space(dims, batched, problem.items, dtype, problem.workers, on_device)
            blocks += [Block(space, terms)]
        return blocks

    def start(self, problem: Problem, x0: Any) -> Array | None:
        """The caller's first guess, checked. A block without one starts from zero."""
        if x0 is None:
            return None
        if not (self._is_list and isinstance(x0, list | tuple)):
            return problem.rows("x0", x0, problem.dims if self._is_list else self._shapes[0][0])
        return np.hstack(
            [
                problem.rows(f"x0[{k}]", np.zeros(dims) if x is None else x, dims)
                for k, (x, (dims, _)) in enumerate(zip(x0, self._shapes, strict=True))
            ]
        )

    def shaped(self, x: Array, blocks: list[Block]) -> Any:
        """The solver's x, as the user gets it."""
        parts = []
        for (space, _), place in zip(blocks, places_of(blocks), strict=True):
            part = x[:, place].reshape(space.dims)
            parts += [part if part.dtype == space.dtype else part.real.copy()]
        return tuple(parts) if self._is_list else parts[0]

    def reported(self, lams: list[Array]) -> Any:
        """The λ to report for each block: the automatic one, or else the first that was given."""
        remaining, reported = iter(lams), []
        for terms in self.terms:
            pairs = [(term, next(remaining)) for term in terms]
            pairs.sort(key=lambda pair: not isinstance(pair[0].lam, str))
            reported += [next((lam for term, lam in pairs if term._has_lam), None)]
        return tuple(reported) if self._is_list else reported[0]


def _hides_an_image(Op: Any) -> bool:
    """Whether some part of a flat operator acts on an image, or its x could well be one."""
    size = Op.shape[1]
    is_square = size >= 256 and math.isqrt(size) ** 2 == size and not is_elementwise(Op)
    return is_square or any(np.size(part.dims) > 1 for part in walk(Op))
