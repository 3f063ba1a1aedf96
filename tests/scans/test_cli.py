import ast
import inspect
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radonops._options import Processing, Reading, Running, declared
from radonops.cli import main
from radonops.scans import ScanError, open_scan, reconstruct
from tests.helpers import ROOT
from tests.scans.simulated import load, metadata, refusal, run


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "radonops", "recon", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--center" in done.stdout
    assert "numpy" not in done.stderr


def test_flags_match_the_library(scan, tmp_path, capsys):
    flags = "--angles -90:88 --endpoint --slices -4:-1 --center 33:34 --window hann --lam 2"
    flags += " --pad edge --rings --pixel-size 0.5 --memory 0.5GB --workers 1 --preview"
    printed = run(capsys, "recon", scan, "-o", tmp_path / "a.tif", *flags.split())
    summary = reconstruct(
        open_scan(scan, angles="-90:88", endpoint=True),
        tmp_path / "b.tif",
        slices=slice(2, 5),
        center=np.linspace(33, 34, 6),
        window="hann",
        lam=2,
        pad="edge",
        rings=True,
        pixel_size=0.5,
    )
    assert_array_equal(load(tmp_path / "a.tif"), load(summary.output))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "33.4 to 33.8, as given" in printed


def test_info(scan, capsys):
    printed = run(capsys, "info", scan)
    for fact in ("Data Exchange", "90 of 6 rows x 64 columns, uint16", "0 to 178 degrees"):
        assert fact in printed


def test_progress_on_a_terminal(scan, tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    assert main(["recon", str(scan), "-o", str(tmp_path / "a.tif")]) == 0
    assert "0/6 [00:00<?, ?slice/s]" in sys.stderr.getvalue()


@pytest.mark.parametrize(
    "line", ["", "recon a.h5", "recon a.h5 -o b --slices 1-4", "recon a.h5 -o b --lam much"]
)
def test_wrong_usage(capsys, line):
    assert main(line.split()) == 2
    assert "usage: radonops" in capsys.readouterr().err


def test_names_cannot_break_the_line(tmp_path, capsys):
    assert r"a\nb\x1b.h5: no such file" in refusal(capsys, "info", tmp_path / "a\nb\x1b.h5")


def test_missing_extra(scan, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "radonops[scan]" in refusal(capsys, "info", scan)


def test_the_command_leaves_out_slow_imports(scan, tmp_path):
    script = (
        "import sys; from radonops.__main__ import run; assert run() == 0;"
        "print({'torch', 'jax', 'dask', 'scipy.stats', 'numba.cuda'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", script, "recon", scan, "-o", tmp_path / "a.tif"]
    printed = subprocess.check_output(line, text=True, cwd=ROOT)
    assert printed.splitlines()[-1] == "set()"


def test_main_leaves_its_callers_process_alone(scan, tmp_path):
    script = """
import atexit, gc, sys
from radonops.cli import main
sys.stdout.reconfigure(encoding="ascii", errors="strict")
state = lambda: (gc.get_freeze_count(), gc.isenabled(), sys.stdout.errors, sys.stderr.errors)
before, register = state(), atexit.register
atexit.register = lambda f, *a, **k: sys.exit(1) if f is gc.freeze else register(f, *a, **k)
assert main() == 0
assert state() == before
import pylops.utils.deps
assert pylops.utils.deps.numba_enabled
assert not any(type(m).__name__ == "_Deferred" for m in sys.modules.values())
assert not any(type(finder).__module__.startswith("radonops") for finder in sys.meta_path)
assert "radonops._legacy" not in sys.modules
"""
    line = [sys.executable, "-c", script, "recon", scan, "-o", tmp_path / "é.tif"]
    assert r"\xe9.tif" in subprocess.check_output(line, text=True, cwd=ROOT)


def test_each_option_is_a_keyword_with_its_declared_default():
    for function, kinds in (open_scan, [Reading]), (reconstruct, [Processing, Running]):
        parameters = inspect.signature(function).parameters.values()
        keywords = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
        keywords.pop("progress", None)
        assert keywords == {name: each["default"] for name, each in declared(*kinds).items()}


def test_a_message_names_the_flag_or_the_keyword(scan, tmp_path, capsys):
    flags = "recon", scan, "-o", tmp_path / "a.tif"
    assert "--iterations needs --method tv," in refusal(capsys, *flags, "--iterations", 3)
    with pytest.raises(ValueError, match="`iterations` needs `method='tv'`,"):
        reconstruct(scan, tmp_path / "a.tif", iterations=3)
    assert main([*map(str, flags), "--dtype", "uint8", "--range", "0:255"]) == 0
    (stored,) = metadata(tmp_path / "a.tif")["warnings"]
    assert "a narrower `range`" in stored  # whoever resumes the run reads it in their own words
    assert capsys.readouterr().err == f"warning: {stored.replace('`range`', '--range')}\n"
    with pytest.raises(ScanError, match="give `overwrite=True`"):
        reconstruct(scan, tmp_path / "a.tif")


def test_the_library_names_no_flag_and_quotes_only_options():
    options = declared(Reading, Processing, Running)
    for path in (ROOT / "radonops/scans").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                assert not re.search(r"(?<!-)--([a-z]|$)", str(node.value)), path
                quoted = re.findall(r"(?:^|[ (])`(\w+)", str(node.value))
                assert set(quoted) <= set(options), path


def test_reconstruct_takes_the_keywords_of_open_scan(scan, tmp_path):
    direct = reconstruct(scan, tmp_path / "a.npy", angles="90:270", center=33)
    opened = open_scan(scan, angles="90:270")
    assert_array_equal(
        load(direct.output), load(reconstruct(opened, tmp_path / "b.npy", center=33).output)
    )
    with pytest.raises(TypeError, match="give it to open_scan"):
        reconstruct(opened, tmp_path / "c.npy", angles="0:180")
    with pytest.raises(TypeError, match="unexpected keyword argument 'centre'"):
        reconstruct(scan, tmp_path / "c.npy", centre=33)
