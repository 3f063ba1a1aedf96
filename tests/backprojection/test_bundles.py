"""Slices that share their gridding weights still get exactly the result that each gets alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radonops import FilteredBackprojection, ParallelBeam, RadonTransform, fbp
from radonops.backprojection._shared.plans import BUNDLE, each_part

GEOMETRIES = [
    ParallelBeam(np.arange(75) * np.pi / 75, 200, center=97.3, image_shape=(150, 171)),
    ParallelBeam(np.linspace(1, 2, 9), 41, pixel_size=0.7, detector_spacing=0.5),
]


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(
    ("kind", "options"),
    [(RadonTransform, {"dtype": "float64"}), (FilteredBackprojection, {"dtype": "float32"})],
)
def test_a_slice_does_not_depend_on_its_neighbours(rng, geometry, kind, options):
    options = options | ({} if kind is RadonTransform else {"pad": "edge"})
    single, batched = kind(geometry, **options), kind(geometry, batch=9, workers=1, **options)
    for one, many in (single, batched), (single.H, batched.H):
        stack = rng.normal(size=many.dims).astype(many.dtype)
        stack[[0, 2]], stack[7] = np.nan, np.inf
        result = many @ stack
        for i in 1, 3, 4, 5, 6, 8:
            assert_array_equal(result[i], one @ stack[i])


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_fbp_of_a_stack_in_any_layout(rng, workers, capsys):
    projections = rng.normal(size=(75, 27, 200)).astype("float32")
    expected = np.array([fbp(projections[:, i], GEOMETRIES[0]) for i in range(27)])
    for rows in slice(None), slice(None, None, -1), slice(1, None, 2):
        stack = projections.transpose(1, 0, 2)[rows]
        assert_array_equal(
            fbp(stack, GEOMETRIES[0], workers=workers, progress=True), expected[rows]
        )
        assert capsys.readouterr().err.endswith("100%\n")


def test_fbp_names_a_bad_value_inside_a_bundle():
    stack = np.ones((8, 20, 32), "float32")
    stack[6, 3, 5] = np.nan
    with pytest.raises(ValueError, match="slice 6"):
        fbp(stack, workers=1)


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_the_parts_cover_a_stack_once(workers):
    plan = type("Plan", (), {"bundles": True})
    for count in range(1, 50):
        seen = []
        items = np.arange(count)
        each_part(plan, lambda i, _, s=seen, n=items: s.append(n[i]), count, 100, workers)
        assert sorted(np.hstack(seen)) == list(range(count))
        assert {part.size for part in seen} <= {1, BUNDLE}
        assert count < BUNDLE * workers or any(part.size == BUNDLE for part in seen)
