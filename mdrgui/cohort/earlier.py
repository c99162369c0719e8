"""The output that an earlier run left for one subject, and the decision whether to keep it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from mdrgui.cohort.fingerprints import checked_digest, made_by, unknown_to
from mdrgui.cohort.ledger import Ledger
from mdrgui.cohort.request import Job, SummaryRow
from mdrgui.document.analysis.regions import named
from mdrgui.formats.common.bids import merged_fields
from mdrgui.formats.common.files import about, noting_files
from mdrgui.formats.registry import read_file
from mdrgui.reading.labels import names_for
from mdrgui.version import __version__
from mdrgui_engine.errors import InputError

Record = dict[str, Any]  # the JSON record of parameters that is stored inside an output


def _existing(job: Job) -> tuple[Record, list[Path]]:
    """Return the record inside the job's existing output, and the files that the output consists of.

    Both are empty if there is no output. A damaged output raises `InputError`, unless the job has `force`.
    """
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
    """Return whether a file that was read with the output is part of it.

    A BIDS sidecar is not, because it is read with a NIfTI file no matter who wrote it.
    """
    return path.parent == job.output.parent and (path.suffix != ".json" or path.stem == job.output.name)


def _extras_of_release_1_1(job: Job) -> list[Path]:
    """Return the maps and sidecars that release 1.1 wrote for a job.

    That release kept no ledger. But its row lists the maps, and the contents of each file show its origin.
    """
    earlier, maps = job._replace(maps=tuple((job.finished or {}).get("maps", ()))), []
    for name, path in earlier.map_paths().items():
        with suppress(InputError):
            maps += [path] * (read_file(path).record.get("map") == name)
    sidecars = [path for path in earlier.extras() if path.suffix == ".json"]
    return maps + [path for path in sidecars if "Restoration" in merged_fields([path])[0]]


def _row_from(record: Record) -> SummaryRow:
    """Rebuild a row from an output's record, for an output whose stored row is lost."""
    figures = record | record.get("parameters", {}) | record.get("voxels", {})
    return figures | {"fingerprint": record["job"], "warnings": "", "maps": []}


class EarlierOutput:
    """The output, if any, that is already at a job's output path.

    Without `force`, an output that was made from the job's files and parameters is kept, or made again if it
    lacks a map or a table. If any other output is there, the job is refused.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._is_protected = job, job.output.exists() and not job.force
        self._record, self._parts = _existing(job)
        self.release, self.row = str(self._record.get("mdrgui")), job.finished or {}
        has_fingerprint = "job" in self._record
        self._row_matches = has_fingerprint and self.row.get("fingerprint") == self._record["job"]
        if has_fingerprint and not self._row_matches:
            self.row = _row_from(self._record)
        names = self.row.get("files", ())
        self._files = [Path(os.path.normpath(job.source.parent / name)) for name in names]
        self._is_from_job = self._is_protected and has_fingerprint and made_by(job, self._record, self._files)
        self._is_proved_by_row = self._is_from_job and self._row_matches

    @property
    def is_of_another_release(self) -> bool:
        return self._is_protected and self.release != __version__

    def recognise(self, files: list[Path]) -> None:
        """Refuse the output unless it was made from `files`, from which the input has just been read.

        This decides the cases in which the stored row does not list the input's files.
        """
        if self._is_protected and not self._is_from_job:
            if not made_by(self._job, self._record, files):
                cause = "it exists, but was made from another input or other parameters"
                raise InputError(f"{self._job.output}: {cause}; give --force to replace it")
            self._is_from_job, self._files = True, files
            self.row = self.row | {"files": self._job.relative(files)}

    @property
    def can_be_kept(self) -> bool:
        """Whether the output is this job's, and has all the maps and region measures that the job asks for.

        An output of this release whose row is lost is not kept, because restoring it again recovers the row.
        """
        job, row = self._job, self.row
        if not (self._is_from_job and (self.is_of_another_release or self._is_proved_by_row)):
            return False
        has_table = not job.labels or row.get("labels") == checked_digest(job.labels)
        return has_table and {*job.maps} <= {*row["maps"]} and all(path.exists() for path in job.extras())

    def skipped(self) -> SummaryRow:
        """Return the summary row of a job whose earlier output is kept."""
        job, row, warnings = self._job, self.row, [self.row["warnings"]]
        if self.is_of_another_release:
            warnings.append(f"Its output was made by release {self.release}, and is kept.")
            warnings.append(f"Give --force to restore it again with release {__version__}.")
            unknown = unknown_to(self.release, job, self._files)
            warnings += [f"That release did not read {path.name}." for path in unknown]
        if job.labels:  # renaming regions needs no restoration, so a corrected table is applied now
            row = row | {"regions": named(row["regions"], names_for(job.labels, job.lut))}
        return row | {"release": self.release} | job.row("skipped", " ".join(warnings))

    def claim(self, ledger: Ledger) -> None:
        """Enter the output's files in the ledger. Without `force`, refuse files that no batch wrote."""
        if "job" in self._record:
            known = [*self._parts, *(_extras_of_release_1_1(self._job) if self.release == "1.1.0" else ())]
            ledger.adopt(path for path in known if not ledger.lists(path))
        if not self._job.force:
            ledger.check([*self._parts, *self._job.extras()])

    def has_fingerprint(self, stamp: str) -> bool:
        """Return whether the output and its stored row both have this fingerprint. With `force`, never."""
        return self._is_protected and self._row_matches and stamp == self._record["job"]
