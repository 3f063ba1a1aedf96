"""The public operators that release 0.1.0 pickled with their private attributes.

Each is built anew by its public constructor, so nothing here depends on how the families are
arranged today.
"""

import math
import pkgutil
from typing import Any

import numpy as np

_LABELS = ("_name", "_dtype", "_dims", "_dimsd", "_clinear", "_forceflat")
# Any other attribute is the user's, or a counter of PyLops, and is kept.
_REBUILT = {
    *_LABELS, "_shape", "_explicit", "ndim", "batch", "_workers", "_working_dtype", "_dtypes",
    "_item_dims", "_item_dimsd", "Op", "_operand", "_factor", "geometry",
    "_backprojection", "_eps", "_interpolation", "_sectors", "_mesh", "rho0", "mesh_shape",
    "nbytes", "_beta", "_padding", "_ramp", "weights", "_n", "_quadrants", "_grid", "_power",
    "_rate", "_axis",
}  # fmt: skip


def restore(op: Any, state: dict[str, Any]) -> None:
    """Turn the blank `op` into the operator that the release stored as `state`."""
    args, kwargs = _arguments(op._public_class.__name__, state)
    op._run_constructor((args, kwargs | options_of(state)), own_attributes(state))
    set_labels(op, state)
    if "weights" in state and not np.array_equal(state["weights"], op.weights):
        op.weights = state["weights"]


def own_attributes(state: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in state.items() if key not in _REBUILT}


def set_labels(op: Any, state: dict[str, Any]) -> None:
    for key in state.keys() & _LABELS:
        setattr(op, key[1:], state[key])


def options_of(state: dict[str, Any]) -> dict[str, Any]:
    return {"dtype": state["_dtype"], "workers": state["_workers"], "batch": state["batch"]}


def _arguments(name: str, state: dict[str, Any]) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The arguments of a public class, apart from the common options."""
    geometry, shape = state.get("geometry"), state["_item_dims"]
    match name:
        case "ADRT":
            return (shape,), {}
        case "ADRTQuadrant":
            return (shape, *state["_quadrants"]), {}
        case "AngleWeights":
            return (geometry,), {}
        case "RampFilter":
            ramp = vars(state["_ramp"])
            return (geometry, ramp["window"], ramp["cutoff"], ramp["lam"]), {}
        case "BSTBackprojection":
            return (geometry, state["_eps"]), {}
        case "RadonTransform":
            return state["_backprojection"]._constructor_call[0], {}  # restored as the case above
        case "DirectBackprojection":
            return (geometry, state["_interpolation"]), {}
        case "PolarBSTBackprojection":
            return (geometry,), {"beta": state["_beta"], "padding": state["_padding"]}
        case "LogPolarBackprojection" if state["_sectors"] is not None:
            return (geometry, state["_sectors"]), {}
        case "LogPolarBackprojection":
            # `tol` was not stored, but the mesh began 16 cells below the radius 3·tol^(2/3).
            mesh = vars(state["_mesh"])
            tol = (math.exp(mesh["rho0"] + 16 * mesh["d_rho"]) / 3) ** 1.5
            return (geometry,), {"tol": float(f"{tol:.12g}")}
        case "FractionalFT":
            return (shape[0], state["_rate"] * shape[0]), {}
        case "PseudopolarWeights" | "SlantStackFilter":
            return (weighted_transform(state),), {}
        case _:  # the pseudopolar FTs and the slant stacks
            return (shape, vars(state["_grid"])["name"]), {}


def weighted_transform(state: dict[str, Any], **options: Any) -> Any:
    """The transform to which weights, which are complex, or a filter belong."""
    grid = vars(state["_grid"])
    name = "PseudopolarFT" if state["_working_dtype"].kind == "c" else "SlantStack"
    cls = pkgutil.resolve_name(f"radonops:{name}{'3D' * (len(grid['shape']) == 3)}")
    return cls(grid["shape"], grid["name"], **options)
