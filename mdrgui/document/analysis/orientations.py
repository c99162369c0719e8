"""The histogram of a picture's orientations, before and after."""

from pathlib import Path

import numpy as np

from mdrgui.document.state.solver_result import SolverResult
from mdrgui.formats.tables import save_table
from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import orientation_histogram

_COLUMNS = ("orientation_degrees", "input", "result")


def orientation_shares(result: SolverResult, most: int | None = None) -> Array:
    """`(2, 180)`: each degree's share of the coherence, over the known pixels or a sample of `most`."""
    sums = np.array([orientation_histogram(values) for values in result.sample(most)])
    return sums / np.maximum(sums.sum(1, keepdims=True), 1e-300)


def save_orientations(result: SolverResult, path: Path) -> None:
    rows = zip(range(180), *orientation_shares(result).tolist(), strict=True)
    save_table(path, _COLUMNS, (dict(zip(_COLUMNS, row, strict=True)) for row in rows))
