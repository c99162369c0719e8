"""Brushes, the lasso and interpolation between slices."""

import numpy as np
import pytest
from helpers.tensors import random_spd
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline

import mdrgui
from mdrgui.document.document import Document
from mdrgui.document.editing import painting, shapes

pytestmark = pytest.mark.filterwarnings("ignore:.*(was filled in|have no known neighbour)")


@given(st.integers(0, 9999))
def test_a_brush_and_a_lasso_cover_the_same_cells_within_the_slice_and_across_its_edge(seed):
    rng, cells = np.random.default_rng(seed), np.argwhere(np.ones((14, 9)))
    points, radius, spacing = rng.uniform(-12, 24, (4, 2)), rng.uniform(0.5, 6), rng.uniform(1, 3, 2)
    line = np.linspace(*points[:2], 4000)
    apart = np.linalg.norm((cells[:, None] - line) * spacing / spacing.min(), axis=-1).min(1)
    covered, clear = shapes.near_line((14, 9), *points[:2], radius, spacing), abs(apart - radius) > 0.01
    assert np.array_equal(covered.ravel()[clear], apart[clear] < radius)
    assert np.array_equal(shapes.lasso((14, 9), points).ravel(), Outline(points).contains_points(cells))


def test_the_ball_brush_is_round_in_millimetres_and_one_undo_step():
    values = random_spd((15, 15, 9))
    values[:, :, 5] = 0
    document = Document.of(mdrgui.Image(values, affine=np.diag([1.0, 1, 2, 1])))
    for _ in range(2):
        painting.draw_ball(document, "inpaint", (7, 7), (7, 7), 4.5, add=True)
    x, y, z = np.indices((15, 15, 9))
    assert np.array_equal(
        document.masks.inpaint, ((x - 7) ** 2 + (y - 7) ** 2 + 4 * (z - 4) ** 2 < 4.5**2) & (z != 5)
    )
    document.undo()
    assert not document.masks.inpaint.any()


@pytest.mark.parametrize(("centre", "radius"), [((8, 8), 7), ((22, 20), 3)])
def test_a_mask_is_interpolated_between_painted_slices(centre, radius):
    document, (x, y) = Document.of(mdrgui.Image(random_spd((28, 28, 7)))), np.indices((28, 28))
    with pytest.raises(mdrgui.InputError, match="paint two slices"):
        painting.interpolate(document, "inpaint")
    mask = np.zeros((28, 28, 7), bool)
    mask[..., 1], mask[..., 5] = np.hypot(x - 8, y - 8) <= 3, np.hypot(x - centre[0], y - centre[1]) <= radius
    document.set_mask("inpaint", mask)
    painting.interpolate(document, "inpaint")
    found = document.masks.inpaint
    halfway = np.hypot(x - (8 + centre[0]) / 2, y - (8 + centre[1]) / 2) <= (3 + radius) / 2
    assert (found[..., 3] ^ halfway).sum() <= 0.15 * halfway.sum()
    assert found.any((0, 1)).tolist() == [False, True, True, True, True, True, False]
