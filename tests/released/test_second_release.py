"""What release 0.2.0 stored opens whole, and is stored again under public names only."""

import os
import pickle
import zipfile

import pytest
from numpy.testing import assert_array_equal

from radonops.scans import ScanError, open_scan, reconstruct
from tests.helpers import error, private_names
from tests.released import second
from tests.released.operators import applied
from tests.scans.simulated import load

with zipfile.ZipFile(second.FILE) as archive:
    STORED = pickle.loads(archive.read("stored.pickle"))


@pytest.fixture(scope="module")
def fresh():
    return second.operators()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the pickles name their files by relative paths
    return second.unpack(second.FILE, tmp_path)


@pytest.mark.parametrize("name", STORED["operators"])
def test_operators(name, fresh):
    data, expected = STORED["operators"][name]
    loaded = pickle.loads(data)
    for op in (loaded, pickle.loads(pickle.dumps(loaded)), fresh[name]):
        assert error(applied(op), expected) < 1e-5
        assert applied(op).dtype == expected.dtype
        assert (op.dims, op.dimsd) == (loaded.dims, loaded.dimsd)
    assert not private_names(pickle.dumps(fresh[name]), attributes=False)


def test_geometries():
    loaded = pickle.loads(STORED["geometries"])
    assert loaded == second.geometries()
    assert not private_names(pickle.dumps(loaded))


@pytest.mark.parametrize("name", STORED["scans"])
def test_scans(name, folder):
    data, sinograms, lines = STORED["scans"][name]
    loaded = pickle.loads(data)
    again = pickle.dumps(loaded)
    assert not private_names(again)
    for scan in (loaded, pickle.loads(again)):
        assert scan.shape == sinograms.shape
        assert error(scan.sinograms(), sinograms) < 1e-6
        assert scan.describe(survey=False).splitlines()[1:] == lines


def test_a_new_pickle_of_a_scan_is_the_same_scan(tmp_path):
    for k, (name, keywords) in enumerate(second.write_scans(tmp_path).items()):
        scan = open_scan(tmp_path / name, **keywords)
        summary = reconstruct(scan, tmp_path / f"{k}.npy", center=7.5)
        data = pickle.dumps((scan, summary))
        assert not private_names(data)
        loaded, loaded_summary = pickle.loads(data)
        assert (str(loaded), str(loaded_summary)) == (str(scan), str(summary))
        assert_array_equal(loaded.sinograms(), scan.sinograms())
        assert reconstruct(loaded, summary.output, center=7.5, resume=True).resumed == 4


def test_a_scan_loads_without_its_files(folder):
    data = pickle.dumps(open_scan("scan.h5"))
    os.remove("scan.h5")
    for stored in (data, STORED["scans"]["scan.h5"][0]):
        scan = pickle.loads(pickle.dumps(pickle.loads(stored)))
        assert (scan.path.name, scan.shape, len(scan.angles)) == ("scan.h5", (4, 24, 16), 24)
        assert "24 of 4 rows" in scan.describe(survey=False)
        with pytest.raises(ScanError, match=r"scan\.h5"):
            scan.sinograms()


def test_results():
    summary, solution, failure = loaded = pickle.loads(STORED["results"])
    assert "sirt, 3 steps" in str(summary)
    assert (solution.x.round(6).tolist(), solution.converged) == ([0.5, 1], True)
    assert (type(failure), str(failure)) == (ScanError, "bad")
    assert not private_names(pickle.dumps(loaded))


@pytest.mark.parametrize("suffix", second.RUNS)
def test_volumes_and_unfinished_runs(folder, suffix):
    options = {"center": 7.5, "resume": True, **second.RUNS[suffix]}
    whole = reconstruct("scan.h5", f"whole.{suffix}", **options)
    cut = reconstruct("scan.h5", f"cut.{suffix}", **options)
    assert (whole.resumed, cut.resumed) == (4, 2)
    assert error(load(cut.output).astype(float), load(whole.output).astype(float)) < 1e-3
