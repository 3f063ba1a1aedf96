"""``radonops compile`` leaves nothing for a first call to compile."""

import subprocess
import sys

import pytest

from radonops import _compile
from radonops._runtime.compiling import kernel_cache, kernel_folders
from radonops.cli import main
from tests.helpers import ROOT

# In a process of its own, so that the kernels hold only what the command has run.
SCRIPT = """
import importlib, pkgutil, sys
import numpy as np
import radonops as ro
from radonops.cli import main

sys.prefix = sys.argv[1]  # the shared cache is in there
assert main(["compile", "--dtype", "float32"]) == 0
for found in pkgutil.walk_packages(ro.__path__, "radonops."):
    if "autodiff" not in found.name and ".torch_" not in found.name and not found.ispkg:
        importlib.import_module(found.name)
modules = [module for name, module in sys.modules.items() if name.startswith("radonops.")]
kernels = {f for m in modules for f in vars(m).values() if type(f).__name__ == "CPUDispatcher"}
before = {f: len(f.signatures) for f in kernels if not f.targetoptions.get("forceinline")}

geometry = ro.ParallelBeam(np.arange(300) * np.pi / 300, 200)
sinogram = ro.phantoms.shepp_logan(200).sinogram(geometry).astype("float32")
ro.fbp(sinogram), ro.fbp(np.stack([sinogram] * 16), window="hann", pad="edge")
ro.solvers.total_variation(ro.RadonTransform(geometry, dtype="float32"), sinogram, 10.0)
ro.ADRT(512, dtype="float32") @ np.ones((512, 512), "float32")
print("missed:", *(f.__name__ for f, n in before.items() if not 0 < n == len(f.signatures)))
"""


@pytest.mark.slow
def test_every_kernel_is_compiled_as_users_will_call_it(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.stderr == ""  # no progress bar in a pipe
    assert result.stdout.splitlines() == ["the kernels are compiled and cached", "missed:"]
    assert len(list(tmp_path.glob("var/cache/radonops/*/*.kernel"))) > 50


def test_it_says_if_only_this_user_gets_the_kernels(monkeypatch, capsys, tmp_path):
    (tmp_path / "file").touch()  # root could write to any folder
    monkeypatch.setattr(kernel_folders, "shared", lambda: tmp_path / "file" / "cache")
    monkeypatch.setattr(_compile, "JOBS", {})
    monkeypatch.setattr(_compile, "_scan_files", lambda: None)
    assert main(["compile"]) == 0
    assert f"for this user only, because {tmp_path}" in capsys.readouterr().out


def test_a_cache_that_cannot_be_written_is_an_error(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(_compile, "JOBS", {"job": lambda _: kernel_cache.unsaved.append(tmp_path)})
    assert main(["compile"]) == 1
    assert f"cannot be written to {tmp_path}; set NUMBA_CACHE_DIR" in capsys.readouterr().err
