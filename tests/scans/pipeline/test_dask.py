import os
import socket
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal

from radonops.scans import ScanError, reconstruct
from radonops.scans._pipeline import executors, memory_plan
from radonops.scans._pipeline.slab_stages import SlabStages
from tests.helpers import ROOT, examples
from tests.scans.simulated import EVERY_STEP, exchange, frames, integrals, load, refusal, run

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def local(tmp_path, monkeypatch):
    """A compressed scan of ten slabs, and its local run. From then on only workers may work."""
    monkeypatch.setattr(memory_plan, "_SLAB_SLICES", 2)
    monkeypatch.setattr(memory_plan, "_MOST_SLICES", 2)
    parts = frames(integrals(20))
    parts[0][3, :, 30] = 0
    scan = exchange(tmp_path / "a.h5", parts, chunks=(1, 20, 64), compression="gzip")
    summary = reconstruct(scan, tmp_path / "local.tif")
    for stage in ("read", "compute", "write"):
        monkeypatch.delattr(SlabStages, stage)
    return scan, summary


@pytest.mark.parametrize("name", ["out.tif", "out.h5", "out.zarr", "out.mrc", "out.npy", "out"])
def test_same_values_as_the_local_run(client, local, tmp_path, name):
    scan, expected = local
    summary = reconstruct(scan, tmp_path / name, client=client)
    assert_array_equal(load(summary.output), load(expected.output))
    assert summary.repairs == expected.repairs


def test_integers_as_in_the_local_run(client, tmp_path, monkeypatch):
    monkeypatch.setattr(memory_plan, "_SLAB_SLICES", 2)
    monkeypatch.setattr(memory_plan, "_MOST_SLICES", 2)
    scan = exchange(tmp_path / "a.h5", frames(integrals(10)))
    for k, limits in enumerate([None, (0, 0.05)]):
        options = {"dtype": "uint8", "range": limits}
        here = reconstruct(scan, tmp_path / f"here{k}.mrc", **options)
        there = reconstruct(scan, tmp_path / f"there{k}.mrc", client=client, **options)
        assert here.output.read_bytes() == there.output.read_bytes()


def test_same_values_with_every_step(client, tmp_path):
    scan, options = exchange(tmp_path / "a.h5", frames(integrals(20))), EVERY_STEP | {"bin": 2}
    options |= {"method": "sirt", "iterations": 3}
    expected = reconstruct(scan, tmp_path / "local.tif", **options)
    summary = reconstruct(scan, tmp_path / "out.tif", client=client, **options)
    assert_array_equal(load(summary.output), load(expected.output))
    assert summary.repairs == expected.repairs


def test_scheduler_flag(client, local, tmp_path, capsys):
    scan, expected = local
    run(capsys, "recon", scan, "-o", tmp_path / "out.h5", "--scheduler", client.scheduler.address)
    assert_array_equal(load(tmp_path / "out.h5"), load(expected.output))


def test_error_on_a_worker_names_the_file(client, tmp_path):
    import h5py

    scan = exchange(
        tmp_path / "a.h5", frames(integrals(20)), chunks=(90, 1, 64), compression="gzip"
    )
    with h5py.File(scan, "a") as file:
        file["exchange/data"].id.write_direct_chunk((0, 19, 0), b"not deflated")
    with pytest.raises(ScanError, match=r"a\.h5: cannot be read"):
        reconstruct(scan, tmp_path / "out.tif", client=client)
    assert not (tmp_path / "out.tif").exists()


def test_a_worker_is_killed_while_it_writes(client, local, tmp_path):
    scan, expected = local
    marker = tmp_path / "killed"

    def arm():
        write = SlabStages.write

        def die_once(job, slab, images):
            if slab.start == 8 and not marker.exists():
                marker.touch()
                write(job, slab, images + 1)
                os.kill(os.getpid(), 9)
            write(job, slab, images)

        SlabStages.write = die_once

    client.run(arm)
    summary = reconstruct(scan, tmp_path / "out.tif", client=client)
    assert marker.exists()
    assert_array_equal(load(summary.output), load(expected.output))
    assert summary.repairs == expected.repairs


def test_no_scheduler(scan, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # holds a port, and never listens
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        message = refusal(capsys, "recon", scan, "-o", tmp_path / "o.tif", "--scheduler", address)
    assert f"{address}: no Dask scheduler answers" in message


def test_a_cone_beam_that_leans(client, tmp_path):
    scan = exchange(tmp_path / "a.h5", frames(integrals(40)))
    options = {"source_distance": 900, "pixel_size": 1, "roll": 1, "rings": True, "center": 33.25}
    here = reconstruct(scan, tmp_path / "a.npy", **options)
    there = reconstruct(scan, tmp_path / "b.npy", client=client, **options)
    assert_array_equal(load(there.output), load(here.output))


@pytest.mark.slow
def test_the_manuals_example(tmp_path):
    scan = exchange(tmp_path / "scan.nxs")
    (tmp_path / "run.py").write_text(examples(ROOT / "docs/clusters.md")[0], encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "run.py"], cwd=tmp_path, env=environment, check=True)
    assert_array_equal(
        load(tmp_path / "volume.h5"), load(reconstruct(scan, tmp_path / "a.h5").output)
    )
