"""The examples of the README, the manual and the tutorials run, and the manual builds."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
import scipy.ndimage

import radonops
from tests.helpers import ROOT, error, examples
from tests.scans.simulated import exchange, frames, integrals

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The libraries that `dev` does not install, and why.
OPTIONAL = {"astra": "it brings CUDA libraries", "jax": "it is large", "torch": "it is large"}
NOTEBOOKS = sorted(ROOT.glob("tutorials/*.ipynb"))


def skip_without_its_data(code, request):
    """Code that loads measured data runs only where it need not download them."""
    if re.search(r"\bdatasets\b|RADONOPS_TEST_DATA", code):
        data = request.getfixturevalue("data")
        if '"cylinder"' in code and not (data / "cylinder").is_dir():
            pytest.skip("RADONOPS_TEST_DATA lacks the folder cylinder")


def needs(code):
    """The library that a block needs beyond the `dev` extra, or "" for none."""
    return "".join(set(re.findall(rf"import ({'|'.join(OPTIONAL)})\b", code)))


def run(page, library=""):
    """Run a page's blocks in order: those that need no optional library, and those of `library`."""
    if library:
        pytest.importorskip(library, reason=f"`dev` omits {library}, as {OPTIONAL[library]}")
    names = {"__name__": "example"}
    for code in examples(page):
        if needs(code) in ("", library):
            exec(compile(code, str(page), "exec"), names)
    return names


@pytest.mark.parametrize(
    ("page", "library"),
    [
        pytest.param(page, library, id=f"{page.name} {library}".strip())
        for page in PAGES
        if page.stem != "clusters"  # see test_dask.py and test_mpi.py, which start its processes
        for library in sorted(set(map(needs, examples(page))))
    ],
)
def test_examples_run(page, library, request, tmp_path, monkeypatch):
    skip_without_its_data(code := "".join(examples(page)), request)
    monkeypatch.chdir(tmp_path)
    if "scan.nxs" in code:
        exchange(tmp_path / "scan.nxs", frames(integrals().repeat(34, axis=0)))
    assert len(run(page, library)) > 3


def test_the_conversion_of_a_fan_beam_from_astra():
    page = run(ROOT / "docs/geometry.md", "astra")
    assert error(page["our_fan"], page["their_fan"]) < 0.015


def test_the_conversion_from_tomopy():
    page = run(ROOT / "docs/geometry.md")
    image, theta, center = page["image"], page["angles"][:, None, None], 66.0
    # Ray d passes d − center + ½ from the middle; at θ = 0 it runs along the image's first axis.
    offset, along = np.arange(128)[:, None] - center + 0.5, np.arange(-64.0, 64)
    rows = 63.5 + along * np.cos(theta) - offset * np.sin(theta)
    columns = 63.5 + along * np.sin(theta) + offset * np.cos(theta)
    tomo = scipy.ndimage.map_coordinates(image, [rows, columns]).sum(-1)[:, None]
    assert np.abs(page["from_tomopy"](tomo, theta.ravel(), center)[0] - image).max() < 1e-2


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.get("outputs", []))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS[1:], ids=lambda path: path.stem)
def test_tutorials_run_and_draw_their_pictures(path, tmp_path, monkeypatch, request):
    """They run in this process, since a Jupyter kernel for each would spend seconds on imports."""
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    skip_without_its_data("\n".join(cell.source for cell in cells), request)
    for module in notebook.metadata.get("requires", []):
        pytest.importorskip(module, reason=f"{module} is not installed")
    monkeypatch.chdir(tmp_path)
    names, drawn = {"__name__": "tutorial"}, []
    with plt.rc_context():
        plt.close("all")
        for cell in cells:  # a cell may name smaller sizes for this test
            exec(compile(cell.metadata.get("in_tests", cell.source), str(path), "exec"), names)
            drawn.append(len([plt.figure(number).canvas.draw() for number in plt.get_fignums()]))
            plt.close("all")
    assert drawn == [pictures(cell) for cell in cells]
    assert any(drawn)


@pytest.mark.slow
def test_the_first_tutorial_runs_in_jupyter(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOKS[0], 4)
    stored = sum(map(pictures, notebook.cells))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert sum(map(pictures, notebook.cells)) == stored > 0


@pytest.mark.slow
def test_the_manual_builds_without_warnings_and_lists_every_public_name(tmp_path):
    tmp_path /= "html"  # the notebooks' pictures are unpacked beside it
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    gallery = Path(tmp_path, "tutorials.html").read_text()
    for stem in (path.stem for path in NOTEBOOKS):
        assert f'<img src="_static/thumbnails/{stem}.png"' in gallery
        assert Path(tmp_path, f"_static/thumbnails/{stem}.png").is_file()
        assert "<img " in Path(tmp_path, f"notebooks/{stem}.html").read_text()
    reference = Path(tmp_path, "api.html").read_text()
    assert "SlantStack.inverse" in reference
    for module in radonops._MODULES:
        for name in getattr(radonops, module).__all__:
            if (module, name) == ("pseudopolar", "TauP"):  # an old path of `radonops.seismic.TauP`
                continue
            assert re.search(f'id="(module-)?radonops.{module}.{name}"', reference), name


def test_the_readme_links_to_every_page():
    links = set(re.findall(r"\]\((docs/[^)#]+)", PAGES[0].read_text()))
    assert all((ROOT / link).exists() for link in links)
    assert links >= {f"docs/{page.name}" for page in PAGES[1:] if page.stem != "index"}
