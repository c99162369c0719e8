"""One subject of a cohort: what is asked, how its finished output is known, and what comes of it."""

import hashlib
import os
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from mdrgui.cohort import bids
from mdrgui.cohort.review import review_of
from mdrgui.document.analysis.regions import check_measurable, rows_of
from mdrgui.document.state.outcome import Outcome, solve
from mdrgui.document.state.task import Task
from mdrgui.document.storing.opening import open_image
from mdrgui.formats.common.files import about, check_readable, digest_of, noting_files
from mdrgui.formats.registry import read_file
from mdrgui.image import reading_of, warnings_of, with_meta
from mdrgui.reading.loading import companions
from mdrgui.reading.masks import read_labels, region_for
from mdrgui.version import __version__
from mdrgui.writing.saving import check_maps, check_output, map_path, save_image, save_map
from mdrgui_engine.errors import InputError
from mdrgui_engine.settings import Settings

Row = dict[str, Any]


class Job(NamedTuple):
    """Its paths are absolute, because workers have their own working folders."""

    source: Path
    output: Path
    settings: Settings
    options: dict[str, Any]  # of `mdrgui.load`
    region: Path | None = None
    labels: Path | None = None
    maps: tuple[str, ...] = ()
    out_convention: str | None = None
    force: bool = False
    in_bids: bool = False
    finished: Row | None = None  # what the output folder remembers of this output

    def row(self, status: str, message: str = "") -> Row:
        return {
            "input": str(self.source),
            "output": str(self.output),
            "status": status,
            "message": " ".join(message.split()),
        }

    def map_paths(self) -> dict[str, Path]:
        return {name: (bids.map_path if self.in_bids else map_path)(self.output, name) for name in self.maps}


def _digest(path: Path) -> str:
    with about(path):
        check_readable(path)
    return digest_of(path)


def _fingerprint(job: Job, files: list[str]) -> str:
    """Of all that decides the output: the release, the request, and every file that was read or now would be.

    Files count by their contents alone, so a study can be moved.
    """
    named = [path for path in (job.source, job.region, *job.options.values()) if isinstance(path, Path)]
    paths = {*named, *map(Path, files), *companions(job.source)}
    digests = {path: _digest(path) for path in paths if path.is_file() and path.stat().st_size}
    contents, roles = sorted(set(digests.values())), [digests.get(path, "") for path in named]
    plain = sorted((name, "" if isinstance(value, Path) else value) for name, value in job.options.items())
    request = (__version__, asdict(job.settings), plain, job.out_convention, roles, contents)
    return hashlib.sha256(repr(request).encode()).hexdigest()


def _made_by(job: Job) -> str:
    with about(job.output):
        return str(read_file(job.output).record.get("job"))


def _labels_digest(job: Job) -> str | None:
    return _digest(job.labels) if job.labels else None


def _is_finished(job: Job) -> bool:
    """The output is there, and so is all that goes with it."""
    row = job.finished
    if not (row and row.get("fingerprint") == _made_by(job)):
        return False
    if row["fingerprint"] != _fingerprint(job, [str(job.source.parent / name) for name in row["files"]]):
        return False
    has_table = not job.labels or row.get("labels") == _labels_digest(job)
    return has_table and all(name in row["maps"] and path.exists() for name, path in job.map_paths().items())


def _warnings(outcome: Outcome) -> list[str]:
    unfinished = [] if outcome.converged else [f"The run {outcome.reason}; raise --max-iter"]
    found = (*warnings_of(outcome.task.image), *outcome.warnings(), *unfinished)
    return [text.rstrip(".") + "." for text in found]


def _restore(job: Job) -> Row:
    started, guarded = time.perf_counter(), job.output.exists() and not job.force
    if guarded and job.finished and _is_finished(job):
        return job.finished | job.row("skipped", job.finished["warnings"])
    with noting_files() as masks:
        image = open_image([job.source], **job.options)
        region = region_for(image, job.options.get("mask"), job.region)
    files = [*reading_of(image).file_names, *masks]
    fingerprint = _fingerprint(job, files)
    if guarded and _made_by(job) != fingerprint:
        cause = "from another input, other parameters or another release"
        raise InputError(f"{job.output}: it exists, {cause}; give --force to replace it")
    labels = read_labels(job.labels, image) if job.labels else None
    job.output.parent.mkdir(parents=True, exist_ok=True)
    check_output(image, job.output, job.out_convention)
    with about(job.source):
        check_maps(image, job.maps, job.settings.fill_name == "guided")
        if job.labels:
            check_measurable(image)
        outcome = solve(Task(image, job.settings, region))

    restored, record = outcome.restored(), outcome.record()
    for name, path in job.map_paths().items():
        save_map(restored, path, name, job.out_convention)
    convention = save_image(
        with_meta(restored, record=record | {"job": fingerprint}), job.output, job.out_convention
    )
    if job.in_bids:
        bids.write_sidecars(job.output, job.map_paths(), convention, record, job.source)
    warnings = " ".join(_warnings(outcome))
    figures = record | record["parameters"] | record["voxels"] | review_of(outcome, restored)
    return job.row("done", warnings) | figures | {
        "warnings": warnings,
        "fingerprint": fingerprint,
        "files": [os.path.relpath(name, job.source.parent) for name in files],
        "maps": job.maps,
        "labels": _labels_digest(job),
        "regions": [] if labels is None else rows_of(outcome, labels),
        "seconds": round(time.perf_counter() - started, 2),
    }  # fmt: skip


def run_job(job: Job) -> Row:
    try:
        return _restore(job)
    except InputError as error:
        return job.row("refused", str(error))
    except OSError as error:
        return job.row("failed", f"{error.filename or job.source}: {error.strerror or error}")
    except Exception as error:  # noqa: BLE001 - whatever one file does, the cohort goes on
        return job.row("failed", f"{job.source}: {type(error).__name__}: {error}")
