"""A cohort's report: one page that needs no other file, and no script to be read."""

from collections.abc import Sequence
from html import escape
from pathlib import PurePath
from string import Template

import numpy as np

from mdrgui.assets import RESOURCES
from mdrgui.cohort.derivative import short_name
from mdrgui.cohort.request import PASSED_OVER, Row
from mdrgui.kinds.parts import Display
from mdrgui.version import __version__

# Each figure's title and format, and the least difference from the median that could matter.
_FIGURES = {
    "noise": ("Noise", ".1%", 0.002),
    "alpha": ("α", ".3g", 0.002),
    "fa_shift": ("FA shift", "+.1%", 0.005),
    "md_shift": ("MD shift", "+.1%", 0.005),
    "filled": ("Filled", ".1%", 0.01),
}
_LEAST_COHORT = 4
_FAR = 3.5 / 0.6745  # median absolute deviations: Iglewicz and Hoaglin's modified z score of 3.5
_FINE = ("done", "skipped", PASSED_OVER)


def _numbers(rows: Sequence[Row], name: str) -> np.ndarray:
    return np.array([row[name] if isinstance(row.get(name), int | float) else np.nan for row in rows], float)


def outliers(values: np.ndarray, least: float) -> np.ndarray:
    if np.count_nonzero(present := np.isfinite(values)) < _LEAST_COHORT:
        return np.zeros(len(values), bool)
    distances = np.abs(values - np.median(values[present]))
    return distances > max(_FAR * np.median(distances[present]), least)


def _cell(text: object, key: object = None, marked: bool = False, kind: str = "") -> str:
    classes = " ".join(filter(None, (kind, "marked" * marked)))
    attributes = (f' class="{classes}"' if classes else "") + ("" if key is None else f' data-key="{key}"')
    return f"<td{attributes}>{escape(str(text or ''))}</td>"


def _row(row: Row, figures: dict[str, tuple[float, bool]]) -> tuple[str, bool]:
    """Also whether it needs a look."""
    failed, doubtful = row["status"] not in _FINE, row.get("axes") == "doubtful"
    cells = [_cell(short_name(row["name"]), kind="name"), _cell(row["status"], marked=failed)]
    for name, (value, far) in figures.items():
        known = bool(np.isfinite(value))
        cells.append(
            _cell(known and format(value, _FIGURES[name][1]), value if known else None, far, "number")
        )
    cells += [_cell(row.get("axes"), marked=doubtful), _cell(row["message"], kind="message")]
    cells += [
        _cell(PurePath(row.get("mask") or "").name, kind="name"),
        _cell(row.get("gradients"), kind="name"),
    ]
    cells.append(_cell(row.get("release")))
    source = f"data:image/jpeg;base64,{escape(row.get('pictures', ''))}"
    picture = f'<img alt="Before, after, removed, mask" loading="lazy" src="{source}">'
    flagged = failed or bool(row["message"]) or any(far for _, far in figures.values())
    start = '<tr class="flagged">' if flagged else "<tr>"
    return f"{start}{''.join(cells)}<td>{picture if row.get('pictures') else ''}</td></tr>", flagged


def report_page(rows: Sequence[Row]) -> str:
    values = {name: _numbers(rows, name) for name in _FIGURES}
    far = {name: outliers(values[name], least) for name, (_, _, least) in _FIGURES.items()}
    lines = [
        _row(row, {name: (float(values[name][k]), bool(far[name][k])) for name in _FIGURES})
        for k, row in enumerate(rows)
    ]
    titles = ["Subject", "Status", *(title for title, _, _ in _FIGURES.values()), "Axes", "Warnings"]
    titles += ["Mask", "Gradients", "Release"]
    return Template((RESOURCES / "report.html").read_text("utf-8")).substitute(
        version=__version__,
        count=f"{sum(row['status'] != PASSED_OVER for row in rows):,}",
        flagged=f"{sum(flagged for _, flagged in lines):,}",
        models=escape(", ".join(sorted({str(row["model"]) for row in rows if "model" in row})) or "none"),
        most_moved=Display().most_moved,
        heads="".join(f"<th><button>{title}</button></th>" for title in titles),
        rows="\n".join(line for line, _ in lines),
    )
