"""A little of everything that may differ between systems. `.ci/platforms` runs it on several."""

import errno
import io
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import radonops as ro
from radonops import _startup, phantoms, solvers
from radonops._runtime.disk import files
from radonops.cli import main
from radonops.scans import ScanError, reconstruct
from radonops.scans._pipeline import memory_plan
from tests.helpers import error
from tests.scans.simulated import (
    CENTER,
    OUTPUTS,
    STALLING,
    exchange,
    load,
    metadata,
    refusal,
    run,
    volume,
)

GEOMETRY = ro.ParallelBeam(np.arange(96) * np.pi / 96, 64)
BLOBS = phantoms.Gaussians([(1, 5, -3, 4), (2, -9, 8, 3)])


@pytest.fixture
def scan(tmp_path):
    return exchange(tmp_path / "größe 試料.h5", compression="gzip")


def test_a_stack_and_its_inverses_match_the_closed_form():
    image, sinogram = BLOBS.image(64).astype("f4"), BLOBS.sinogram(GEOMETRY).astype("f4")
    R = ro.RadonTransform(GEOMETRY, dtype="float32")
    assert error(R @ image, sinogram) < 1e-3
    assert error(ro.fbp(np.stack([sinogram] * 5)), np.stack([image] * 5)) < 1e-3
    assert error(solvers.total_variation(R, sinogram, 0.01).x, image) < 0.02


def test_the_discrete_transforms(rng):
    image = rng.integers(0, 100, (16, 16)).astype(float)
    quadrant = ro.ADRTQuadrant(16)
    assert_array_equal(quadrant.inverse(quadrant @ image), image)
    S = ro.SlantStack(16)
    assert error(solvers.invert(S, S @ image).x, image) < 1e-5


def test_a_size_beyond_the_memory_is_refused():
    with pytest.raises(MemoryError, match="this machine has"):
        ro.ADRT(2**20)


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_whole_scan_replaces_an_earlier_volume(scan, tmp_path, capsys, name):
    output = tmp_path / "détail" / name
    run(capsys, "recon", scan, "-o", output, "--center", 33, "--slices", ":2")
    run(capsys, "recon", scan, "-o", output, "--overwrite")
    assert metadata(output)["parameters"]["center"] == pytest.approx(CENTER, abs=0.05)
    assert error(load(output), volume()) < 0.01
    assert os.listdir(output.parent) == [name]


def test_a_second_run_is_refused_and_a_killed_one_resumes(scan, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(memory_plan, "_MOST_SLICES", 3)  # other slabs than the killed run's
    expected = load(reconstruct(scan, tmp_path / "whole.tif").output)
    arguments = ["recon", scan, "-o", output := tmp_path / "out.tif", "--workers", "1"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", STALLING, *arguments], **pipes) as child:
        assert b"stalled" in map(bytes.strip, child.stdout), child.stderr.read()
        assert "another run is writing" in refusal(capsys, *arguments, "--overwrite")
        child.kill()
    assert not output.exists()
    assert "4 of 6 slices were already written" in run(capsys, *arguments, "--resume")
    assert_array_equal(load(output), expected)
    assert not list(tmp_path.glob("*.partial"))


def test_a_lock_holds_against_its_own_process_too(tmp_path):
    with files.lock(tmp_path / "lock") as first, files.lock(tmp_path / "lock") as second:
        assert (first, second) == (True, False)
    with files.lock(tmp_path / "lock") as third:
        assert third


def test_a_file_system_without_locks_is_named_once(scan, tmp_path, monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.lock_descriptor", refuse)
    monkeypatch.setattr("radonops.scans._pipeline.partial._without_locks", set())
    for name in "a.npy", "b.npy":
        assert reconstruct(scan, tmp_path / name, center=33, slices=slice(2)).output.exists()
    assert capsys.readouterr().err.count("has no locks") == 1


def test_no_work_is_lost_if_a_viewer_holds_the_old_volume(scan, tmp_path, monkeypatch):
    reconstruct(scan, output := tmp_path / "out.tif", center=33, slices=slice(2))
    replace, refusals = os.replace, []

    def as_on_windows(source, target):
        if target == output.resolve() and len(refusals) < 3:
            refusals.append(target)
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(files, "_PAUSES", (0,))
    with pytest.raises(ScanError, match="Access is denied"):
        reconstruct(scan, output, overwrite=True)
    assert len(load(output)) == 2
    assert reconstruct(scan, output, overwrite=True, resume=True).resumed == 6
    assert error(load(output), volume()) < 0.01


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252"])
def test_a_console_that_is_not_utf8(scan, tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    commands = [[name, "--help"] for name in ("demo", "info", "recon", "compile")]
    commands += [["info", scan], ["recon", scan, "-o", tmp_path / "λ.npy", "--lam", "auto"]]
    assert [main(arguments) for arguments in commands] == [0] * 6


def test_reading_ahead_is_silent_on_macos(scan, monkeypatch, capfd):
    offsets = []

    def sendfile(out_fd, in_fd, offset, count):
        offsets.append(offset)  # macOS would refuse None here with a TypeError
        raise OSError(errno.ENOTSOCK, "Socket operation on non-socket")

    monkeypatch.setattr(os, "sendfile", sendfile, raising=False)
    monkeypatch.setattr(threading.Thread, "start", threading.Thread.run)  # so an error gets here
    _startup.read_ahead(scan)
    assert offsets == [0]
    assert capfd.readouterr() == ("", "")


def test_an_operator_works_in_a_spawned_process(tmp_path):
    (script := tmp_path / "script.py").write_text("""
import multiprocessing, operator, numpy as np, radonops
if __name__ == "__main__":
    A = radonops.ADRTQuadrant(16)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(operator.matmul, (A, np.ones(A.dims))).sum())
""")
    result = subprocess.run([sys.executable, script], input="", capture_output=True, text=True)
    assert (result.stdout.strip(), result.stderr) == ("4096.0", "")  # 16 slopes × 16² pixels
