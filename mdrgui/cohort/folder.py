"""An output folder, which remembers its inputs' root and every subject that was ever sent to it.

Each subject has a small JSON file of its own, so that batches can run side by side. The tables and the report
are made from all of them.
"""

import csv
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

from mdrgui.cohort.job import Row
from mdrgui.cohort.report import report_page
from mdrgui.document.analysis import regions
from mdrgui.formats.common.files import about, check_writable, parsing, write_text
from mdrgui.formats.tables import save_table
from mdrgui_engine.errors import InputError

COLUMNS = (
    "input", "output", "status", "message", "alpha", "iterations", "energy", "residual", "converged",
    "known", "missing", "outside", "stranded", "seconds", "noise", "fa_shift", "md_shift", "filled", "axes",
)  # fmt: skip
_MEMORY = ".mdrgui-batch"


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._memory = path, path / _MEMORY
        self.summary, self.report = path / "summary.csv", path / "report.html"
        if path.is_file():
            raise InputError(f"{path}: this is a file; name a folder")
        self._rows: dict[Path, tuple[int, Row]] = {}  # by their files, with the times of those
        self._root = self._remembered_root()

    def _earlier_rows(self) -> list[Row]:
        """Those of a folder that has a summary but no memory, as release 1.0.0 left it."""
        if self._memory.exists() or not self.summary.is_file():
            return []
        with self.summary.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = list(csv.DictReader(file))
        return [
            row
            for row in rows
            if row.get("input") and Path(row.get("output") or "").is_relative_to(self.path)
        ]

    def _remembered_root(self) -> Path | None:
        if (path := self._memory / "root").is_file():
            with about(path), parsing("the folder's memory"):
                places = [self.path / name for name in json.loads(path.read_bytes())]
                return Path(os.path.normpath(next(filter(Path.is_dir, places), places[0])))
        for row in self._earlier_rows():
            return Path(row["input"]).parents[len(Path(row["output"]).relative_to(self.path).parts) - 1]
        return None

    def root_for(self, sources: Sequence[Path], usual: Path) -> Path:
        """The folder below which the inputs' tree is kept: the remembered one, if it holds these inputs."""
        if self._root and all(source.is_relative_to(self._root) for source in sources):
            return self._root
        return usual

    def open(self, root: Path) -> None:
        earlier = self._earlier_rows()
        self._memory.mkdir(parents=True, exist_ok=True)
        with about(self.path):
            check_writable(self.summary)
        for row in earlier:
            self.remember(row)
        # Both ways to it are kept, for a study that is moved whole and for an output that is moved alone.
        names = [str(root), *([os.path.relpath(root, self.path)] if root.anchor == self.path.anchor else [])]
        if self._root is None or self._root.is_relative_to(root):
            write_text(self._memory / "root", json.dumps(names))

    def _place(self, output: Path) -> Path:
        name = os.fsencode(output.relative_to(self.path).as_posix())
        return self._memory / f"{hashlib.sha256(name).hexdigest()[:24]}.json"

    def _read(self, place: Path) -> Row | None:
        """One that is damaged is forgotten, and its subject is then done again."""
        try:
            if (changed := place.stat().st_mtime_ns) != self._rows.get(place, (None,))[0]:
                row = json.loads(place.read_bytes())
                self._rows[place] = (changed, row | {"output": str(self.path / row["name"])})
        except (OSError, ValueError, TypeError, KeyError):
            return None
        return self._rows[place][1]

    def finished(self, output: Path) -> Row | None:
        """The row of the run that wrote this output, even if a later one was refused."""
        row = self._read(self._place(output))
        return row and (row if "fingerprint" in row else row.get("finished"))

    def remember(self, row: Row) -> None:
        output = Path(row["output"])
        if row["status"] == "pending" and self._place(output).exists():
            return
        row = row | {"name": output.relative_to(self.path).as_posix()}
        row |= {} if "fingerprint" in row else {"finished": self.finished(output)}
        write_text(self._place(output), json.dumps(row))
        self._rows.pop(self._place(output), None)

    def rows(self) -> list[Row]:
        return sorted(filter(None, map(self._read, self._memory.glob("*.json"))), key=lambda row: row["name"])

    def write_summary(self) -> None:
        save_table(self.summary, COLUMNS, self.rows())

    def write_reports(self) -> None:
        rows = self.rows()
        self.write_summary()
        table = [{"input": row["input"]} | region for row in rows for region in row.get("regions", ())]
        if table or (self.path / "regions.csv").exists():
            save_table(self.path / "regions.csv", ["input", *regions.columns(with_result=True)], table)
        write_text(self.report, report_page(rows))
