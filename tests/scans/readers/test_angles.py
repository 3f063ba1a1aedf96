import io
import json
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from radonops.scans import ScanError, open_scan
from tests.scans.simulated import DEGREES, VIEWS, exchange

HALVES = np.arange(24) * 7.5
WHOLE = np.arange(24) * 7


@pytest.fixture
def degrees_in(tmp_path):
    """The angles that a scan of 24 views takes from a file with these bytes."""
    np.save(tmp_path / "a.npy", np.ones((24, 9)))

    def read(content, **options):
        (path := tmp_path / "angles.txt").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return np.rad2deg(open_scan(tmp_path / "a.npy", angles=path, **options).angles)

    return read


def lines(form, values=HALVES, comma=False):
    numbers = (f"{x:g}".replace(".", "," if comma else ".") for x in values)
    return "".join(form.format(i=i, x=x) + "\n" for i, x in enumerate(numbers))


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def xlsx(values):
    cells = ['<c t="s"><v>0</v></c>', *(f"<c><v>{x}</v></c>" for x in values)]
    rows = "".join(f"<row>{cell}</row>" for cell in cells)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/sharedStrings.xml", '<sst xmlns="x"><si><t>angle</t></si></sst>')
        archive.writestr("xl/worksheets/sheet1.xml", f'<worksheet xmlns="x">{rows}</worksheet>')
    return file.getvalue()


LISTS = {
    "plain": lines("{x}"),
    "byte-order mark": lines("{x}").encode("utf-8-sig"),
    "utf-16": lines("{x}\r").encode("utf-16"),
    "utf-16 without a mark": lines("{x}").encode("utf-16-be"),
    "code page": ("Winkel (°)\n" + lines("{x}°")).encode("cp1252"),
    "old mac": lines("{x}").replace("\n", "\r"),
    "title, header and blank lines": "Scan 12 of 2024\n\nangle\n" + lines("{x}\n"),
    "comments": "# 24 views\n" + lines("{x}  # ok"),
    "index and comma": "index,angle\n" + lines("{i},{x}"),
    "index and no header": lines("{i},{x}"),
    "index and spaces": lines("  {i}   {x}"),
    "quoted": lines('"{i}","{x}"'),
    "decimal commas": lines("{x}", comma=True),
    "decimal commas under a header": "Winkel, Grad\n" + lines("{x}", comma=True),
    "decimal commas and semicolons": "Nr;Winkel\n" + lines("{i};{x}", comma=True),
    "decimal commas and tabs": lines("{i}\t{x}", comma=True),
    "decimal commas and spaces": lines("{i} {x}", comma=True),
    "decimal commas, quoted": lines('{i},"{x}"', comma=True),
    "log": "file,time,theta [deg]\n" + lines("p_{i}.tif,{i}.37,{x}"),
    "one line": str(HALVES.tolist()),
    "printed by NumPy": str(HALVES),
    "its repr": "theta = " + repr(HALVES.astype("f4")),
    "a printed column": str(HALVES[:, None]),
    "a list of NumPy's scalars": str(list(HALVES)),
    "a tuple": str(tuple(HALVES.tolist())),
    "MATLAB": "angles = [" + "; ".join(map(str, HALVES)) + "];",
    "JSON": json.dumps({"scan": 7, "unit": "deg", "roi": [0, 9], "angles": HALVES.tolist()}),
    "JSON records": json.dumps([{"n": i, "theta": x} for i, x in enumerate(HALVES)], indent=1),
    "JSON by file": json.dumps({f"p{i}.tif": x for i, x in enumerate(HALVES)}),
    "YAML": "angles:\n" + lines("  - {x}"),
    "ten to a line": "\n".join(" ".join(map(str, HALVES[k : k + 10])) for k in (0, 10, 20)),
    "in rows": "index," + ",".join(map(str, range(24))) + "\nangle," + ",".join(map(str, HALVES)),
    "keys and values": lines("theta_{i}={x}"),
    "colons": lines("{i}: {x} deg"),
    "Markdown": "| n | angle |\n|---|---:|\n" + lines("| {i} | {x} |"),
    "a row of units": "time,theta,current\ns,deg,mA\n" + lines("{i}.3,{x},2{i}"),
    "a footer": lines("{x}") + "END OF SCAN\n",
    "a total": lines("p{i},{x}") + "Total,2070\n",
    "printed by pandas": lines("{i}   {x}") + "Name: theta, Length: 24, dtype: float64\n",
    "a repeated header": "angle\n" + lines("{x}").replace("\n90\n", "\nangle\n90\n"),
    "their number first": "24\n" + lines("{x}"),
    "both units": "deg,rad\n" + "".join(f"{x},{np.deg2rad(x)}\n" for x in HALVES),
    "set and measured": "theta_set,theta_rbv\n" + "".join(f"{x + 0.01},{x}\n" for x in HALVES),
    "times and no header": lines("{i}.37 {x}"),
    "npz": npz(theta=HALVES, center=3.5),
    "xlsx": xlsx(HALVES),
    "radians": "".join(f"{x:.18e}\n" for x in np.deg2rad(HALVES)),
}


@pytest.mark.parametrize("name", LISTS)
def test_lists_as_people_save_them(degrees_in, name):
    assert_allclose(degrees_in(LISTS[name]), HALVES, atol=1e-12)


def test_two_whole_numbers_or_one_with_a_comma(degrees_in):
    assert_allclose(degrees_in(lines("{i},{x}", WHOLE)), WHOLE)
    assert_allclose(degrees_in(lines("{x},5", WHOLE)), WHOLE + 0.5)
    assert_allclose(degrees_in(lines("{i},0"), angle_unit="degrees"), np.arange(24))
    with pytest.raises(ScanError, match="decimal comma, or an index"):
        degrees_in(lines("{i},{x}", WHOLE**2 % 181))


def test_negative_angles(degrees_in):
    text = lines("{x}", HALVES - 90)
    for form in (r"−\1", r"(\1)", r"\1-"):
        assert_allclose(degrees_in(re.sub(r"-(.*)", form, text)), HALVES - 90)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no numbers"),
        (lines("{x}").replace("\n15\n", "\n1S\n"), "line 3 is '1S'"),
        ("NaN\n" + lines("{x}"), "line 1 is 'NaN'"),
        (lines("{x}") + "180\n", "24 projections but 25 angles"),
        (lines("{x} {i}.3 1{x}"), "3 columns"),
        ("index,angle\n" + lines("{i},"), "'angle' holds no numbers"),
        (b"PK\3\4" + bytes(range(200)), "not a text file"),
    ],
)
def test_faulty_lists(degrees_in, content, cause):
    with pytest.raises(ScanError, match=cause):
        degrees_in(content)


@pytest.mark.parametrize(
    ("theta", "unit"),
    [
        (DEGREES, None),
        (DEGREES.astype(">i2"), np.bytes_("deg")),
        (np.deg2rad(DEGREES), None),
        (np.deg2rad(DEGREES), "rad"),
        (None, None),
    ],
)
def test_stored_angles(tmp_path, theta, unit):
    opened = open_scan(exchange(tmp_path / "a.h5", theta=theta, unit=unit))
    assert_allclose(opened.angles, np.deg2rad(DEGREES))
    assert ("note" in str(opened)) == (unit is None)


@pytest.mark.parametrize(
    ("theta", "unit"), [(DEGREES, "rad"), (np.deg2rad(DEGREES), "degrees"), (DEGREES / 14, None)]
)
def test_doubtful_unit_needs_the_flag(tmp_path, theta, unit):
    path = exchange(tmp_path / "a.h5", theta=theta, unit=unit)
    with pytest.raises(ScanError, match="`angle_unit`"):
        open_scan(path)
    assert_allclose(open_scan(path, angle_unit="radians").angles, theta)


def test_ranges_and_arrays(scan):
    assert_allclose(open_scan(scan, angles="-90:90").angles, np.deg2rad(DEGREES - 90))
    closed = open_scan(scan, angles="360:0", endpoint=True).angles
    assert_allclose(closed, np.linspace(2 * np.pi, 0, VIEWS), atol=1e-12)
    with pytest.raises(ScanError, match="look like degrees"):
        open_scan(scan, angles=DEGREES)
    with pytest.raises(ValueError, match="looks like radians"):
        open_scan(scan, angles="0:3.1416")
    with pytest.raises(ValueError, match="`endpoint` applies only"):
        open_scan(scan, endpoint=True)
