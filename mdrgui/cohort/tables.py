"""The files of an output folder that cover all its subjects: the summary, the regions and the report."""

import csv
from collections.abc import Sequence
from pathlib import Path

from mdrgui.cohort.ledger import MEMORY, Ledger
from mdrgui.cohort.report import report_page
from mdrgui.cohort.request import PASSED_OVER, Row
from mdrgui.document.analysis import regions
from mdrgui.formats.common.files import write_text, writing
from mdrgui.formats.tables import save_table

COLUMNS = (
    "input", "output", "status", "message", "alpha", "iterations", "energy", "residual", "converged",
    "known", "missing", "outside", "stranded", "seconds", "noise", "fa_shift", "md_shift", "filled", "axes",
    "release", "mask", "gradients",
)  # fmt: skip
_EARLIER_COLUMNS = (COLUMNS[:14], COLUMNS[:19])  # of releases 1.0.0 and 1.1.0, which kept no ledger
_REGION_COLUMNS = ("input", *regions.columns(with_result=True))
_REPORT_TITLE = b"<title>mdrgui cohort report</title>"


def read_table(path: Path) -> tuple[tuple[str, ...], list[Row]]:
    """Its columns and rows, or none of either if it is not a table."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            reader = csv.DictReader(file)
            return tuple(reader.fieldnames or ()), list(reader)
    except (OSError, csv.Error):
        return (), []


def _region_rows(rows: Sequence[Row]) -> list[Row]:
    """Of each input's newest output. One whose last run was refused still has its earlier output."""
    newest = {
        row["input"]: found
        for row in sorted(rows, key=lambda row: row.get("time", 0))
        if row["status"] != PASSED_OVER and (found := (row.get("finished") or row).get("regions"))
    }
    inputs = dict.fromkeys(row["input"] for row in rows)
    return [{"input": name} | region for name in inputs for region in newest.get(name, ())]


class Tables:
    """Its methods are called under the ledger's lock."""

    def __init__(self, folder: Path, ledger: Ledger, force: bool) -> None:
        self._ledger, self._force = ledger, force
        self.summary, self.regions, self.report = (
            folder / name for name in ("summary.csv", "regions.csv", "report.html")
        )

    def _adopt(self) -> None:
        if self._ledger.may_replace(self.summary):
            return
        columns = read_table(self.summary)[0]
        if columns in _EARLIER_COLUMNS or (columns == COLUMNS and not self._ledger.lists(self.summary)):
            has_regions = read_table(self.regions)[0] == _REGION_COLUMNS
            has_report = self.report.is_file() and _REPORT_TITLE in self.report.read_bytes()
            tables = [self.summary, *[self.regions] * has_regions]
            for path in tables:  # nothing shows whether someone has made notes in them
                if not (copy := path.parent / MEMORY / f"earlier-{path.name}").exists():
                    with writing(copy) as file:
                        file.write(path.read_bytes())
            self._ledger.adopt([*tables, *[self.report] * has_report])

    def check(self, with_regions: bool) -> None:
        """Scripts read the tables, and would take another file for them. The report can be done without."""
        self._adopt()
        if not self._force:
            self._ledger.check([self.summary, *[self.regions] * with_regions])

    def write(self, rows: Sequence[Row], whole: bool) -> list[Path]:
        """The summary, and if `whole` the others. Returns those that are someone else's, and were left."""
        self._adopt()
        table = _region_rows(rows) if whole else []
        has_regions = table or (whole and self.regions.exists() and self._ledger.may_replace(self.regions))
        due = [self.summary, *[self.regions] * bool(has_regions), *[self.report] * whole]
        left = [path for path in due if not (self._force or self._ledger.may_replace(path))]
        with self._ledger.staging(self.summary, self._force) as stage:
            if self.summary not in left:
                listed = (row | {"output": ""} if row["status"] == PASSED_OVER else row for row in rows)
                save_table(stage / self.summary.name, COLUMNS, listed)
            if has_regions and self.regions not in left:
                names = ["name"] * any("name" in row for row in table)
                save_table(stage / self.regions.name, ["input", *regions.columns(True, table), *names], table)
            if whole and self.report not in left:
                write_text(stage / self.report.name, report_page(rows))
        return left
