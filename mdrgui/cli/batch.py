"""Restore many files or a BIDS dataset, and write a report."""

import os
import signal
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from mdrgui.cli import shared
from mdrgui.cohort import bids, derivative, planning, running
from mdrgui.cohort.folder import OutputFolder
from mdrgui.cohort.request import PASSED_OVER, Job, Row, row_for
from mdrgui.formats.common.files import about
from mdrgui.signals import cleaning_up_on_termination, handling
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
    parser.add_argument(
        "--out-format", metavar=".EXT", help="the outputs' ending (default: each input's, or else .nii.gz)"
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="files at a time on this machine (default: one a core, up to 4)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--root",
        type=Path,
        metavar="DIR",
        help="inputs keep their paths below it (default: their common folder)",
    )
    parser.add_argument(
        "--participant-label",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="only these subjects of a BIDS dataset",
    )
    shared.add_maps(parser)
    parser.add_argument("--labels", type=Path, metavar="F", help="measure these regions, into regions.csv")
    shared.add_names(parser)
    shared.add_writing(parser)
    shared.add_settings(parser)
    shared.add_reading(parser)


def _job(
    source: Path, output: Path, options: Namespace, dataset: Path | None = None, earlier_mask: str = ""
) -> Job:
    own, folder = Namespace(**vars(options)), planning.absolute(options.out_dir)
    for name in planning.FILE_OPTIONS:
        if given := getattr(options, name):
            setattr(own, name, planning.file_for(name, given, source))
    reading = shared.reading_options(own)
    if dataset and not options.mask:
        with about(source):
            reading = ({"mask": mask} if (mask := bids.brain_mask_of(source, earlier_mask)) else {}) | reading
    typed = {
        name: Path(given).absolute() for name in ("mask", "bval", "bvec") if (given := getattr(options, name))
    }
    typed |= {"grid": options.grid} if options.grid else {}
    # BIDS fixes the components' order.
    convention = options.out_convention or ("fsl" if dataset and ".nii" in output.suffixes else None)
    settings, maps = shared.settings_of(own), tuple(dict.fromkeys(options.map))
    return Job(
        source, output, folder, settings, reading, typed, own.region, own.labels, maps, convention,
        options.force, dataset, own.lut,
    )  # fmt: skip


def _plan_dataset(dataset: Path, options: Namespace, folder: OutputFolder) -> tuple[list[Job], list[Row]]:
    """Also the rows of what needs no job."""
    derivative.check_derivative(folder.path)
    if dataset == folder.path:
        raise InputError(
            f"{dataset}: this is the dataset itself; choose an --out-dir such as derivatives/mdrgui"
        )
    if options.root and planning.absolute(options.root) != dataset:
        raise InputError(f"{dataset}: a BIDS dataset is its own root; leave out --root")
    if "{" not in str(options.parameters):
        shared.settings_of(options)  # so that a bad one is not blamed on each subject
    jobs, rows = [], []
    for scan, why_not in bids.scans_in(dataset, options.participant_label or ()).items():
        if scan.parent == dataset:
            output = folder.path / scan.name
        else:
            output = planning.output_for(
                derivative.derived_name(scan), dataset, folder.path, options.out_format
            )
        if why_not:
            rows.append(row_for(scan, output, PASSED_OVER, why_not))
            continue
        earlier_mask = (folder.finished(output) or {}).get("mask", "")
        try:
            jobs.append(_job(scan, output, options, dataset, earlier_mask))
        except InputError as error:
            rows.append(row_for(scan, output, "refused", str(error)))
    return jobs, rows


def _plan_files(sources: list[Path], options: Namespace, folder: OutputFolder) -> tuple[list[Job], Path]:
    """Also the root."""
    if options.participant_label:
        raise InputError(
            "--participant-label is for a BIDS dataset; name the files of those subjects instead"
        )
    if options.root:
        root = planning.absolute(options.root)
        if outside := [source for source in sources if root not in source.parents]:
            raise InputError(
                f"{outside[0]}: it is not below --root {root}; give a folder that holds all inputs"
            )
    else:
        root = folder.root_for(sources, Path(os.path.commonpath([source.parent for source in sources])))
    outputs = [planning.output_for(source, root, folder.path, _ending(source, options)) for source in sources]
    return [_job(*pair, options) for pair in zip(sources, outputs, strict=True)], root


def _ending(source: Path, options: Namespace) -> str | None:
    """A PNG holds a phase, though not the tensors that it gives otherwise."""
    is_phase = options.manifold == "circle" and source.suffix.lower() == ".png"
    return options.out_format or (source.suffix if is_phase else None)


def _in_free_place(job: Job, root: Path, options: Namespace, folder: OutputFolder) -> Job:
    output = planning.free_output(job.source, root, folder, _ending(job.source, options))
    if output != job.output:
        print(f"{job.source} goes to {output}, since {job.output} is taken. --root places all alike.")
    return job._replace(output=output)


def _plan(options: Namespace, folder: OutputFolder) -> tuple[list[Job], list[Row]]:
    """The jobs, with their outputs claimed, and the rows of what needs none."""
    sources, rows = list(dict.fromkeys(map(planning.absolute, options.inputs))), list[Row]()
    files = {name: given for name in planning.FILE_OPTIONS if (given := getattr(options, name))}
    planning.check_no_spill(files, sources, options.manifold)
    if dataset := next(filter(bids.is_dataset, sources), None):
        if len(sources) > 1:
            raise InputError(
                f"{dataset}: a BIDS dataset must be the only input; run the others by themselves"
            )
        (jobs, rows), root = _plan_dataset(dataset, options, folder), dataset
    else:
        jobs, root = _plan_files(sources, options, folder)
    planning.check_outputs(jobs)  # before anything is written
    with folder.locked():
        folder.tables.check(with_regions=bool(options.labels))
        if not dataset:
            jobs, root = _plan_files(sources, options, folder)  # another command may have set the root
        moved = folder.has_elsewhere({job.output: job.source for job in jobs})
        folder.open(root, moved)
        if dataset:
            derivative.describe_derivative(folder.path, dataset)
            scans = {*(job.source for job in jobs), *(Path(row["input"]) for row in rows)}
            folder.retire({dataset / scan.relative_to(dataset).parts[0] for scan in scans}, scans)
        elif not (options.root or moved):
            jobs = [_in_free_place(job, root, options, folder) for job in jobs]
            planning.check_outputs(jobs)
        regions = folder.regions_by_input()
        for job in jobs:
            folder.remember(job.row("pending"))
        known = (folder.finished(job.output) or regions.get(str(job.source)) for job in jobs)
        return [job._replace(finished=row) for job, row in zip(jobs, known, strict=True)], rows


def _tell(message: str) -> None:
    with tqdm.external_write_mode():
        shared.complain(message)


def _finished(jobs: Sequence[Job], options: Namespace) -> Generator[Row, None, None]:
    if options.scheduler:
        return running.run_on_cluster(jobs, options.scheduler, _tell)
    processes = max(min(options.jobs or core_count(), len(jobs)), 1)
    return running.run_locally(jobs, processes, max(core_count() // processes, 1))


def _take(rows: Iterable[Row], total: int, folder: OutputFolder) -> Counter[str]:
    counts, due = Counter[str](), 0.0
    for row in tqdm(rows, total=total, unit=" files", disable=None, leave=False):
        counts[row["status"]] += 1
        if row["status"] in ("refused", "failed"):
            _tell(row["message"])
        elif row["message"]:
            _tell(f"warning: {row['input']}: {row['message']}")
        folder.remember(row)
        if (now := time.monotonic()) >= due:
            folder.write_tables(whole=False)
            due = now + (time.monotonic() - now) / _SUMMARY_SHARE
    return counts


def run(options: Namespace) -> int:
    if options.jobs is not None and options.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {options.jobs}")
    if options.lut and not options.labels:
        raise InputError("--lut names the regions of --labels; give those too")
    folder = OutputFolder(planning.absolute(options.out_dir), options.force)
    # Schedulers stop a job by SIGTERM, which counts as Ctrl-C.
    with handling(signal.default_int_handler, signal.SIGTERM), cleaning_up_on_termination():
        jobs, rows = _plan(options, folder)
        try:
            with closing(_finished(jobs, options)) as finished:
                counts = _take(chain(rows, finished), len(rows) + len(jobs), folder)
        finally:
            left = folder.write_tables(whole=True)
    for path in left:
        _tell(f"warning: {path}: it is not a batch's own, so it was left; move it away, or give --force")
    written = [
        shared.wrote(path) for path in (folder.tables.summary, folder.tables.report) if path not in left
    ]
    print(", ".join(f"{count} {status}" for status, count in sorted(counts.items())) + ".", *written)
    return 1 if counts["failed"] else 2 if counts["refused"] else 0
