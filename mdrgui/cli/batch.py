"""Restore many files or a BIDS dataset, and write a report."""

import os
import signal
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mdrgui.cli import shared
from mdrgui.cohort import bids, planning, running
from mdrgui.cohort.folder import OutputFolder
from mdrgui.cohort.job import Job
from mdrgui.signals import handling
from mdrgui_engine.arrays import core_count
from mdrgui_engine.errors import InputError

_SUMMARY_SHARE = 0.05  # of the time, which rewriting the summary may take


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "In any option's file name, {dir} and {stem} stand for each input's folder and name."
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files, or one BIDS dataset")
    parser.add_argument(
        "--out-dir",
        required=True,
        type=Path,
        metavar="DIR",
        help="gets the outputs, summary.csv and report.html",
    )
    parser.add_argument("--out-format", metavar=".EXT", help="the outputs' ending (default: each input's)")
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="files at a time on this machine (default: one a core, up to 4)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    shared.add_maps(parser)
    parser.add_argument("--labels", type=Path, metavar="F", help="measure these regions, into regions.csv")
    shared.add_writing(parser)
    shared.add_settings(parser)
    shared.add_reading(parser)


def _job(source: Path, output: Path, options: Namespace, dataset: Path | None, folder: OutputFolder) -> Job:
    own = Namespace(**vars(options))
    for name in planning.FILE_OPTIONS:
        if given := getattr(options, name):
            setattr(own, name, planning.file_for(name, given, source))
    reading = shared.reading_options(own)
    if dataset:
        found = bids.companions(source, dataset)
        reading = {name: path for name, path in found.items() if name == "mask" or not own.bvec} | reading
    # BIDS fixes the components' order.
    convention = options.out_convention or ("fsl" if dataset and ".nii" in output.suffixes else None)
    settings, maps = shared.settings_of(own), tuple(dict.fromkeys(options.map))
    return Job(
        source, output, settings, reading, own.region, own.labels, maps, convention, options.force,
        in_bids=bool(dataset), finished=folder.finished(output),
    )  # fmt: skip


def _plan(options: Namespace, folder: OutputFolder) -> list[Job]:
    sources = list(dict.fromkeys(map(planning.absolute, options.inputs)))
    files = {name: given for name in planning.FILE_OPTIONS if (given := getattr(options, name))}
    planning.check_no_spill(files, sources)
    if dataset := next(filter(bids.is_dataset, sources), None):
        if len(sources) > 1:
            raise InputError(
                f"{dataset}: a BIDS dataset must be the only input; run the others by themselves"
            )
        bids.check_derivative(folder.path)
        if dataset == folder.path:
            raise InputError(
                f"{dataset}: this is the dataset itself; choose an --out-dir such as derivatives/mdrgui"
            )
        sources, root = bids.scans_in(dataset), dataset
    else:
        root = folder.root_for(sources, Path(os.path.commonpath([source.parent for source in sources])))
    outputs = planning.outputs_for(sources, root, folder.path, options.out_format, bool(dataset))
    jobs = [_job(*pair, options, dataset, folder) for pair in zip(sources, outputs, strict=True)]
    planning.check_outputs(jobs)
    folder.open(root)
    if dataset:
        bids.describe_derivative(folder.path, dataset)
    return jobs


def _tell(message: str) -> None:
    with tqdm.external_write_mode():
        shared.complain(message)


def _run_all(jobs: Sequence[Job], options: Namespace, folder: OutputFolder) -> Counter[str]:
    processes = min(options.jobs or core_count(), len(jobs))
    finished = (
        running.run_on_cluster(jobs, options.scheduler, _tell)
        if options.scheduler
        else running.run_locally(jobs, processes, max(core_count() // processes, 1))
    )
    counts, due = Counter[str](), 0.0
    with closing(finished):
        for row in tqdm(finished, total=len(jobs), unit=" files", disable=None, leave=False):
            counts[row["status"]] += 1
            if row["message"]:
                _tell(
                    f"warning: {row['input']}: {row['message']}" if "fingerprint" in row else row["message"]
                )
            folder.remember(row)
            if (now := time.monotonic()) >= due:
                folder.write_summary()
                due = now + (time.monotonic() - now) / _SUMMARY_SHARE
    return counts


def run(options: Namespace) -> int:
    if options.jobs is not None and options.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {options.jobs}")
    folder = OutputFolder(planning.absolute(options.out_dir))
    with handling(signal.default_int_handler, signal.SIGTERM):  # schedulers stop a job by SIGTERM
        jobs = _plan(options, folder)
        for job in jobs:
            folder.remember(job.row("pending"))
        try:
            counts = _run_all(jobs, options, folder)
        finally:
            folder.write_reports()
    done = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    print(f"{done}. {shared.wrote(folder.summary)} {shared.wrote(folder.report)}")
    return 1 if counts["failed"] else 2 if counts["refused"] else 0
