"""The histogram of a picture's orientations, before and after restoration."""

from pathlib import Path

import numpy as np

from mdrgui.document.state.solver_result import SolverResult
from mdrgui.formats.tables import save_table
from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import orientation_histogram

_COLUMNS = ("orientation_degrees", "input", "result")


def orientation_shares(result: SolverResult, most: int | None = None) -> Array:
    """Return each degree's share of the coherence, `(2, 180)` for the input and the result.

    It is taken over all known pixels, or over a sample of at most `most`.
    """
    sums = np.array([orientation_histogram(values) for values in result.sample(most)])
    return sums / np.maximum(sums.sum(1, keepdims=True), 1e-300)


def save_orientations(result: SolverResult, path: Path) -> None:
    """Write the histograms of the input and the result as CSV."""
    rows = zip(range(180), *orientation_shares(result).tolist(), strict=True)
    save_table(path, _COLUMNS, (dict(zip(_COLUMNS, row, strict=True)) for row in rows))
