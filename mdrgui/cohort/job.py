"""One subject of a cohort: its restoration, and the row that tells of it."""

import os
import re
import time
from contextlib import nullcontext, suppress
from pathlib import Path

from mdrgui.cohort import derivative
from mdrgui.cohort.advice import convergence_advice
from mdrgui.cohort.earlier import Earlier
from mdrgui.cohort.fingerprints import checked_digest, fingerprint
from mdrgui.cohort.ledger import Ledger, key_for
from mdrgui.cohort.request import Job, Row
from mdrgui.cohort.review import review_of
from mdrgui.document.analysis.regions import check_measurable, named, rows_of
from mdrgui.document.state.echoes import solve_echoes
from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.task import Task
from mdrgui.document.storing.opening import open_image
from mdrgui.formats.common.files import about, digest_of, noting_files
from mdrgui.formats.registry import format_of, split_name
from mdrgui.image import Image, echoes_of, kind_of, meta_of, reading_of, warnings_of, with_meta
from mdrgui.notes import Note, listening
from mdrgui.provenance import AUTOMATIC
from mdrgui.reading.labels import names_for, read_labels
from mdrgui.reading.masks import region_for
from mdrgui.version import __version__
from mdrgui.writing.offers import can_hold, offers_for
from mdrgui.writing.outputs import Output, check_outputs, image_output, map_output
from mdrgui.writing.saving import check_maps, convention_for, save_image, save_map
from mdrgui_engine.errors import InputError

_GRADIENTS = re.compile(r"bvec|\.b$", re.IGNORECASE)


def _warnings(outcome: Outcome) -> list[str]:
    unfinished = [] if outcome.converged else [f"The run {outcome.reason}; {convergence_advice(outcome)}"]
    found = (*warnings_of(outcome.task.image), *outcome.warnings(), *unfinished)
    return [text.rstrip(".") + "." for text in found]


def _measured(job: Job, outcome: Outcome, labels: Path) -> Row:
    regions = () if job.labels else (job.finished or {}).get("regions", ())
    earlier = {region["label"]: region["name"] for region in regions if "name" in region}
    return {
        "regions": named(
            rows_of(outcome, read_labels(labels, outcome.task.image)), names_for(labels, job.lut) or earlier
        ),
        "labels": checked_digest(labels),
        "labels_file": os.path.relpath(labels, job.source.parent),
    }


def _regions(job: Job, outcome: Outcome, same_result: bool) -> tuple[Row, list[str]]:
    """A subject that had regions keeps them, and has them measured again if its result is another."""
    earlier = job.finished or {}
    if job.labels:
        return _measured(job, outcome, job.labels), []
    if same_result or not earlier.get("regions"):
        return {name: earlier[name] for name in ("regions", "labels", "labels_file") if name in earlier}, []
    if name := earlier.get("labels_file"):
        with suppress(InputError):
            return _measured(job, outcome, Path(os.path.normpath(job.source.parent / name))), []
    return {}, ["Its rows in regions.csv were of the replaced result; give --labels to measure them again."]


def _mask_name(job: Job, image: Image) -> str:
    mask = job.options.get("mask") or kind_of(image).load_options.get("mask")
    return "automatic" if mask == AUTOMATIC else str(mask or "")


def _write(job: Job, outcome: Outcome, restored: Image, stamp: str, stage: Path) -> list[str]:
    """Returns its warnings."""
    output, record = stage / job.output.name, meta_of(restored).record
    maps = {name: stage / path.name for name, path in job.map_paths().items()}
    for name, path in maps.items():
        save_map(restored, path, name, job.out_convention)
    convention = save_image(with_meta(restored, record=record | {"job": stamp}), output, job.out_convention)
    if not job.dataset:
        return []
    source = job.source.relative_to(job.dataset).as_posix()
    derivative.write_sidecars(outcome.task.image, source, record, output, convention, maps)
    misleads = ".nii" in output.suffixes and not derivative.is_encodable(convention)
    return [
        f"BIDS cannot describe the convention {convention}, so its tools may misread this file."
    ] * misleads


def _check(job: Job, image: Image) -> None:
    """All that can be refused before the work."""
    if job.labels:
        read_labels(job.labels, image)
        names_for(job.labels, job.lut)
    job.output.parent.mkdir(parents=True, exist_ok=True)
    if not can_hold(format_of(job.output), image, kind_of(image).stored_as):
        endings = " or ".join(
            list(dict.fromkeys(one.ending for one in offers_for(image, kind_of(image).stored_as)))[:3]
        )
        raise InputError(
            f"{job.output}: its format cannot hold {kind_of(image).name}; give --out-format {endings}"
        )
    with about(job.output):
        convention_for(image, format_of(job.output), job.out_convention)
    with about(job.source):
        check_maps(image, job.maps, job.settings.fill_name == "guided")
        if job.labels:
            check_measurable(image)


def _outputs(job: Job, image: Image) -> list[Output]:
    """All that it writes. A batch never replaces an input, not even with the same kind of data."""
    maps = job.map_paths().values()
    others = (map_output(image, path) if path in maps else Output(path) for path in job.extras())
    return [image_output(image, job.output)._replace(renews=None), *others]


def _restore(job: Job, ledger: Ledger) -> Row:
    started, earlier = time.perf_counter(), Earlier(job)
    if earlier.can_stand:
        return earlier.skipped()
    with noting_files() as masks:
        image = open_image([job.source], **job.options)
        region = region_for(image, job.options.get("mask"), job.region)
    files = list(map(Path, (*reading_of(image).file_names, *masks)))
    earlier.recognise(files)
    if earlier.can_stand:
        return earlier.skipped()
    earlier.claim(ledger)
    with noting_files() as tables:
        _check(job, image)
    check_outputs(_outputs(job, image), [*files, *tables], ledger.may_replace)
    with about(job.source):
        solved = solve_echoes(Task(image, job.settings, region))

    outcome, restored, stamp = solved.outcome, solved.restored, fingerprint(job, files, __version__)
    same_result = earlier.has_fingerprint(stamp)
    if earlier.is_of_another_release:  # it lacked something, and the new output must not lose the rest
        job = job._replace(maps=tuple(dict.fromkeys([*earlier.row["maps"], *job.maps])))
    regions, remarks = _regions(job, outcome, same_result)
    # Subjects such as a.nhdr and a.mhd both want a.raw, so they take turns, and the second is refused.
    stem = job.output.with_name(split_name(job.output)[0]).relative_to(job.folder).as_posix()
    outputs = _outputs(job, image)
    turn = Ledger(job.folder, key_for(f"{stem}.*")).lock if outputs[0].second else nullcontext()
    with turn, ledger.staging(job.output, job.force, sweep=not same_result) as stage:
        check_outputs(outputs, [*files, *tables], ledger.may_replace)
        warnings = " ".join([*_warnings(outcome), *_write(job, outcome, restored, stamp, stage)])
    if earlier.is_of_another_release:
        remarks.append(
            f"The output of release {earlier.release} lacked a map or a table, so it was made again."
        )
    figures = outcome.record()
    figures |= (
        figures["parameters"]
        | figures["voxels"]
        | review_of(outcome, echoes_of(restored)[solved.outcomes.index(outcome)])
        | regions
    )
    return job.row("done", " ".join([warnings, *remarks])) | figures | {
        "files": job.relative(files),
        "warnings": warnings,
        "fingerprint": stamp,
        "release": __version__,
        "mask": _mask_name(job, image),
        "gradients": " and ".join(path.name for path in files if _GRADIENTS.search(path.name)),
        "digest": digest_of(job.source) if job.source.is_file() else "",
        "maps": list(dict.fromkeys([*(earlier.row["maps"] if same_result else ()), *job.maps])),
        "seconds": round(time.perf_counter() - started, 2),
    }  # fmt: skip


def run_job(job: Job) -> Row:
    try:
        ledger = Ledger(job.folder, key_for(job.output.relative_to(job.folder).as_posix()))
        remarks: list[Note] = []
        with ledger.lock, listening(remarks.append):
            row = _restore(job, ledger)
        new = [text for text in dict.fromkeys(map(str, remarks)) if text not in row["message"]]
        kept = {"warnings": " ".join([row["warnings"], *new]).strip()} if row["status"] == "done" else {}
        return row | kept | {"message": " ".join([row["message"], *new]).strip()}
    except InputError as error:
        return job.row("refused", str(error))
    except OSError as error:
        return job.row("failed", f"{error.filename or job.source}: {error.strerror or error}")
    except Exception as error:  # noqa: BLE001 - whatever one file does, the cohort goes on
        return job.row("failed", f"{job.source}: {type(error).__name__}: {error}")
