"""What the flat correction tells the user, from the sample rows: its findings, and its doubts."""

import numpy as np

from ...._runtime.checks import Array
from ..._shared.consistency import binned, finite, rms, spread_out
from ..._shared.facts import Facts
from ..._shared.indices import runs
from ..._shared.recipe import Recipe
from ..._shared.report import Repairs, Report
from ..._shared.text import some
from .fields import coarse

_CEILINGS = {(2**bits - 1) << shift for bits in (8, 10, 12, 14, 16) for shift in (0, 16 - bits)}
_WIDEST_GAP = 5.0  # degrees over which views are interpolated without a warning


def note_findings(facts: Facts, recipe: Recipe, found: Repairs, rows: int, report: Report) -> None:
    if recipe.flat_split:
        report.note(
            f"the flats from number {recipe.flat_split} on match the end of the scan, so each "
            "projection's flat is interpolated between the earlier and the later flats"
        )
    if facts.flat_gain != 1 and recipe.open_beam is None:
        report.note(f"scaled the flats by {facts.flat_gain:.4g}, the ratio of the exposure times")
    for role, frames in (
        ("flats that are unlike the others", found.outlier_flats),
        ("darks that are unlike the others", found.outlier_darks),
        ("flats without beam", found.blank_flats),
    ):
        if frames:
            report.note(f"dropped {len(frames)} {role}: {some(list(map(str, sorted(frames))))}")
    if found.dead_pixels:
        report.note(
            f"{found.dead_pixels} pixel(s) in {rows} sample row(s) are dead, stuck or unlit"
        )


def check_saturation(projections: Array, flats: Array, report: Report) -> None:
    """Warn if the flats or the projections are clipped in columns that the sample passes."""
    views = finite(projections[:, spread_out(projections.shape[1], 32)])
    live = (np.ptp(views, axis=1) > 0)[:, None]
    for name, frames in (("flats", finite(flats)), ("projections", views)):
        values = frames[np.broadcast_to(live, frames.shape)]
        if not values.size or (share := np.mean(values == (top := values.max()))) < 0.02:
            continue
        # A ceiling that is no power of two shows as one value that stands out of the noise.
        noisy = name == "flats" and np.mean(np.ptp(frames, axis=1) > 0) > 0.05
        below = np.unique(values[values < top], return_counts=True)[1][-10:]
        piled_up = noisy and len(below) == 10 and share * values.size > 20 * below.max()
        if top in _CEILINGS or piled_up:
            report.warn(
                f"{share:.0%} of the pixels of the {name} are saturated at {top:g}, so the "
                "attenuation is wrong there; if you have unsaturated flats, give them with `flats`"
            )
            return


def check_series(flats: Array, series: list[slice], report: Report) -> None:
    """Warn if series of flats differ by more than a beam does."""
    lines = coarse(flats)
    means = [np.median(lines[part], axis=0) for part in series]
    shapes = [mean / mean.mean() for mean in means if mean.mean() > 0.1 * lines.mean(axis=1).max()]
    if any(rms(shape - shapes[0]) > 0.25 for shape in shapes):
        report.warn(
            "the series of flats differ strongly, as if the sample was in the beam during one of "
            "them; give only the good flats with `flats`"
        )


def check_darks(
    projections: Array, flats: Array | None, dark: Array | None, report: Report
) -> None:
    """Warn of darks that are too bright, or of an offset that no darks remove."""
    profiles = finite(projections[:, spread_out(projections.shape[1], 32)])
    if dark is not None:
        above = binned(profiles - finite(dark)[:, None], 32)
        noise = np.median(np.abs(np.diff(above, axis=1))) if above.shape[1] > 1 else 0
        if np.mean(above < -0.03 * np.abs(above).max() - 2 * noise) > 0.02:
            report.warn(
                "the darks are brighter than the projections, so light probably fell on them; "
                "check `darks`"
            )
    elif flats is not None:
        flat = np.median(finite(flats).mean(axis=1), axis=0)
        beam, rim = np.percentile(flat, 95), max(4, len(flat) // 32)
        for edge in (flat[:rim], flat[-rim:]):
            level = np.abs(flat - edge.mean()) < 0.02 * beam  # a shadow is even, unlike a tail
            if 0.03 * beam < edge.mean() < 0.3 * beam and level.sum() > 0.8 * np.sum(
                flat < beam / 2
            ):
                report.warn(
                    f"columns without beam read {edge.mean():.3g}, which is "
                    f"{edge.mean() / beam:.0%} of the open beam, and there are no darks to remove "
                    "this background; give `darks`"
                )
                return


def check_bad_views(bad: list[int], angles: Array, report: Report) -> None:
    """Note the views that are interpolated, and warn if they leave a gap or may be flats."""
    if not bad:
        return
    spans = [
        f"{s.start}" + f" to {s.stop - 1}" * (s.stop > s.start + 1) for _, s in runs(np.array(bad))
    ]
    report.note(f"{len(bad)} view(s) are blank or blocked, and are interpolated: {some(spans)}")
    order = np.argsort(angles, kind="stable")
    gaps = [order[run] for _, run in runs(np.flatnonzero(np.isin(order, bad)))]
    widest = np.rad2deg(max(np.ptp(angles[gap]) for gap in gaps))
    if {0, 1} <= set(bad) or {len(angles) - 2, len(angles) - 1} <= set(bad):
        report.warn(
            f"frames at an end of the scan show no beam or no sample ({some(spans)}); if they are "
            "darks or flats, move them out of the series, and give them with `darks` and `flats`"
        )
    elif widest > _WIDEST_GAP:
        report.warn(
            f"the views over {widest:.3g} degrees are blank or blocked, and were interpolated; "
            "edges that run along those rays are blurred, and no option can restore them"
        )


def check_brightness(integrals: Array, open_beam: float | None, report: Report) -> None:
    """Warn if the beam is not that of the flats. `integrals` is (rows, views, some columns)."""
    if min(integrals.shape[1:]) < 8:
        return
    # A change of the beam moves all rays of a view together, and a turn of the sample does not.
    jumps = []
    for view in np.flatnonzero(np.abs(np.diff(integrals.mean(axis=(0, 2)))) > 0.2):
        step = integrals[:, view + 1] - integrals[:, view]
        if abs(shift := np.median(step)) > max(0.25, np.percentile(np.abs(step - shift), 75)):
            jumps.append(abs(shift))
    noise = np.median(np.abs(np.diff(integrals[:, spread_out(integrals.shape[1], 32)], axis=2)))
    blocks = binned(binned(integrals, 16).transpose(0, 2, 1), 16)
    bright = blocks < -0.15 - 4 * noise * np.sqrt(16 / max(16, integrals.shape[2]))
    if jumps:
        report.warn(
            f"the beam's brightness jumps by up to {-np.expm1(-max(jumps)):.0%} from one view to "
            "the next; give `flux=True` to correct that"
        )
    elif bright.mean() > 0.03 and open_beam is None:
        report.warn(
            f"the projections are up to {np.exp(-blocks.min()):.2g} times as bright as the flats, "
            "so the flats may have had the sample in them, or a weaker beam; check `flats`, or "
            "give `flux=True`"
        )
