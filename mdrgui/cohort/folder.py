"""An output folder, which remembers its inputs' root and every subject that was ever sent to it.

Each subject has a small JSON file of its own, its row. Any number of commands may work in one folder: they
choose their outputs' names and make the tables from all rows under one lock.
"""

import json
import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mdrgui.cohort.ledger import MEMORY, Ledger, key_for
from mdrgui.cohort.request import PASSED_OVER, Row, row_for
from mdrgui.cohort.tables import Tables, read_table
from mdrgui.formats.common.files import about, check_writable, digest_of, parsing, write_text
from mdrgui.formats.registry import split_name
from mdrgui_engine.errors import InputError


def _release_of(row: Row) -> str:
    """Of its output. Rows of the first two releases do not say, but only the second's judge the axes."""
    made = row.get("finished") or row
    if made["status"] not in ("done", "skipped"):
        return ""
    return str(made.get("release") or ("1.1.0" if "axes" in made else "1.0.0"))


class OutputFolder:
    def __init__(self, path: Path, force: bool = False) -> None:
        if path.is_file():
            raise InputError(f"{path}: this is a file; name a folder")
        self.path, self._memory, self._ledger = path, path / MEMORY, Ledger(path, "tables")
        self.tables = Tables(path, self._ledger, force)
        self._rows: dict[Path, tuple[tuple[int, ...], Row]] = {}  # by their files, with the state of those

    @contextmanager
    def locked(self) -> Iterator[None]:
        self._memory.mkdir(parents=True, exist_ok=True)
        with about(self.path):
            check_writable(self.tables.summary)
        with self._ledger.lock:
            yield

    def _earlier_rows(self) -> list[Row]:
        """Those of a folder that has a summary but no memory, as release 1.0.0 left it."""
        rows = [] if (self._memory / "root").exists() else read_table(self.tables.summary)[1]
        return [
            row
            for row in rows
            if row.get("input") and row.get("status") and self.path in Path(row.get("output") or "").parents
        ]

    def _roots(self) -> list[Path]:
        """The remembered root where it was, and where it is if it has moved along with this folder."""
        if (path := self._memory / "root").is_file():
            with about(path), parsing("the folder's memory"):
                return [Path(os.path.normpath(self.path / name)) for name in json.loads(path.read_bytes())]
        return [
            Path(row["input"]).parents[len(Path(row["output"]).relative_to(self.path).parts) - 1]
            for row in self._earlier_rows()[:1]
        ]

    def root_for(self, sources: Sequence[Path], usual: Path) -> Path:
        """The folder below which the inputs' tree is kept: the remembered one, if it holds these inputs."""
        holding = (root for root in self._roots() if all(source.is_relative_to(root) for source in sources))
        return next(holding, usual)

    def open(self, root: Path, moved: bool = False) -> None:
        roots = self._roots()
        for row in self._earlier_rows():
            self.remember(row)
        widens = moved or not roots or any(known.is_relative_to(root) for known in roots)
        if widens or not (self._memory / "root").exists():
            root = root if widens else roots[0]
            # Both ways to it are kept, for a study that is moved whole and for an output that is moved alone.
            write_text(self._memory / "root", json.dumps([str(root), self._way_to(root)]))

    def _way_to(self, path: Path) -> str:
        return os.path.relpath(path, self.path) if path.anchor == self.path.anchor else str(path)

    def _place(self, output: Path) -> Path:
        return self._memory / f"{key_for(output.relative_to(self.path).as_posix())}.json"

    def _read(self, place: Path) -> Row | None:
        """One that is damaged is forgotten, and its subject is then done again."""
        try:
            found = place.stat()
            state = (found.st_mtime_ns, found.st_ino, found.st_size)
            if state != self._rows.get(place, (None,))[0]:
                row = json.loads(place.read_bytes())
                more = {
                    "input": row["input"],
                    "output": str(self.path / row["name"]),
                    "release": _release_of(row),
                }
                self._rows[place] = (state, row | more)
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
        return self._rows[place][1]

    def _is_of(self, row: Row, source: Path) -> bool:
        """Whether the row is this input's, although that may have been moved or copied since."""
        known, roots = Path(row["input"]), self._roots()
        if source == known or self._way_to(source) == row.get("way"):
            return True
        under_root = "way" not in row and roots and known.is_relative_to(roots[0])
        if under_root and source == roots[-1] / known.relative_to(roots[0]):
            return True
        if known.exists():
            return known.name == source.name and known.parent.resolve() == source.parent.resolve()
        made = row.get("finished") or row
        if made.get("digest"):
            return source.is_file() and made["digest"] == digest_of(source)
        return "way" not in row or row["status"] != "pending"  # which may be on another machine's own disk

    def rival_for(self, output: Path, source: Path) -> Path | None:
        """The other input whose output this is, if there is one."""
        row = self._read(self._place(output))
        return Path(row["input"]) if row and not self._is_of(row, source) else None

    def has_elsewhere(self, places: dict[Path, Path]) -> bool:
        """Whether these inputs, by their outputs, are a study that it knows from another folder.

        One with the contents that were restored there is enough, since others may have been corrected.
        """
        for output, source in places.items() if len(places) > 1 else ():
            if (
                (row := self.finished(output))
                and (known := Path(row["input"])) != source
                and source.is_file()
            ):
                digest = row.get("digest") or (known.is_file() and digest_of(known))
                if digest == digest_of(source):
                    return True
        return False

    def regions_by_input(self) -> dict[str, Row]:
        """What an input takes along if it gets another place or format."""
        made = (row.get("finished") or row for row in self.rows())
        return {
            row["input"]: {name: row[name] for name in ("regions", "labels_file") if name in row}
            for row in made
            if row.get("regions")
        }

    def retire(self, subjects: Collection[Path], scans: Collection[Path]) -> None:
        """Deal with the rows of these subjects' folders that are no longer of any of the scans."""
        for row in self._all_rows():
            source, output = Path(row["input"]), Path(row["output"])
            if source in scans or not any(folder in subjects for folder in (source, *source.parents)):
                continue
            if self.finished(output) and output.exists():
                self.remember(
                    row_for(
                        source,
                        output,
                        PASSED_OVER,
                        "It is no longer among the scans, but its output is kept.",
                    )
                )
            else:
                self._place(output).unlink(missing_ok=True)

    def finished(self, output: Path) -> Row | None:
        """The row of the run that wrote this output, even if a later one was refused."""
        row = self._read(self._place(output))
        return row and (row if row["status"] in ("done", "skipped") else row.get("finished"))

    def remember(self, row: Row) -> None:
        output = Path(row["output"])
        if row["status"] == "pending" and self._read(self._place(output)):
            return
        name, way = output.relative_to(self.path).as_posix(), self._way_to(Path(row["input"]))
        row = row | {"name": name, "way": way, "time": time.time()}
        row |= {} if row["status"] in ("done", "skipped") else {"finished": self.finished(output)}
        write_text(self._place(output), json.dumps(row))

    def _all_rows(self) -> list[Row]:
        """The oldest first."""
        return sorted(
            filter(None, map(self._read, self._memory.glob("*.json"))), key=lambda row: row.get("time", 0)
        )

    def rows(self) -> list[Row]:
        """One for each input and format. Of an input that has had two places, only the newer counts."""
        rows = {(row["input"], split_name(Path(row["name"]))[1]): row for row in self._all_rows()}
        return sorted(rows.values(), key=lambda row: row["name"])

    def write_tables(self, whole: bool) -> list[Path]:
        """As `Tables.write`."""
        with self.locked():
            return self.tables.write(self.rows(), whole)
