"""min misfit(Op x) + prior(x), by the primal-dual method of Chambolle and Pock.

The dual step is taken in the metric of the operator's data weight, which makes it near-circulant
splitting (Ryu, Ko and Won, arXiv:1810.13100). Both terms enter through their proxes alone.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.jit import kernel
from .._problem import dots, norms, ratio, real_views
from .._proxes.terms import Effort
from .prior_term import PriorTerm
from .setting import Setting

_RELAXATION = 1.5  # each step goes this many times as far as the plain method's
_WARMEST = 0.005  # the step's factor for the best first guesses


class PrimalDual:
    """The state of the iteration: the image x, and the dual variables p on the data.

    At the minimiser, p is the misfit's gradient at Op x, and −Opᴴ p is the prior's at x.
    """

    def __init__(self, setting: Setting, lams: list[Array], x0: Array | None = None) -> None:
        self.setting, self.data = setting, (data := setting.data)
        self.prior = PriorTerm(setting.proxes(), lams)
        self.step, self.spread = setting.first_step(lams), setting.spread
        self.x, self.fitted = setting.start()
        """x, and Op x."""
        target, _, trust = data.as_gaussian()
        if x0 is not None:  # data of zero need no first guess
            x0 = x0 if x0.dtype == data.dtype else x0.real
            self.x = np.where(target.any(axis=1, keepdims=True), x0, self.x)
            self.fitted = data.forward(self.x)
        self._is_warm = x0 is not None and setting.denoiser_step is None
        if self._is_warm:
            # Near the minimiser, a short step holds x in place while p catches up.
            distance = norms(data.rough_inverse(trust * (self.fitted - target))) / data.size**0.5
            self.step = self.step * np.clip((distance / self.spread) ** 4, _WARMEST, 1)
        self.z = np.array(target, self.fitted.dtype)
        """The data at which p is the misfit's gradient."""
        self.dual, self.gradient = np.zeros_like(self.z), np.zeros_like(self.x)  # p, and Opᴴ p
        self.shift: Array | None = None  # to be taken off Op x, as if the data were higher
        self.count, self._gap = 0, np.zeros_like(self.step)
        self.gaps = np.zeros_like(self.z)
        """Q⁻¹ times the moves of p, in the units of Op x, for the caller to read and clear."""
        self._relaxed, self._relaxed_fitted = self.x.copy(), self.fitted.copy()

    @property
    def is_convex(self) -> bool:
        """Whether no term has shown otherwise."""
        return self.prior.is_convex and self.data.misfit._is_convex

    @property
    def _care(self) -> float:
        """As the loop closes in, its inner loops must be more accurate, or it circles for ever."""
        catching_up = self._is_warm and self.count < 6  # with a first guess of the caller's
        return 6.0 if catching_up else min(1 + self.count / 50, 9) ** 0.5

    def retune(self, lams: list[Array], share: float = 1.0) -> None:
        """Go on with other values of λ, at this `share` of their first step."""
        self.prior.lams, self.step = lams, share * self.setting.first_step(lams)

    def rescale_dual(self, lams: list[Array]) -> None:
        """Let p balance the pull of the prior that these values of λ would give."""
        forces = self.setting.force(lams), self.setting.force(self.prior.lams)
        if np.any((factor := ratio(*forces, otherwise=1)) != 1):
            factor = self.data.column(factor)
            self.dual, self.gradient = factor * self.dual, factor * self.gradient

    def approach(self, other: "PrimalDual", share: Array) -> None:
        """Keep only this `share` of the difference from another loop."""
        for name in "x", "_relaxed", "_relaxed_fitted", "fitted", "dual", "gradient":
            theirs = getattr(other, name)
            setattr(self, name, theirs + self.data.column(share) * (getattr(self, name) - theirs))

    def advance(self) -> None:
        """One step, which applies the operator and its adjoint once each."""
        data = self.data
        relaxation = data.real(_RELAXATION if self.count and self.is_convex else 1)
        self._advance_dual(relaxation)
        v, step = np.empty_like(self.x), data.column(self.step[:, 0])
        _primal_point(*real_views(self.x, self._relaxed, self.gradient, v), relaxation, step)
        self.x = self.prior.prox(v, self.step, Effort(self.spread, self._care))
        self.fitted = data.forward(self.x)
        self.count += 1

    def residual(self) -> Array:
        """By how much the two conditions of the minimiser fail, as a distance in the image.

        One part is the step times the force that is left on x, and on the prior's own unknowns.
        The other is Op x − z.
        """
        return np.hypot(np.hypot(norms(self.x - self._relaxed), self.prior.unrest), self._gap)

    def _advance_dual(self, relaxation: float) -> None:
        data, center = self.data, self.fitted
        _extrapolate(*real_views(center, self._relaxed_fitted), relaxation)
        if self.shift is not None:
            center -= self.shift
        gap, change = data.dual_step(center, self.dual, self.z, self.step, self._care)
        energy, rate = np.abs(dots(gap, change)), relaxation / (self.step * data.bound)
        self._gap = np.sqrt(energy / data.bound)
        factors = data.column(rate[:, 0]), relaxation
        _move_dual(*real_views(gap, change, self.gaps, self.dual), *factors)
        before, self.gradient = self.gradient, data.adjoint(self.dual)
        if self.count % 3 == 0:
            # Once the change is as small as the rounding of p, it says nothing about the operator.
            telling = rate * norms(change) > 1e3 * data.problem.eps * norms(self.dual)
            data.check_bound(before - self.gradient, rate**2 * energy * telling)


@kernel
def _primal_point(
    x: Array, relaxed: Array, gradient: Array, v: Array, relaxation: float, step: Array
) -> None:
    """`relaxed` goes past x; v = relaxed − step·gradient."""
    for i in range(len(x)):
        length = step[i]
        for j in range(x.shape[1]):
            relaxed[i, j] += relaxation * (x[i, j] - relaxed[i, j])
            v[i, j] = relaxed[i, j] - length * gradient[i, j]


@kernel
def _extrapolate(fitted: Array, relaxed: Array, relaxation: float) -> None:
    """`fitted` doubles its lead over `relaxed`, which goes past where `fitted` was."""
    for i in range(len(fitted)):
        for j in range(fitted.shape[1]):
            move = fitted[i, j] - relaxed[i, j]
            fitted[i, j] += move
            relaxed[i, j] += relaxation * move


@kernel
def _move_dual(
    gap: Array, change: Array, gaps: Array, dual: Array, rates: Array, relaxation: float
) -> None:
    for i in range(len(gap)):
        rate = rates[i]
        for j in range(gap.shape[1]):
            gaps[i, j] += relaxation * gap[i, j]
            dual[i, j] += rate * change[i, j]
