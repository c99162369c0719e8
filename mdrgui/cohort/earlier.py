"""What an earlier run has left of one subject, and whether that can stand."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from mdrgui.cohort.fingerprints import checked_digest, made_by, unknown_to
from mdrgui.cohort.ledger import Ledger
from mdrgui.cohort.request import Job, Row
from mdrgui.document.analysis.regions import named
from mdrgui.formats.common.bids import merged_fields
from mdrgui.formats.common.files import about, noting_files
from mdrgui.formats.registry import read_file
from mdrgui.reading.labels import names_for
from mdrgui.version import __version__
from mdrgui_engine.errors import InputError

Record = dict[str, Any]  # that an output carries


def _existing(job: Job) -> tuple[Record, list[Path]]:
    """The output's record and the files that it consists of. With force, one that is damaged has neither."""
    if job.output.exists():
        try:
            with about(job.output), noting_files() as files:
                record = read_file(job.output).record
            return record, [path for path in map(Path, files) if _is_part(job, path)]
        except InputError:
            if not job.force:
                raise
    return {}, []


def _is_part(job: Job, path: Path) -> bool:
    """A sidecar is read with a NIfTI file, whoever wrote it."""
    return path.parent == job.output.parent and (path.suffix != ".json" or path.stem == job.output.name)


def _extras_of_release_1_1(job: Job) -> list[Path]:
    """It kept no ledger, but its row lists the maps, and each file says what it is."""
    earlier, found = job._replace(maps=tuple((job.finished or {}).get("maps", ()))), []
    for name, path in earlier.map_paths().items():
        with suppress(InputError):
            found += [path] * (read_file(path).record.get("map") == name)
    sidecars = [path for path in earlier.extras() if path.suffix == ".json"]
    return found + [path for path in sidecars if "Restoration" in merged_fields([path])[0]]


def _row_from(record: Record) -> Row:
    """For an output whose row is not remembered."""
    figures = record | record.get("parameters", {}) | record.get("voxels", {})
    return figures | {"fingerprint": record["job"], "warnings": "", "maps": []}


class EarlierOutput:
    """Without force, an output is kept or completed if it is this job's, and refused if it is not."""

    def __init__(self, job: Job) -> None:
        self._job, self._guarded = job, job.output.exists() and not job.force
        self._record, self._parts = _existing(job)
        self.release, self.row = str(self._record.get("mdrgui")), job.finished or {}
        self._remembered = "job" in self._record and self.row.get("fingerprint") == self._record["job"]
        if "job" in self._record and not self._remembered:
            self.row = _row_from(self._record)
        names = self.row.get("files", ())
        self._files = [Path(os.path.normpath(job.source.parent / name)) for name in names]
        self._is_ours = self._guarded and "job" in self._record and made_by(job, self._record, self._files)
        self._has_its_row = self._is_ours and self._remembered

    @property
    def is_of_another_release(self) -> bool:
        return self._guarded and self.release != __version__

    def recognise(self, files: list[Path]) -> None:
        """By the files that the input has now been read from, where its row does not list them."""
        if self._guarded and not self._is_ours:
            if not made_by(self._job, self._record, files):
                cause = "from another input or other parameters"
                raise InputError(f"{self._job.output}: it exists, {cause}; give --force to replace it")
            self._is_ours, self._files = True, files
            self.row = self.row | {"files": self._job.relative(files)}

    @property
    def can_stand(self) -> bool:
        """An output of this release that has lost its row is made again, which gives the row back."""
        job, row = self._job, self.row
        if not (self._is_ours and (self.is_of_another_release or self._has_its_row)):
            return False
        has_table = not job.labels or row.get("labels") == checked_digest(job.labels)
        return has_table and {*job.maps} <= {*row["maps"]} and all(path.exists() for path in job.extras())

    def skipped(self) -> Row:
        job, row, warnings = self._job, self.row, [self.row["warnings"]]
        if self.is_of_another_release:
            warnings.append(
                f"Its output is by release {self.release}, and is kept; --force redoes it with {__version__}."
            )
            unknown = unknown_to(self.release, job, self._files)
            warnings += [f"That release did not read {path.name}." for path in unknown]
        if job.labels:  # names cost no work, so a corrected table counts at once
            row = row | {"regions": named(row["regions"], names_for(job.labels, job.lut))}
        return row | {"release": self.release} | job.row("skipped", " ".join(warnings))

    def claim(self, ledger: Ledger) -> None:
        """Its files go into the ledger. Without force, any that is not ours to replace is refused."""
        if "job" in self._record:
            known = [*self._parts, *(_extras_of_release_1_1(self._job) if self.release == "1.1.0" else ())]
            ledger.adopt(path for path in known if not ledger.lists(path))
        if not self._job.force:
            ledger.check([*self._parts, *self._job.extras()])

    def has_fingerprint(self, stamp: str) -> bool:
        return self._guarded and self._remembered and stamp == self._record["job"]
