"""What release 0.3.0 stored opens whole, and is stored again under public names only."""

import pickle
import zipfile

import pytest
from numpy.testing import assert_allclose

from radonops.scans import reconstruct
from tests.helpers import error, private_names
from tests.released import second, third
from tests.released.operators import applied
from tests.scans.simulated import load, metadata

with zipfile.ZipFile(third.FILE) as archive:
    STORED = pickle.loads(archive.read("stored.pickle"))


@pytest.fixture(scope="module")
def fresh():
    return third.operators()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the pickles name their files by relative paths
    return second.unpack(third.FILE, tmp_path)


def test_geometries():
    loaded, fresh = pickle.loads(STORED["geometries"]), third.geometries()
    assert loaded == fresh
    assert list(map(repr, loaded.values())) == list(map(repr, fresh.values()))
    assert not private_names(pickle.dumps(loaded))


@pytest.mark.parametrize("name", STORED["operators"])
def test_operators(name, fresh):
    data, expected = STORED["operators"][name]
    loaded = pickle.loads(data)
    for op in (loaded, pickle.loads(pickle.dumps(loaded)), fresh[name]):
        assert error(applied(op), expected) < 1e-5
        assert applied(op).dtype == expected.dtype
    assert not private_names(pickle.dumps(loaded), attributes=False)


@pytest.mark.parametrize("name", STORED["terms"])
def test_priors_and_misfits(name):
    data, (*values, minimiser) = STORED["terms"][name]
    for pair in pickle.loads(data), pickle.loads(pickle.dumps(pickle.loads(data))):
        *found, x = third.evaluated(*pair)
        assert_allclose(found, values, rtol=1e-3)
        assert error(x, minimiser) < 1e-3


def test_a_solution():
    solution = pickle.loads(STORED["solution"])
    assert (solution.x.shape, solution.lam, solution.converged) == ((30,), 0.5, True)
    assert solution.reason == "came within 1% of the minimiser"


@pytest.mark.parametrize("name", STORED["scans"])
def test_a_scanners_scan_keeps_its_cone(name, folder):
    data, sinograms = STORED["scans"][name]
    again = pickle.dumps(pickle.loads(data))
    assert not private_names(again)
    for scan in pickle.loads(data), pickle.loads(again):
        assert error(scan.sinograms(), sinograms) < 1e-6
        summary = reconstruct(scan, "new.tif", center=11.8, overwrite=True)
        assert error(load(summary.output), load(folder / "whole-nikon.tif")) < 1e-3


def test_summaries():
    loaded = pickle.loads(STORED["summaries"])
    again = pickle.dumps(loaded)
    assert not private_names(again)
    for summaries in loaded, pickle.loads(again):
        nikon = summaries["nikon.tif"]
        assert (nikon.shape, nikon.parameters["center"]) == ((8, 24, 24), 11.8)
        assert "FDK, " in str(nikon)
        assert "100 um; values are per detector pixel" in str(nikon)
        assert "tgv" in str(summaries["tgv.npy"])


@pytest.mark.parametrize("name", third.RUNS)
def test_volumes_and_unfinished_runs(folder, name):
    scan, options = third.RUNS[name]
    facts = metadata(folder / f"whole-{name}")
    whole = reconstruct(scan, f"whole-{name}", resume=True, **options)
    cut = reconstruct(scan, f"cut-{name}", resume=True, **options)
    assert (whole.resumed, cut.resumed) == (8, 4)
    # An iterative method's slices are within 1% of the minimiser in each release.
    assert error(load(cut.output), load(whole.output)) < (0.02 if "lam" in options else 1e-3)
    assert facts["parameters"].items() <= metadata(cut.output)["parameters"].items()
