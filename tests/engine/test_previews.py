"""Preview tiles: their cover, their order and their accuracy."""

import numpy as np
import pytest
from helpers.environment import shared
from helpers.progressive import moved, progressive_run, task_of
from hypothesis import given
from hypothesis import strategies as st

import mdrgui
from mdrgui_engine.grid.tiling import PreviewObserver, outward, tiles_of
from mdrgui_engine.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore:.*(axes look wrong|seems to be air)")


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(8, 3000))
def test_tiles_cover_a_box_once(shape, cells):
    count = np.zeros([length + 2 for length in shape], int)
    for tile in tiles_of(box := tuple(slice(2, 2 + length) for length in shape), cells):
        count[tile] += 1
        assert 0 < count[tile].size <= 4 * cells
    assert (count[box] == 1).all()
    assert count.sum() == count[box].size


def test_the_order_follows_the_visible_region_as_it_moves():
    observer = PreviewObserver(print, (np.s_[42:43,],))
    order = outward(tiles_of(np.s_[0:100,], 10), observer)
    assert [next(order)[0][0].start for _ in range(3)] == [40, 30, 50]
    observer.visible_region = (np.s_[99:100,],)
    assert [batch[0][0].start for batch in order] == [90, 80, 70, 60, 20, 10, 0]


@pytest.mark.sampled(2)
@pytest.mark.parametrize("model", ["tv", "nlmmse"])
def test_a_preview_of_a_real_brain_is_within_three_per_cent(model):
    task = task_of(mdrgui.load(shared("repeats/canon/dwi.nii.gz")), Settings(0.05, model, tol=1e-2))
    whole, pieces = progressive_run(task, visible_region=(np.s_[0:80, 0:80, 22:23],))
    assert moved(whole, pieces[0].points, whole.finished() & (np.arange(40) == 22)) < 0.03
