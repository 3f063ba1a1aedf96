"""What a reconstruction did."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._options import Processing, declared
from ._shared.report import REPAIR_TEXTS
from ._shared.text import table
from ._steps.slices.inversion import SOLVERS

_DONE = {name: each["done"] for name, each in declared(Processing).items() if "done" in each}
_DONE["wide_field"] = "wide field of view"
_PRIVATE = ("_requested", "_decisions", "_advice", "_is_fdk", "_voxel")


@dataclass(frozen=True)
class Summary:
    """What `reconstruct` did. Print it for a report.

    Attributes
    ----------
    output : pathlib.Path
        The path of the volume.
    shape : tuple of int
        (slices, n, n).
    parameters : dict
        The parameters that were used, whether given or chosen, such as ``center`` and ``lam``.
        The output's metadata records the same ones.
    repairs : dict
        The numbers of ``clipped_counts``, ``invalid_values``, ``dead_pixels``, ``blank_frames``,
        ``blank_flats``, ``outlier_flats``, ``outlier_darks``, ``empty_slices``, ``zingers`` and
        ``dead_stripes``. Empty if the output was already complete.
    resumed : int
        The number of slices that an earlier run had written.
    seconds : float
        The time that this run took.
    warnings : list of str
        The reasons why the result may be wrong. A good scan has none.
    scale : dict or None
        For an integer volume, the keys ``intercept`` and ``slope`` convert back: a value is
        ``intercept + slope * stored``. ``clipped_share`` is the share of the voxels that lay
        outside the range.
    geometry
        The geometry that the run used, for `radonops.RadonTransform` and `radonops.fbp`. It maps
        this volume to ``scan.sinograms()``, after `bin_sinograms` if the run was binned. It is a
        `radonops.ParallelBeam3D` or a `radonops.ConeBeam`, or for a scan of one row a
        `radonops.ParallelBeam` or a `radonops.FanBeam`. It is None if each slice had its own
        centre. For an offset detector with parallel rays and no tilt, use a solver, because
        `radonops.fbp` does not blend the opposite views as the run did.
    """

    output: Path
    shape: tuple[int, int, int]
    parameters: dict[str, Any]
    repairs: dict[str, int]
    resumed: int
    seconds: float
    _requested: dict[str, Any] = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    _decisions: list[tuple[str, str]] = field(default_factory=list, repr=False)
    scale: dict[str, float] | None = None
    _advice: str | None = field(default=None, repr=False)
    _is_fdk: bool = field(default=False, repr=False)
    _voxel: tuple[float | None, str | None] = field(default=(None, None), repr=False)
    geometry: Any = field(default=None, repr=False)

    __module__ = "radonops.scans"  # for pickles

    def __getstate__(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(warnings=[], _decisions=[])  # an older pickle may lack them
        vars(self).update({f"_{k}" if f"_{k}" in _PRIVATE else k: v for k, v in state.items()})

    def __str__(self) -> str:
        used, (count, height, width) = self.parameters, self.shape
        center = used["center"]
        axis = f"{center[0]:g} to {center[-1]:g}" if isinstance(center, list) else f"{center:g}"
        method = used["method"]
        if self._is_fdk:
            method = "FDK by the Fourier method" if method == "fourier" else "FDK"
        steps = [method, f"{used['window']} window", f"{used['pad']} padding"]
        if used["method"] in SOLVERS:
            limit = "" if used["method"] == "sirt" else "at most "
            steps[1:2] = [f"{limit}{used['iterations']} steps"] if used["iterations"] else []
        steps += [text for name, text in _DONE.items() if used.get(name)]
        rows = [line for line in self._decisions if line[0] != "center"]
        rows += [("center", f"{axis}, {self._origin('center')}"), ("method", ", ".join(steps))]
        if used["lam"] or self._requested["lam"] is None:
            rows.append(("lam", f"{used['lam']:.6g}, {self._origin('lam')}"))
        rows += [("repaired", f"{n} {REPAIR_TEXTS[name]}") for name, n in self.repairs.items() if n]
        if self.repairs and not any(self.repairs.values()):
            rows.append(("repaired", "nothing: no counts clipped, no dead pixels or NaN"))
        if self.scale:
            limits = "{:.6g} to {:.6g}".format(*used["range"])
            clipped = f"{100 * self.scale['clipped_share']:.3g}% of the voxels clipped"
            rows.append((used["dtype"], f"range {limits}, {self._origin('range')}; {clipped}"))
        if self.resumed:
            rows.append(("resumed", f"{self.resumed} of {count} slices were already written"))
        if self.warnings:
            rows.append(
                ("warnings", f"{len(self.warnings)}, printed above and kept in the metadata")
            )
        size, unit = self._voxel[0], self._voxel[1] or "unit of length"
        if size:
            per = unit if used["pixel_size"] else "detector pixel"
            rows.append(("voxel", f"{size:.6g} {self._voxel[1] or 'units'}; values are per {per}"))
        volume = f"{count} slice(s) of {height} x {width} in {self.seconds:.1f} s"
        rows.append(("output", f"{self.output}: {volume}"))
        return table(rows + ([("note", self._advice)] if self._advice else []))

    def _origin(self, name: str) -> str:
        return "found from the data" if self._requested[name] is None else "as given"
