"""Minimise F(A x) + G(x) by the primal-dual method of Chambolle and Pock (2011).

F is the misfit and G the prior. The dual step is taken in the metric of a data weight Q, as in Ryu,
Ko and Won (arXiv:1810.13100). With the step τ, a bound L on the norm of Aᴴ Q A, the dual metric
S = Q / (τ L) and the relaxation ρ, one iteration is

    (1)  find z such that p + S (A(2x − x̃) − z) is a subgradient of F at z
    (2)  p ← p + ρ S (A(2x − x̃) − z)
    (3)  x̃ ← x̃ + ρ (x − x̃)
    (4)  x ← prox of τG at x̃ − τ Aᴴ p

At the minimiser, x̃ = x and z = A x. Then p is the gradient of F, and −Aᴴ p is that of G.
"""

import numpy as np

from ..._runtime.checks import Array
from .._arrays import dots, times
from .data_term import DataTerm
from .prior_term import PriorTerm

_RELAXATION = 1.5  # ρ; any value below 2 converges if both terms are convex
TOLERANCE = 0.2  # of the inner loops at the start; `Control` lowers it


class PrimalDual:
    """The state of the iteration. It starts from the image `x`, whose data A x are `fitted`."""

    def __init__(
        self, data: DataTerm, prior: PriorTerm, x: Array, fitted: Array, step: Array
    ) -> None:
        self.data, self.prior, self.step = data, prior, step
        self.x = self.relaxed = x  # x and x̃
        self.fitted = self.relaxed_fitted = fitted  # A x and A x̃
        self.z = data.as_gaussian().target.astype(fitted.dtype)
        self.dual, self.gradient = 0 * fitted, 0 * x  # p and Aᴴ p
        self.gap = self.dual  # A(2x − x̃) − z
        self.gap_energy: Array = 0 * step  # ⟨gap, Q gap⟩
        self.count = 0
        self.tolerance: Array = np.full_like(step, TOLERANCE)
        """The relative tolerance of the inner loops, in (1) and (4)."""

    def advance(self, shift: Array | None = None) -> None:
        """One iteration, which applies A and Aᴴ once each. `shift` is added to the data."""
        data, step, tolerance = self.data, self.step, self.tolerance
        rho = _RELAXATION if self.count and self.is_convex else 1.0

        lead = self.fitted - self.relaxed_fitted
        center = self.fitted + lead if shift is None else self.fitted + lead - shift
        self.z, self.gap, Q_gap = data.dual_step(center, self.dual, self.z, step, tolerance)  # (1)
        self.gap_energy = np.abs(dots(self.gap, Q_gap))
        self.dual = self.dual + times(rho / (step * data.bound), Q_gap)  # (2)
        self.relaxed_fitted = self.relaxed_fitted + rho * lead
        del lead, center, Q_gap

        self.gradient = data.A.adjoint(self.dual)
        self.relaxed = self.relaxed + rho * (self.x - self.relaxed)  # (3)
        self.x = self.prior.prox(self.relaxed - times(step, self.gradient), step, tolerance)  # (4)
        self.fitted = data.A.forward(self.x)
        self.count += 1

    def approach(self, other: "PrimalDual", share: Array) -> None:
        """Move this state towards `other`, keeping only this `share` of their difference."""
        for name in "x", "relaxed", "fitted", "relaxed_fitted", "z", "dual", "gradient":
            theirs = getattr(other, name)
            setattr(self, name, theirs + times(share, getattr(self, name) - theirs))
        self.count = other.count

    @property
    def relaxation(self) -> float:
        """ρ of the last iteration."""
        return _RELAXATION if self.count > 1 and self.is_convex else 1.0

    @property
    def is_convex(self) -> bool:
        """Whether all terms have behaved as convex functions so far."""
        return self.prior.is_convex and self.data.is_convex
