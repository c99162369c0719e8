"""Restore many files with one set of parameters."""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from tqdm import tqdm

from mdrgui.cli import shared
from mdrgui.document import cohort
from mdrgui.document.tables import save_table
from mdrgui.formats.files import about, check_writable
from mdrgui.formats.masks import AUTOMATIC
from mdrgui.formats.registry import format_of, split_name
from mdrgui_engine.arrays import core_count
from mdrgui_engine.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN")
    parser.add_argument(
        "--out-dir", required=True, type=Path, metavar="DIR", help="gets the outputs and summary.csv"
    )
    parser.add_argument("--out-format", metavar=".EXT", help="the outputs' ending (default: each input's)")
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="files at a time on this machine (default: one a core, up to 4)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    shared.add_writing(parser)
    shared.add_settings(parser)
    shared.add_reading(parser)


def _outputs(sources: list[Path], folder: Path, ending: str | None) -> list[Path]:
    """Below the inputs' common folder the tree is kept, because cohorts repeat one file name."""
    root = Path(os.path.commonpath([source.parent for source in sources]))
    outputs = [folder / source.relative_to(root) for source in sources]
    if ending:
        outputs = [output.with_name(f"{split_name(output)[0]}.{ending.lstrip('.')}") for output in outputs]
        with about("--out-format"):
            format_of(outputs[0])
    if clash := [output for output, count in Counter(outputs).items() if count > 1]:
        raise InputError(f"{clash[0]}: two inputs would be written to it; rename one of them")
    if clash := sorted({output.resolve() for output in outputs} & {source.resolve() for source in sources}):
        raise InputError(f"{clash[0]}: this input would be overwritten; choose another --out-dir")
    return outputs


def run(options: Namespace) -> int:
    settings, folder = shared.settings_of(options), options.out_dir.absolute()
    if options.jobs is not None and options.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {options.jobs}")
    sources = list(dict.fromkeys(Path(os.path.abspath(path)) for path in options.inputs))  # noqa: PTH100 - keeps links
    for name in ("mask", "region", "bval", "bvec"):  # workers have their own working folder
        if (given := getattr(options, name)) and str(given) != AUTOMATIC:
            setattr(options, name, Path(given).absolute())
    reading = shared.reading_options(options)
    jobs = [
        cohort.Job(
            source,
            output,
            settings,
            reading,
            options.mask,
            options.region,
            options.out_convention,
            options.force,
        )
        for source, output in zip(sources, _outputs(sources, folder, options.out_format), strict=True)
    ]
    summary = folder / "summary.csv"
    with about(folder):
        if folder.is_file():
            raise InputError("this is a file; name a folder")
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(summary)

    processes = min(options.jobs or core_count(), len(jobs))
    finished = (
        cohort.run_on_cluster(jobs, options.scheduler)
        if options.scheduler
        else cohort.run_locally(jobs, processes, max(core_count() // processes, 1))
    )
    rows = {str(job.source): job.row("pending") for job in jobs}
    for row in tqdm(finished, total=len(jobs), unit=" files", disable=None, leave=False):
        rows[row["input"]] = row
        save_table(summary, cohort.COLUMNS, rows.values())
        if row["message"]:
            with tqdm.external_write_mode():
                shared.complain(row["message"])
    counts = Counter(row["status"] for row in rows.values())
    print(
        ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
        + f". {shared.wrote(summary)}"
    )
    return 1 if counts["failed"] else 2 if counts["refused"] else 0
