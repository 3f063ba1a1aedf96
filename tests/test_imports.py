"""Imports run one way, and only `_runtime` touches pyFFTW, numba and LLVM."""

import ast
import graphlib
import importlib.util

import pytest

from tests.helpers import ROOT

BELOW_FAMILIES = {"_runtime", "core", "solvers"}
# What each folder may import, besides itself.
ALLOWED = {
    "_runtime": {"__version__"},
    "solvers": {"_runtime"},
    "core": {"_runtime", "solvers", "_old_names", "_legacy"},
    "_legacy": {"_runtime", "core"},
    "_autodiff": {"_runtime", "core"},
    "adrt": BELOW_FAMILIES,
    "backprojection": BELOW_FAMILIES | {"_legacy"},
    "pseudopolar": BELOW_FAMILIES,
    "seismic": BELOW_FAMILIES | {"pseudopolar._fft"},
}


def modules(folder):
    """Each file of a folder, with the absolute names of all that it imports."""
    base = ROOT / "radonops" / folder.replace(".", "/")
    for path in base.rglob("*.py"):
        package = ".".join(["radonops", folder, *path.relative_to(base).parts[:-1]]).replace(
            "..", "."
        )
        names = []
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                parent = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package.strip(".")
                )
                names += [f"{parent}.{alias.name}" for alias in node.names]
        yield path, names


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_run_one_way(folder):
    allowed = tuple(f"radonops.{name}." for name in {folder, *ALLOWED[folder]})
    files = list(modules(folder))
    assert files
    for path, names in files:
        for name in names:
            assert not name.startswith("radonops.") or f"{name}.".startswith(allowed), path


def import_graph():
    """The modules that each one makes Python run, wherever in the file the import stands."""
    files = {}
    for path, names in [*modules(""), *modules("solvers")]:
        parts = path.relative_to(ROOT).with_suffix("").parts
        files[".".join(parts).removesuffix(".__init__")] = names
    graph = {name: set() for name in files}
    for module, names in files.items():
        for name in names:
            steps = name.split(".")
            run = [m for k in range(len(steps)) if (m := ".".join(steps[: k + 1])) in files]
            # The packages around a module have begun already, unless it wants one of their names.
            graph[module] |= {m for m in run[:-1] if not f"{module}.".startswith(f"{m}.")}
            graph[module] |= set(run[-1:]) - {module}
    graph["radonops"] = {"radonops._old_names"}  # the rest is lazy, and shown to type checkers only
    return graph


def test_no_imports_run_in_a_circle():
    graph = import_graph()
    assert "radonops._legacy.operators" in graph["radonops.core._pickling"]  # inside a function
    graphlib.TopologicalSorter(graph).prepare()  # its error names the circle


def test_no_folder_of_a_family_is_both_above_and_below_another():
    graph = {}
    for module, imported in import_graph().items():
        if len(parts := module.split(".")) > 2:
            inside = {m.split(".")[2] for m in imported if m.startswith(f"radonops.{parts[1]}.")}
            graph.setdefault(tuple(parts[1:3]), set()).update(
                (parts[1], name) for name in inside - {parts[2]}
            )
    graphlib.TopologicalSorter(graph).prepare()


def test_only_the_runtime_imports_private_names_of_other_libraries():
    for path, names in [*modules(""), *modules("solvers")]:
        foreign = [name for name in names if "._" in name and not name.startswith("radonops.")]
        assert "_runtime" in path.parts or not foreign, path


def test_only_the_runtime_touches_the_compiler_and_fftw():
    for path, names in [*modules(""), *modules("solvers")]:
        if "_runtime" not in path.parts:
            assert not {name.split(".")[0] for name in names} & {"numba", "llvmlite", "pyfftw"}, (
                path
            )


SCAN_PARTS = {
    "_shared": set(),
    "_readers": {"_shared"},
    "_readings": {"_shared", "_readers"},
    "_steps": {"_shared", "_readings", "paganin_filter"},
    "_writers": {"_shared"},
    "_pipeline": {"_shared", "_readers", "_steps", "_writers"},
}


@pytest.mark.parametrize("part", SCAN_PARTS)
def test_only_the_pipeline_joins_readers_steps_and_writers(part):
    files = list(modules(f"scans.{part}"))
    assert files
    for path, names in files:
        inside = {name.split(".")[2] for name in names if name.startswith("radonops.scans.")}
        assert inside <= {part, *SCAN_PARTS[part]}, path
