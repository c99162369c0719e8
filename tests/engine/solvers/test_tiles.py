"""Solving a large image in tiles."""

import numpy as np
import pytest
from helpers.environment import thorough
from helpers.pictures import load_picture, stripes

import mdrgui
from mdrgui.document.state.task import Task
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.grid.tiling import PreviewObserver
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import tiles


@pytest.mark.parametrize(("alpha", "shape"), [(0.5, (70, 60)), thorough(20, (44, 36))])
def test_tiles_reach_the_minimiser_of_the_whole(alpha, shape, monkeypatch):
    data = stripes(shape, 30, 25)
    data[:14, :20] = 0
    hole = np.zeros(data.shape, bool)
    hole[33:38, 28:33] = True
    image = load_picture(data)
    plain = mdrgui.restore(image, alpha, inpaint=hole)
    monkeypatch.setattr(tiles, "is_large", lambda pixels: True)
    monkeypatch.setattr(tiles, "TILE_CELLS", data.size // 3)
    tiled = mdrgui.restore(image, alpha, inpaint=hole)
    assert (tiled.converged, tiled.energy) == (True, pytest.approx(plain.energy, rel=2e-6))
    task = Task(image, Settings(alpha), inpaint=hole)
    problem = task.problem()
    watched = list(
        Run(problem, task.settings, observer=PreviewObserver(lambda piece: None, (np.s_[5:6, 30:31],)))
    )
    assert len(watched) == tiled.iterations
    np.testing.assert_array_equal(problem.image(watched[-1].points), tiled.values)
    assert Energy(alpha).value(problem, watched[-1].points) == pytest.approx(tiled.energy, rel=1e-9)
