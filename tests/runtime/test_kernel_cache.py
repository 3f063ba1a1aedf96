"""Kernels on disk are reused, but never those of another source or another processor."""

import gc
import importlib
import io
import itertools
import os
import subprocess
import sys
import types
from pathlib import Path

import numba
import pytest

from radonops._runtime.compiling import compiler, kernel_cache, kernel_folders
from tests.helpers import ROOT

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2\n",
    "helper": """
from radonops._runtime.compiling.jit import inline
from .constants import FACTOR
@inline
def scale(x):
    return FACTOR * x
""",
    "main": """
from radonops._runtime.compiling.jit import kernel
from .helper import scale
@kernel
def compute(x):
    return scale(x) + 1
""",
}


class Package:
    """A package with one kernel, whose helper and constant are in other modules."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def unload(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]
        kernel_cache.source_digest.cache_clear()
        kernel_cache._read.cache_clear()
        kernel_folders.mark_as_used.cache_clear()

    def run(self, x=10):
        """The result in what is like a new process, and whether the code came from the disk."""
        self.unload()
        compute = importlib.import_module("sample.main").compute
        return compute(x), bool(compute.stats.cache_hits)

    def stored(self, place="user"):
        return list((self.folder.parent / place).rglob("*.kernel"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    package = Package(tmp_path / "sample")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python misses an edit within a second
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("RADONOPS_CACHE_DIR", str(tmp_path / "user"))
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "environment"))
    yield package
    kernel_folders.filling.clear()
    package.unload()


def python(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)


def test_each_signature_is_compiled_once(package):
    assert [package.run(10), package.run(0.25)] == [(21, False), (1.5, False)]
    assert [package.run(10), package.run(0.25)] == [(21, True), (1.5, True)]


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [("helper", "* x", "+ x", 13), ("constants", "2", "3", 31)],
)
def test_a_change_in_another_module_compiles_again(package, module, old, new, expected):
    assert package.run() == (21, False)
    (package.folder / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert [package.run(), package.run()] == [(expected, False), (expected, True)]
    assert len(package.stored()) == 1  # the stale code is deleted


def test_another_processor_gets_its_own_file(package):
    assert package.run() == (21, False)
    (ours,) = package.stored()
    code = "from sample.main import compute; print(compute(10), len(compute.stats.cache_hits))"
    other = python(code, NUMBA_CPU_NAME="generic", PYTHONPATH=str(package.folder.parent))
    assert other.stdout.split() == ["21", "0"], other.stderr
    assert len(set(package.stored()) - {ours}) == 1
    assert package.run() == (21, True)


def test_a_damaged_file_is_replaced(package):
    package.run()
    (path,) = package.stored()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert [package.run(), package.run()] == [(21, False), (21, True)]


def test_nothing_is_written_into_the_package_or_its_environment(package):
    package.run()
    assert (len(package.stored()), len(package.stored(""))) == (1, 1)


def test_only_the_versions_that_were_used_last_are_kept(package, monkeypatch):
    def run(version, time):
        monkeypatch.setattr(kernel_folders, "_VERSION", version)
        was_cached = package.run()[1]
        for path in package.stored():  # the test is quicker than some file systems' clocks
            if path.parent.stat().st_mtime > 1e6:
                os.utime(path.parent, (time, time))
        return was_cached

    monkeypatch.setattr(kernel_folders, "_VERSIONS_KEPT", 3)
    cached = [run(version, time) for time, version in enumerate("abcadeab")]
    assert cached == [False, False, False, True, False, False, True, False]
    folders = kernel_folders.to_write()[0].parent.iterdir()
    assert sorted(folder.name for folder in folders) == ["a", "b", "e"]


def test_a_file_that_is_not_ours_is_never_deleted(package, monkeypatch):
    (notes := kernel_folders.to_write()[0].with_name("mine") / "notes").parent.mkdir(parents=True)
    notes.touch()
    monkeypatch.setattr(kernel_folders, "_VERSIONS_KEPT", 1)
    package.run()
    assert notes.exists()


@pytest.mark.parametrize("chosen", [False, True])
@pytest.mark.parametrize("was_cached", [False, True])
def test_an_administrators_cache_serves_every_user(
    package, tmp_path, monkeypatch, chosen, was_cached
):
    monkeypatch.setenv("RADONOPS_CACHE_DIR", str(tmp_path / "administrator"))
    if was_cached:  # in the administrator's own folder
        package.run()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen") * chosen)
    kernel_folders.filling.set()
    assert package.run() == (21, was_cached)
    assert len(package.stored("chosen" if chosen else "environment")) == 1
    kernel_folders.filling.clear()
    monkeypatch.setenv("RADONOPS_CACHE_DIR", str(tmp_path / "user"))
    write_bytes = Path.write_bytes

    def write_at_home_only(path, content):  # root would ignore a folder's permissions
        if tmp_path / "user" not in path.parents:
            raise PermissionError(path)
        write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_at_home_only)
    assert package.run() == (21, True)
    assert [package.run(0.25), package.run(0.25)] == [(1.5, False), (1.5, True)]
    assert len(package.stored()) == 1


@pytest.mark.parametrize("name", ["CompileResult", "dumps"])
def test_kernels_work_if_numba_changes_how_it_stores_them(package, monkeypatch, name):
    monkeypatch.setattr(kernel_cache, name, None)
    assert [package.run(), package.run()] == [(21, False), (21, False)]


def test_kernels_work_without_the_compilers_shortcuts(package, monkeypatch):
    monkeypatch.setattr(compiler, "_NEWEST_KNOWN", (0, 0))
    assert [package.run(), package.run()] == [(21, False), (21, True)]


@pytest.mark.parametrize("collecting", [False, True])
def test_compiling_leaves_the_garbage_collector_as_it_was(package, collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert (package.run(), gc.isenabled()) == ((21, False), collecting)
    finally:
        gc.enable()


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "seconds", "lines"),
    [(Terminal, 3, 1), (Notebook, 3, 1), (io.StringIO, 3, 0), (Terminal, 0.001, 0)],
)
def test_a_long_compilation_says_so_once(package, monkeypatch, stream, seconds, lines):
    clock = itertools.count(step=seconds)
    monkeypatch.setattr(compiler, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(compiler, "notice", compiler._Notice())
    monkeypatch.setattr(sys, "stderr", stream())
    package.run(10), package.run(0.25)
    assert [line[:19] for line in sys.stderr.getvalue().splitlines()] == [
        "radonops: compiling"
    ] * lines


def test_disabling_the_compiler_is_refused_in_one_sentence():
    result = python("import radonops._runtime.compiling.jit", NUMBA_DISABLE_JIT="1")
    message = result.stderr.splitlines()[-1]
    assert message.startswith("ImportError: radonops cannot run with NUMBA_DISABLE_JIT set")
    assert message.endswith("unset that variable")
