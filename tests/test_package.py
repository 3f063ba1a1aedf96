"""What the package exports, what it imports, and what a wheel holds."""

import importlib
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

import radonops
from radonops.core import Operator
from tests.helpers import ROOT, examples

FAMILIES = ("adrt", "backprojection", "pseudopolar", "seismic")
EXTRAS = ["h5py", "tifffile", "matplotlib", "algotom", "pyproximal", "dask", "distributed"]
EXTRAS += ["pooch", "PIL", "mrcfile", "zarr"]
PEERS = ["adrt", "ppftpy", "ducc0", "skimage"]


def python(*arguments, **options):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_top_level_exports_every_family():
    names = [name for f in FAMILIES for name in getattr(radonops, f).__all__]
    names += ["PaganinFilter", "clear_caches", "portable"]
    assert sorted(radonops.__all__) == sorted(set(names))
    assert all(getattr(radonops, name).__name__ == name for name in names)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_operator_is_in_the_contract_tests(family):
    contract = importlib.import_module(f"tests.{family}.test_contract").TestContract
    exported = (getattr(radonops, name) for name in getattr(radonops, family).__all__)
    operators = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, Operator)}
    assert all(kind._public_class is kind for kind in operators)
    operators = {kind for kind in operators if kind.__module__.startswith(f"radonops.{family}.")}
    assert operators <= {type(make()) for make in contract.operators}


@pytest.mark.slow
def test_operators_work_without_the_extras_and_the_rest_names_its_extra():
    script = f"""
import sys
sys.modules.update(dict.fromkeys({EXTRAS + PEERS}))  # importing these now fails
{examples(ROOT / "README.md")[0]}
from radonops import *
from radonops import plotting, solvers
g = ParallelBeam([0, 1], 8)
for op in ADRT(8), PseudopolarFT(8), LogPolarBackprojection(g), PolarBSTBackprojection(g):
    solvers.dottest(op)
solvers.total_variation(SlantStack(8), np.ones(SlantStack(8).dimsd), 1)
try:
    plotting.show_image(image)
except ImportError as error:
    print(error)
"""
    assert 'pip install ".[scan]"' in python("-c", script, cwd=ROOT)


def install(tmp_path, hook):
    """Build a wheel from a copy of the source, with this hook of setuptools, and unpack it."""
    source, site = tmp_path / "source", tmp_path / "site"
    ignore = shutil.ignore_patterns("__pycache__")
    for name in ("radonops", "solvers"):
        shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=ignore)
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-c", f"from setuptools import build_meta; build_meta.{hook}('..')", cwd=source)
    zipfile.ZipFile(*tmp_path.glob("*.whl")).extractall(site)
    return site


@pytest.mark.slow
def test_an_editable_install_is_not_hidden_by_what_an_earlier_release_left(tmp_path):
    site = install(tmp_path, "build_editable")
    (site / "radonops/__pycache__").mkdir(parents=True)
    (site / "radonops/__pycache__/old.kernel").touch()
    code = f"import site; site.addsitedir({str(site)!r}); import radonops; print(radonops.__file__)"
    found = python("-I", "-S", "-c", code, cwd=tmp_path)
    assert found.strip() == str(tmp_path / "source/radonops/__init__.py")


@pytest.mark.slow
def test_a_wheel_claims_one_name_and_ignores_a_users_solvers(tmp_path):
    site = install(tmp_path, "build_wheel")

    def files(root):
        return {path.relative_to(root) for path in (root / "radonops").glob("*/**/*.py")}

    assert {path.name.split("-")[0] for path in site.iterdir()} == {"radonops"}
    assert files(site) == files(ROOT)
    assert (site / "radonops/py.typed").exists()
    (tmp_path / "solvers.py").write_text("raise SystemExit(1)")
    code = "from radonops import solvers; print(solvers.__file__)"
    found = python("-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert found.startswith(str(site))


@pytest.mark.slow
def test_a_clone_without_symbolic_links_finds_the_solvers(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__", "solvers")
    for name in ("radonops", "solvers"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=ignore)
    (tmp_path / "radonops/solvers").write_text("../solvers")  # what Git writes for the link
    code = "from radonops import SlantStack, solvers; print(solvers.__file__)"
    assert python("-c", code, cwd=tmp_path).strip() == str(tmp_path / "solvers/__init__.py")
