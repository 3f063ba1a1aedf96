"""How well an image can explain some sinograms. A right reading can be fitted, and a wrong one not.

The image is a sum of Zernike's polynomials on a disc. The projection of the one with degree k and
harmonic m is √(1 − t²)·Uₖ(t) times cos mθ or sin mθ, where m ≤ k and k − m is even (Cormack, 1963).
So the normal equations are a product of two small matrices, and a fit takes a few milliseconds.
In a fan beam, θ is the source's angle β less the ray's fan angle γ. Then cos m(β − γ) is a sum of
two such products, so a fan is fitted with its true rays too.

Only what changes from view to view is fitted. That leaves out the beam's pattern, stripes and a
round sample. The data are compared at a low resolution, where the polynomials are complete.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from ..._runtime.checks import Array
from ..._runtime.cores.threads import one_blas_thread
from .._shared.consistency import attenuation, binned, correlation, rms

FEWEST = 16  # the fewest views or columns that can be fitted
VIEWS = 64  # so many views determine all the harmonics below
_COLUMNS = 128
_DEGREE = 24
_WIDER = 1.5  # the disc's width over the detector's, if the sample is wider than the detector
KEEPS_MASS = 0.25  # a greater `mass_change` comes from a wrong reading, or from a wide plate
_DAMPING = 1e-4  # keeps what lies outside the field from growing without bound
# The degree, the harmonic and the phase of each polynomial that changes with the angle.
_K, _M, _SINE = np.array(
    [(k, m, sine) for k in range(_DEGREE + 1) for m in range(k, 0, -2) for sine in (0, 1)]
).T
_SAME = 0.003  # two misfits that differ by less than this count as equal


class Fit(NamedTuple):
    """The shares of the signal that an image leaves unexplained, beyond the pixels' noise."""

    misfit: float
    lasting: float  # the part that neighbouring views share, so that no jitter explains it
    noise: float = 0.0  # the pixels' noise itself

    def __str__(self) -> str:
        return f"{max(1 - self.misfit, 0):.1%}"

    def against(self, other: "Fit") -> str:
        """Both scores, for a message which says that this reading fits better."""
        digits = 1 if abs(self.misfit - other.misfit) > 1e-3 else 2
        own, others = (f"{max(1 - each.misfit, 0):.{digits}%}" for each in (self, other))
        return f"a trial image then matches {own} of the data, against {others}"

    @property
    def is_good(self) -> bool:
        """Whether this may be a right reading. Measured scans stay well below this limit."""
        return self.misfit < 10 * _SAME

    @property
    def is_perfect(self) -> bool:
        """Whether no other reading can be clearly better."""
        return self.misfit < _SAME

    @property
    def is_hopeless(self) -> bool:
        """Whether it leaves several times what a good fit may leave, and not through jitter."""
        return self.lasting > 0.1

    def beats(self, other: "Fit") -> bool:
        """Whether the `other` reading is clearly worse."""
        return other.misfit > 3 * self.misfit + _SAME / 3

    def explains(self, other: "Fit") -> bool:
        """Whether this fit removes nine tenths of what the `other` leaves, however little that is.

        A wrong reading explains only a part of a fault in the data, and chance explains only a
        small part of their noise.
        """
        return other.lasting > 10 * self.misfit + (_SAME + other.noise) / 30


class Motion:
    """What changes from view to view in `sinograms`, which are (rows, views, columns).

    The `source` lies this many columns from the axis; 0 stands for parallel rays.
    """

    def __init__(self, sinograms: Array, source: float = 0.0) -> None:
        values = binned(sinograms.astype(float), _COLUMNS)
        step, first = -(-sinograms.shape[2] // _COLUMNS), 0
        change = values - np.median(values, axis=1, keepdims=True)
        energy = np.mean(change**2, axis=(0, 2))
        self._kept = energy <= 10 * np.quantile(energy, 0.8)  # leaves out blocked views and flats
        change = change[:, self._kept] - change[:, self._kept].mean(axis=1, keepdims=True)
        rim = max(change.shape[2] // 32, 3)
        left, right = change[..., :rim].mean(axis=2), change[..., -rim:].mean(axis=2)
        self.flickers = correlation(left, right) > 0.5
        if self.flickers:
            change -= (left + right)[..., None] / 2

        # Noise is not shared by neighbouring columns.
        products = change[..., 1:] * change[..., :-1]
        shared = products.mean(axis=(0, 1))
        doubt = 4 * np.mean(change**2, axis=(0, 1))[1:] / np.sqrt(products[..., 0].size)
        moving = np.flatnonzero(shared > 0.002 * abs(shared.mean()) + doubt)
        self.mass_change = rms(change.mean(axis=2)) / (rms(change) or 1)
        """The share of the change that alters a view's sum: 0 if mass only moves, up to 1."""
        self.moves = bool(len(moving) > 1 and shared.mean() > 1e-10 * np.mean(values**2))
        self.is_inside = False
        """Whether all that moves stays on the detector. Then far fewer wrong angles fit."""
        if self.moves and rim <= moving[0] and moving[-1] < len(shared) - rim:
            margin = 2 + int(np.ptp(moving)) // 10
            part = slice(max(moving[0] - margin, 0), moving[-1] + 2 + margin)
            # In much noise, only the sum of the other columns shows whether they move too.
            rest = np.delete(shared, part).sum() + np.linalg.norm(np.delete(doubt, part)) / 2
            self.is_inside = bool(rest < 0.02 * shared.sum())
            if self.flickers and rms(left) > 0.1 * rms(change):
                # The flicker's removal hides a wide sample's edges, but not its change of mass.
                self.is_inside &= self.mass_change < KEEPS_MASS
            if self.is_inside:
                change, first = change[..., part], part.start
        # Places are measured from the middle of the columns that are kept, in half their width.
        self._unit = change.shape[2] * step / 2
        self._middle, self._source = first * step + self._unit - 0.5, source / self._unit
        self._places = (np.arange(change.shape[2]) + 0.5) / change.shape[2] * 2 - 1
        self._change = change
        self._variance = np.mean(np.diff(change, 2) ** 2) / 6 if self.moves else 0.0

    def _projected(self, center: float, lenient: bool) -> tuple[Array, Array]:
        """The data and each polynomial's projection, on a few smooth and orthonormal profiles.

        The projection has one part for cos mβ, and in a fan a second one for sin mβ.
        """
        t, width, beam_varies = self._places, len(self._places), self.flickers or lenient
        radius = _WIDER * (1 + lenient) * (1 + abs(center))
        if self.is_inside:  # then the data are known to be zero all over the rest of the disc
            more = round(abs(center) * width)
            first, radius = more * (center < 0), 1 + more / width
            t = (np.arange(width + more) + 0.5) / width * 2 - radius
            probes = np.polynomial.chebyshev.chebvander(t / radius, min(10, width // 2))
            t, radius = t + np.sign(center) * more / width - center, radius - 1 / width
        else:
            waves = np.sin(np.pi / 2 * np.outer(t + 1, np.arange(1, 8 + beam_varies)))
            first, probes, t = 0, waves * np.cos(np.pi / 2 * t)[:, None], t - center
            if beam_varies:  # profiles that sum to zero do not see the beam's brightness
                probes = probes @ scipy.linalg.null_space(probes.sum(axis=0, keepdims=True))
        probes = np.linalg.qr(probes)[0]
        edges, slopes = np.append(t - 1 / width, t[-1] + 1 / width), 1.0
        if source := self._source:  # the distance of each ray from the axis
            edges, radius = (x / np.hypot(1, x / source) for x in (edges, radius))
            slopes = np.diff(edges)[:, None] * width / 2
        # Each column takes the exact integral over its width, so that no mass is lost or made up.
        turns = np.arccos(np.clip(edges / radius, -1, 1))
        sines = turns[:, None] * np.sinc(np.outer(turns / np.pi, np.arange(_DEGREE + 3)))
        columns = np.diff(sines[:, :-2] - sines[:, 2:], axis=0) / slopes
        if source:
            fan = np.exp(1j * np.outer(np.arctan(t / source), np.arange(_DEGREE + 1)))
            turned = probes.T @ (columns[:, _K] * fan[:, _M])
            profiles = np.array([turned.real, turned.imag])
        else:
            profiles = (probes.T @ columns)[None, :, _K]
        # The root gives all polynomials the same norm.
        return self._change @ probes[first : first + width], profiles / np.sqrt(_K + 1)

    @one_blas_thread()
    def fit(self, angles: Array, column: float | None = None, lenient: bool = False) -> Fit:
        """The best fit at these angles, in radians, with the axis wherever that is best.

        An axis at the edge lets a wide sample fit nearly any angles, so `column` can hold it.
        A `lenient` fit allows such a sample to be twice as wide again, and the beam to drift.
        """
        angles, parts = angles[self._kept], range(2 if self._source else 1)
        phases = np.outer(angles, _M) - np.pi / 2 * _SINE
        waves = np.array([np.cos(phases - np.pi / 2 * part) for part in parts])
        waves -= waves.mean(axis=1, keepdims=True)
        overlaps = {(a, b): waves[a].T @ waves[b] for a in parts for b in parts}
        order = np.argsort(angles)

        @functools.cache
        def at(center: float) -> Fit:
            seen, profiles = self._projected(center, lenient)
            terms = [each * (profiles[a].T @ profiles[b]) for (a, b), each in overlaps.items()]
            normal = functools.reduce(np.add, terms)
            normal[np.diag_indices(len(_K))] += _DAMPING * normal.trace() / len(_K) + 1e-300
            pull = sum(np.einsum("rpj,jp->pr", waves[a].T @ seen, profiles[a]) for a in parts)
            image = scipy.linalg.cho_solve(
                scipy.linalg.cho_factor(normal, check_finite=False), pull
            )
            fitted = sum(waves[a] @ (image.T[..., None] * profiles[a].T) for a in parts)
            residual = (seen - fitted)[:, order]
            left, rough = np.sum(residual**2), np.sum(np.diff(residual, axis=1) ** 2) / 2
            # Noise is shared neither by neighbouring columns nor by views. But taking out a
            # flicker spreads that of the rims over all columns.
            total, white = np.sum(seen**2), np.inf if self.flickers else self._variance * seen.size
            signal = total - (noise := min(white, rough, total / 2)) or 1.0
            return Fit((left - noise) / signal, (left - rough) / signal, noise / signal)

        grid = np.linspace(-0.3, 0.3, 5) if self.is_inside else np.linspace(-0.9, 0.9, 9)
        if column is None or self.is_inside:
            start = min(grid, key=lambda center: at(center).misfit)
            around = start + np.array([-1, 1]) * (grid[1] - grid[0])
        else:
            around = (column - self._middle) / self._unit + np.array([-0.05, 0.05])
        options = {"bounds": around, "method": "bounded", "options": {"xatol": 0.002}}
        best = at(scipy.optimize.minimize_scalar(lambda c: at(c).misfit, **options).x)
        return Fit(max(best.misfit, 0.0), max(best.lasting, 0.0), best.noise)


def motions(values: Array, source: float = 0.0) -> list[Motion]:
    """The motion in `values` if they are intensities, and then if they are line integrals.

    A kind of values in which nothing moves is left out.
    """
    if min(values.shape[1:]) < FEWEST:
        return []
    logged = attenuation(values) if np.mean(values > 0) > 0.98 else None  # else air reads 0
    readings = [Motion(each, source) for each in (logged, values) if each is not None]
    if any(motion.flickers and not motion.moves for motion in readings):
        return []  # only the beam's brightness changed
    return [motion for motion in readings if motion.moves]


def either_sense(angles: Array, source: float) -> list[Array]:
    """The angles, and in a fan their negatives. For parallel rays, both fit alike."""
    return [angles, -angles] if source else [angles]


def best_fit(
    readings: list[Motion], choices: list[Array], column: float | None = None, lenient: bool = False
) -> Fit:
    """The best fit of any of the `readings` at any of the `choices` of angles."""
    fits = []
    for angles, motion in itertools.product(choices, readings):
        fits.append(motion.fit(angles, column, lenient))
        if fits[-1].misfit < _SAME / 3:
            break
    return min(fits)
