"""The histogram of orientations."""

import csv
from pathlib import Path

import numpy as np
import pytest

from mdrgui.document.analysis.orientations import save_orientations
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Task
from mdrgui.image import image_from_array
from mdrgui_engine.settings import Settings
from mdrgui_engine.tensors.measures import Measures


def test_the_histogram_is_weighted_by_coherence():
    turn = np.array([[np.cos(a := np.radians(30)), -np.sin(a)], [np.sin(a), np.cos(a)]])
    tensors = np.array([[turn @ np.diag([9.0, 1]) @ turn.T, np.diag([2.0, 3])]])
    assert Measures(tensors).orientation().round().tolist() == [[30, 90]]
    save_orientations(solve(Task(image_from_array(tensors, "spd"), Settings(0))), Path("a.csv"))
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    shares = {int(row["orientation_degrees"]): float(row["result"]) for row in rows if float(row["input"])}
    assert (len(rows), shares) == (180, pytest.approx({30: 0.8, 90: 0.2}))
