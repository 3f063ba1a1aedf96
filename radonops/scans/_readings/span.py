"""The range of the angles: finding it if none is stored, and checking it if one is."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._runtime.checks import Array
from .._readers.frames import SAMPLE_ROWS
from .._readers.reader import Contents
from .._shared.consistency import (
    attenuation,
    binned,
    correlation,
    end_to_end,
    finite,
    mirror_sums,
    spread_out,
)
from .fit import FEWEST, VIEWS, Fit, best_fit, either_sense, motions

_ENDS = np.array([0, 1, 3, -4, -2, -1])  # views near the start and near the end of the scan
_PAIRS, _COLUMNS = 8, 192
_LATE = 32  # views of the second half, among which the first one's mirror image is sought
_UNLIKE = 0.02  # two views clearly differ if their correlation is this far below 1
_ALIKE, _UNRELATED = 0.8, 0.3  # correlations of two views
_NO_ANGLES = "no angles are stored"


class Span(NamedTuple):
    """A candidate for evenly spaced angles."""

    degrees: int
    endpoint: bool = False  # whether the last view repeats the first
    axis: float | None = None  # the column about which the views that proposed it mirror each other


class Trial:
    """Some rows of a scan of `count` views, on which candidates for its angles are tried.

    ``read(views)`` gives them as (rows, views, columns). At most `most` views are fitted. See
    `Motion` for `source`. `axis` is the column of the axis, if that is known.
    """

    def __init__(
        self,
        read: Callable[[Array], Array],
        count: int,
        source: float,
        most: int = VIEWS,
        axis: float | None = None,
    ) -> None:
        self._read, self._count, self._source, self._axis = read, count, source, axis
        self._views = end_to_end(count, most)
        values = read(self._views)
        self.motions, self._width = motions(values, source), values.shape[2]
        # Edges that change together may be the ends of the sample, and not the beam.
        self.is_inside = bool(self.motions) and all(
            each.is_inside and not each.flickers for each in self.motions
        )
        self.score = functools.cache(self._score)
        self.is_symmetric = self.is_open = False  # see `_full_turn`

    def fit(self, angles: Array, lenient: bool = False) -> Fit:
        """The fit at these angles, with their signs as they are. See `Motion.fit` for `lenient`."""
        return best_fit(self.motions, [angles[self._views]], self._axis, lenient)

    def angles(self, span: Span) -> Array:
        return np.deg2rad(np.linspace(0, span.degrees, self._count, endpoint=span.endpoint))

    def _score(self, span: Span) -> Fit:
        turns = either_sense(self.angles(span)[self._views], self._source)
        return best_fit(self.motions, turns, span.axis)

    def candidates(self, thorough: bool = True) -> list[Span]:
        """Half a turn, the span that mirror images propose, and the one that fits best.

        A sample that is wider than the field fits too many spans for the best one to count. Spans
        that are neither half a turn nor a whole one are sought if `thorough`.
        """
        spans = [Span(180), *self._full_turn()]
        if not self.motions:
            return spans
        if len(spans) == 1 and not (self.is_open or self.is_symmetric):
            spans += self._fitted_full_turn()
        if thorough and (len(spans) == 1 or not self.score(spans[1]).is_good):
            spans += self._mirrored_span()
        if self.is_inside and not any(self.score(span).is_perfect for span in spans):
            others = [Span(360, self._count % 10 == 1), *map(Span, range(190, 360, 10))]
            best = min(others if thorough else others[:1], key=self.score)
            best = best if best.degrees == 360 else self.nearest_minimum(best.degrees)
            if self.score(best).is_good and all(
                self.score(best).beats(self.score(s)) for s in spans
            ):
                spans.append(best)
        return spans

    def nearest_minimum(self, degrees: int) -> Span:
        """The span that is reached from this one by steps that each improve the fit."""
        for step in 10, 3, 1:
            while True:
                near = [
                    each for each in (degrees, degrees - step, degrees + step) if 90 < each < 360
                ]
                if (best := min(near, key=lambda each: self.score(Span(each)).misfit)) == degrees:
                    break
                degrees = best
        return Span(degrees)

    def likeliest(self, spans: list[Span]) -> Span:
        """The largest of the `spans` that fits as well as any.

        A span that is too short can often be fitted, since it measures no line twice. A wide
        sample always can, so there a longer span loses only if its own fit is hopeless.
        """

        def loses(span: Span) -> bool:
            if not self.motions or len(spans) == 1:
                return False
            fit = self.score(span)
            is_beaten = any(self.score(other).beats(fit) for other in spans)
            return is_beaten and (self.is_inside or fit.is_hopeless)

        return max((span for span in spans if not loses(span)), key=lambda span: span.degrees)

    def _full_turn(self) -> list[Span]:
        """A full turn, if the last view joins the first and the second half mirrors the first.

        It sets `is_open` if the ends clearly differ, and `is_symmetric` if the second half repeats
        the first without a mirror, as in half a turn of a sample with four-fold symmetry.
        """
        if min(count := self._count, self._width) < FEWEST:
            return []
        first = spread_out(count // 2, _PAIRS)
        views, place = np.unique(
            np.r_[first, first + count // 2, _ENDS % count], return_inverse=True
        )
        values, are_open = self._read(views)[:, place], []
        logged = attenuation(values) if (values >= 0).all() else None
        for lines in (binned(each, _COLUMNS) for each in (logged, values) if each is not None):
            moving = lines - lines[:, : 2 * _PAIRS].mean(axis=1, keepdims=True)  # without the beam
            early, late = np.split(moving[:, : 2 * _PAIRS], 2, axis=1)
            start, after, later, earlier, before, end = np.moveaxis(moving[:, 2 * _PAIRS :], 1, 0)
            # Two views that are one step apart show how alike noise lets any two be.
            alike = (correlation(start, after) + correlation(before, end)) / 2
            closes, (mirrored, axis) = correlation(start, end), best_mirror(early, late, 1 / 16)
            # The beam may have faded meanwhile, which leaves the two views' shapes alike.
            shapes = correlation(*(x - x.mean(axis=1, keepdims=True) for x in (start, end)))
            are_open.append(alike > _ALIKE and max(closes, shapes) < _UNRELATED * alike)
            if alike < _UNRELATED or min(closes, mirrored) < _ALIKE * alike:
                continue
            if correlation(early, late) > max(_ALIKE * alike, mirrored - _UNLIKE):
                self.is_symmetric = True
                continue
            # Measured along the sample's motion, a step stands out of the noise.
            motion = later - earlier
            seam, step = np.vdot(start - end, motion), np.vdot(after - before, motion) / 3
            margin = 3 * np.linalg.norm((start - end) * motion)
            # A count such as 361 suggests that the last view repeats the first.
            limit = max(step / 2, margin) if count % 10 == 1 else min(step / 2, step - margin)
            return [Span(360, bool(seam < limit), (axis + 0.5) * -(-self._width // _COLUMNS) - 0.5)]
        self.is_open = all(are_open)
        return []

    def _fitted_full_turn(self) -> list[Span]:
        """A full turn, if it fits. Unlike mirror images, the fit shows that in a fan beam too.

        With the axis near the middle, a full turn measures each line twice, so even a wide sample
        does not fit it by chance. Three quarters of a turn must fit worse, or noise hides it all.
        """
        middle = (self._width - 1) / 2
        is_near = self._axis is not None and abs(self._axis - middle) < middle / 2
        full = Span(360, self._count % 10 == 1, self._axis if is_near else middle)
        fit = self.score(full)
        is_told = fit.is_good and fit.beats(self.score(full._replace(degrees=270)))
        # Half a turn fits any wide sample in a fan beam, although such a scan would be incomplete.
        is_wide_fan = self._source and not self.is_inside
        return [full] if is_told and (is_wide_fan or not self.score(Span(180)).beats(fit)) else []

    def _mirrored_span(self) -> list[Span]:
        """The span in which a view well before the last one mirrors the first, if any does."""

        def misfits(views: Array) -> Array:
            values = self._read(np.r_[0, views])
            logged = attenuation(values) if (values > 0).all() else None
            lines = binned(values if logged is None else logged, _COLUMNS)
            first, *rest = gaussian_filter1d(lines, lines.shape[2] / 64, order=1).swapaxes(0, 1)
            return np.array([1 - best_mirror(first, -view, 1 / 2)[0] for view in rest])

        late = self._count // 2 + end_to_end(self._count - self._count // 2, _LATE)
        if not 0 < (best := int((coarse := misfits(late)).argmin())) < len(late) - 1:
            return []
        near = late[best - 1] + end_to_end(late[best + 1] + 1 - late[best - 1], 9)
        fine = misfits(near)
        if coarse[-1] < 4 * fine.min() + _UNLIKE or fine.min() > 3 * _UNLIKE:
            return []
        span = Span(round(180 * self._count / near[fine.argmin()]))
        return [span] if self.score(span).is_good else []


def best_mirror(first: Array, second: Array, overlap: float) -> tuple[float, float]:
    """The highest correlation of `first` with `second` mirrored, and the column of that mirror.

    At least the share `overlap` of their columns must lie on each other.
    """
    products, energy, count = mirror_sums(first, second)
    enough = (count >= max(4, overlap * first.shape[-1])) & (energy > 0.01 * energy.max())
    correlations = np.where(enough, products / energy, 0)
    return float(correlations.max()), float(correlations.argmax() / 2)


def _sample_trial(contents: Contents, source: float) -> tuple[Trial, list[Span]]:
    """The rows that show the span best, and their candidates for it.

    In a cone beam, only the middle rows are fan beams, so those are tried first.
    """
    stack, height = contents.projections, contents.projections.frame_shape[0]

    def trial_of(rows: Array) -> Trial:
        beam = np.ones(1, np.float32)
        if contents.flats:  # the beam's pattern does not mirror itself
            flat = finite(contents.flats.only(slice(1)).read(rows))
            beam = np.maximum(flat, 0.1 * flat.max()) if flat.max() > 0 else beam
        most = max(stack.affordable(VIEWS, SAMPLE_ROWS), FEWEST)
        return Trial(lambda k: finite(stack.only(k).read(rows)) / beam, len(stack), source, most)

    if source and height > SAMPLE_ROWS:
        level = trial_of(np.arange(SAMPLE_ROWS) + (height - SAMPLE_ROWS) // 2)
        if level.motions and level.score(level.likeliest(spans := level.candidates())).is_good:
            return level, spans
    trial = trial_of(spread_out(height, SAMPLE_ROWS))
    return trial, trial.candidates()


def assumed_angles(contents: Contents, endpoint: bool, source: float) -> tuple[Array, bool]:
    """Evenly spaced angles for a scan that stores none, and whether they exceed half a turn.

    See `Motion` for `source`. What an earlier call put in the report is replaced.
    """
    report = contents.report
    report.withdraw(_NO_ANGLES)
    trial, spans = _sample_trial(contents, source)
    span, doubt = trial.likeliest(spans), None
    if span.degrees not in (180, 360):
        doubt = (
            f"the data show a span of about {span.degrees} degrees, which was taken; "
            "give the exact `angles`"
        )
    elif span.degrees == 180 and (trial.is_symmetric or (len(spans) > 1 and not trial.is_inside)):
        doubt = (
            "the views repeat themselves, as they do in a full turn or for a symmetric sample; "
            "took half a turn, so give `angles='0:360'` or 0:180"
        )
    elif span.degrees == 180 and trial.is_inside and Fit(0, 0).explains(half := trial.score(span)):
        # The evidence is too weak to overrule half a turn, which is by far the most common span.
        other = min(map(trial.nearest_minimum, (130, 180)), key=trial.score)
        if (fit := trial.score(other)).is_perfect and fit.explains(half):
            name = "less" if other.degrees < 180 else "more"
            doubt = (
                f"{name} than half a turn fits better: {fit.against(half)}. The data do not show "
                f"how much {name}, so half a turn was taken; give `angles`"
            )
    if doubt:
        report.warn(f"{_NO_ANGLES}, and {doubt}")
    if span.degrees in (180, 360):
        span = span._replace(endpoint=span.endpoint or endpoint)
    report.note(
        f"{_NO_ANGLES}: took 0 to {span.degrees} degrees, the end "
        f"{'included' if span.endpoint else 'excluded'}; otherwise give `angles`"
    )
    return trial.angles(span), span.degrees != 180


def doubt_about_span(trial: Trial, angles: Array, fit: Fit) -> str | None:
    """A warning if another span is likelier than that of `angles`, which have this `fit`."""
    steps = np.diff(angles)
    if np.ptp(steps) >= 0.5 * (step := abs(steps.mean())):  # the angles are not evenly spaced
        return None
    degrees = np.rad2deg(np.ptp(angles) + step)
    is_full = abs(degrees - 360) < 2 * np.rad2deg(step)
    # A full turn measures each line twice, so even a slight misfit counts, unless it is jitter.
    is_sound = fit.is_good and (not is_full or Fit(fit.lasting, 0).is_perfect)
    if is_full and trial.is_inside and is_sound:  # no candidate is larger
        return None
    span = trial.likeliest(trial.candidates(thorough=not is_sound))
    if abs(degrees - span.degrees) < max(2 * np.rad2deg(step), 5):
        return None
    other = trial.score(span)
    if other.is_good and other.beats(fit) and (trial.is_inside or span.degrees == 360):
        reason = f"{span.degrees} fit better: {other.against(fit)}"
    elif span.degrees == 360 and degrees < 300 and not fit.beats(other):
        reason = f"a full turn, which measures each line twice, fits as well ({other} and {fit})"
    elif trial.is_open and is_full:
        reason = "the last view does not join the first"
    else:
        return None
    return (
        f"the angles span {degrees:.4g} degrees, but {reason}; "
        f"check `angles`, and try `angles='0:{span.degrees}'`"
    )
