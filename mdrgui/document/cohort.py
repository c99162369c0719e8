"""Restoring many files with one set of parameters, on local processes or on a Dask cluster."""

import hashlib
import multiprocessing
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from mdrgui.document.opening import open_image
from mdrgui.document.outcome import solve
from mdrgui.document.task import Task
from mdrgui.formats.files import about, check_readable
from mdrgui.formats.masks import region_for
from mdrgui.formats.registry import read_file, split_name
from mdrgui.formats.saving import check_output, save_image
from mdrgui.image import meta_of, with_meta
from mdrgui_engine.errors import InputError
from mdrgui_engine.settings import Settings

COLUMNS = (
    "input", "output", "status", "message", "alpha", "iterations", "energy", "residual", "converged",
    "known", "missing", "outside", "stranded", "seconds",
)  # fmt: skip
Row = dict[str, Any]


class Job(NamedTuple):
    source: Path
    output: Path
    settings: Settings
    options: dict[str, Any]  # of `mdrgui.load`
    mask: Path | None
    region: Path | None
    out_convention: str | None
    force: bool

    def row(self, status: str, message: str = "", record: Row | None = None) -> Row:
        row = {
            "input": str(self.source),
            "output": str(self.output),
            "status": status,
            "message": " ".join(message.split()),
        }
        return row | (record | record["parameters"] | record["voxels"] if record else {})


def _fingerprint(job: Job) -> str:
    """Of all that decides the output, so that a finished one is known from a stale or foreign one."""
    digest = hashlib.sha256(repr((asdict(job.settings), job.options, job.out_convention)).encode())
    stem = split_name(job.source)[0]
    beside = [job.source.with_name(stem + ending) for ending in (".raw", ".raw.gz", ".bval", ".bvec")]
    for path in filter(None, (job.source, job.mask, job.region, *filter(Path.is_file, beside))):
        with about(path):
            check_readable(path)
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _restore(job: Job) -> Row:
    fingerprint, started = _fingerprint(job), time.perf_counter()
    if job.output.exists() and not job.force:
        with about(job.output):
            record = read_file(job.output).record
            if record.get("job") != fingerprint:
                raise InputError(
                    "it exists, from another input or other parameters; give --force to replace it"
                )
        return job.row("skipped", record=record)
    image = open_image([job.source], **job.options)
    job.output.parent.mkdir(parents=True, exist_ok=True)
    check_output(image, job.output, job.out_convention)
    with about(job.source):
        restored = solve(Task(image, job.settings, region_for(image, job.mask, job.region))).restored()
    record = meta_of(restored).record | {"job": fingerprint}
    save_image(with_meta(restored, record=record), job.output, job.out_convention)
    return job.row("done", " ".join(meta_of(image).warnings), record) | {
        "seconds": round(time.perf_counter() - started, 2)
    }


def run_job(job: Job, threads: int | None = None) -> Row:
    if threads:
        os.environ["OMP_NUM_THREADS"] = str(threads)
    try:
        return _restore(job)
    except InputError as error:
        return job.row("refused", str(error))
    except Exception as error:  # noqa: BLE001 - whatever one file does, the cohort goes on
        return job.row("failed", f"{job.source}: {type(error).__name__}: {error}")


def _in_own_process(job: Job, threads: int) -> Row:
    """A process for each file, so that a crash or the out-of-memory killer costs that file alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(run_job, job, threads).result()
        except BrokenExecutor:
            return job.row(
                "failed", f"{job.source}: its process died, perhaps for lack of memory; try fewer --jobs"
            )


def run_locally(jobs: Sequence[Job], processes: int, threads: int) -> Iterator[Row]:
    pool = ThreadPoolExecutor(processes)
    try:
        for future in as_completed([pool.submit(_in_own_process, job, threads) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[Row]:
    """The scheduler gives a dead worker's files to another. Workers must see the same paths."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask; install mdrgui with its extra, pip install ".[cluster]"'
        ) from error
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{scheduler}: no Dask scheduler answers there; check the address") from error
    with client:
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            job = futures[future]
            finished = future.status == "finished"
            try:
                yield (
                    future.result() if finished else job.row("failed", f"{job.source}: {future.exception()}")
                )
            except distributed.CancelledError:
                yield job.row("failed", f"{job.source}: the scheduler was lost; run the command again")
