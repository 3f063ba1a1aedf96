"""The measured data sets, and their download from a server on this machine."""

import functools
import hashlib
import http.server
import threading

import numpy as np
import pooch
import pytest

from radonops import FanBeam, datasets, fbp

CONTENT = b"a small data set"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves one file, which `datasets` knows as small.bin; the cache starts empty."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            self.server.requests += 1

    served = tmp_path / "served/owner/commit/small.bin"
    served.parent.mkdir(parents=True)
    served.write_bytes(CONTENT)
    handler = functools.partial(Handler, directory=tmp_path / "served")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        server.requests, server.served = 0, served
        server.cached = tmp_path / "cache/radonops/data/small.bin"
        entry = "owner/commit", hashlib.sha256(CONTENT).hexdigest()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(datasets, "_FILES", {"small.bin": entry})
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache" / name)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("RADONOPS_TEST_DATA", str(tmp_path))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_file_is_downloaded_once_and_again_if_its_copy_is_damaged(server):
    assert datasets._fetch("small.bin") == datasets._fetch("small.bin") == server.cached
    assert (server.cached.read_bytes(), server.requests) == (CONTENT, 1)
    server.cached.write_bytes(b"damaged")
    assert datasets._fetch("small.bin").read_bytes() == CONTENT


def test_a_wrong_download_is_not_kept(server):
    server.served.write_bytes(b"something else")
    with pytest.raises(OSError, match="SHA-256 is wrong"):
        datasets._fetch("small.bin")
    assert not list(server.cached.parent.iterdir())


def test_the_named_folder_comes_first_and_is_checked(server, tmp_path):
    (tmp_path / "small.bin").write_bytes(CONTENT)
    assert datasets._fetch("small.bin") == tmp_path / "small.bin"
    (tmp_path / "small.bin").write_bytes(b"damaged")
    with pytest.raises(OSError, match=r"small\.bin is damaged"):
        datasets._fetch("small.bin")
    assert server.requests == 0


def test_offline_it_says_what_to_fetch_and_where_to_put_it(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="could not download") as caught:
        datasets._fetch("small.bin")
    assert f"{datasets._HOST}/owner/commit/small.bin" in str(caught.value)
    assert str(server.cached) in str(caught.value)
    server.cached.write_bytes(CONTENT)
    assert datasets._fetch("small.bin") == server.cached


@pytest.mark.parametrize("load", [datasets.tooth, datasets.neutron])
def test_a_parallel_scan_is_sharpest_at_its_centre(data, load):
    scan = load()
    assert (scan.path.parent, scan.sinogram.dtype) == (data, np.float32)
    assert scan.sinogram.shape == scan.geometry.sinogram_shape
    centers = scan.geometry.center + np.array([-3, 0, 3])
    images = fbp([scan.sinogram] * 3, scan.geometry.angles, center=centers, window="hann")
    # A wrong centre draws negative arcs in half a turn, and blurs a full turn.
    sharpness = np.minimum(images, 0) if load is datasets.tooth else images**2
    assert np.argmax(sharpness.sum(axis=(1, 2))) == 1


def test_the_walnut(data):
    walnut = datasets.walnut()
    assert isinstance(walnut.geometry, FanBeam)
    assert walnut.sinogram.shape == walnut.geometry.sinogram_shape == (120, 328)
    assert walnut.geometry.image_shape == (328, 328)
    assert "CC BY 4.0" in walnut.credit


def test_the_marine_gather(data):
    gather = datasets.marine_gather()
    assert gather.traces.shape == (len(gather.offsets), len(gather.times)) == (60, 1000)
    assert gather.times[1] == 0.004


def test_the_gulf_gather(data):
    gather = datasets.gulf_gather()
    assert gather.traces.shape == (len(gather.offsets), len(gather.times)) == (92, 1751)
    assert gather.offsets[[0, -1]].tolist() == [-68, -15993]
    last = np.frombuffer(gather.path.read_bytes()[-4 * 1751 :], ">f4")
    np.testing.assert_array_equal(gather.traces[-1], last)
