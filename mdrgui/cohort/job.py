"""One subject of a cohort: its restoration, and the row that tells of it."""

import re
import time
from contextlib import nullcontext
from pathlib import Path

from mdrgui.cohort.advice import convergence_advice
from mdrgui.cohort.earlier import EarlierOutput
from mdrgui.cohort.fingerprints import fingerprint
from mdrgui.cohort.ledger import Ledger, key_for
from mdrgui.cohort.request import Job, Row
from mdrgui.cohort.review import review_of
from mdrgui.cohort.subject_files import check_job, outputs_of, write_outputs
from mdrgui.cohort.subject_regions import Labels, regions_for
from mdrgui.document.state.echoes import solve_echoes
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.document.storing.opening import open_image
from mdrgui.formats.common.files import about, digest_of, noting_files
from mdrgui.formats.registry import split_name
from mdrgui.image import Image, data_source_of, echoes_of, kind_of, warnings_of
from mdrgui.notes import NOTES, Note
from mdrgui.provenance import AUTOMATIC
from mdrgui.reading.masks import region_for
from mdrgui.version import __version__
from mdrgui.writing.outputs import check_outputs, inputs_of
from mdrgui_engine.errors import InputError

_GRADIENTS = re.compile(r"bvec|\.b$", re.IGNORECASE)


def _warnings(result: SolverResult) -> list[str]:
    unfinished = [] if result.converged else [f"The run {result.reason}; {convergence_advice(result)}"]
    found = (*warnings_of(result.task.image), *result.warnings(), *unfinished)
    return [text.rstrip(".") + "." for text in found]


def _mask_name(job: Job, image: Image) -> str:
    mask = job.options.get("mask") or kind_of(image).load_options.get("mask")
    return "automatic" if mask == AUTOMATIC else str(mask or "")


def _skip_or_restore(job: Job, ledger: Ledger) -> Row:
    """Skip the subject if its earlier output can stand, which may show only once its files have been read."""
    started, earlier = time.perf_counter(), EarlierOutput(job)
    if earlier.can_stand:
        return earlier.skipped()
    with noting_files() as masks:
        image = open_image([job.source], **job.options)
        region = region_for(image, job.options.get("mask"), job.region)
    files = list(map(Path, (*data_source_of(image).file_names, *masks)))
    earlier.recognise(files)
    if earlier.can_stand:
        return earlier.skipped()
    earlier.claim(ledger)
    row = _restore(job, Task(image, job.settings, region), files, earlier, ledger)
    return row | {"seconds": round(time.perf_counter() - started, 2)}


def _restore(job: Job, task: Task, files: list[Path], earlier: EarlierOutput, ledger: Ledger) -> Row:
    """Restore the subject, write its outputs, and return its row. `files` are all that it was read from."""
    image = task.image
    with noting_files() as tables:
        labels = Labels.read(job.labels, image, job.lut) if job.labels else None
    check_job(job, image)
    check_outputs(outputs_of(job, image), [*inputs_of(image), *files, *tables], ledger.may_replace)
    with about(job.source):
        solved = solve_echoes(task)

    result, restored, stamp = solved.result, solved.restored, fingerprint(job, files, __version__)
    same_result = earlier.has_fingerprint(stamp)
    if earlier.is_of_another_release:  # it lacked something, and the new output must not lose the rest
        job = job._replace(maps=tuple(dict.fromkeys([*earlier.row["maps"], *job.maps])))
    regions, remarks = regions_for(job, result, labels, same_result)
    # Subjects such as a.nhdr and a.mhd both want a.raw, so they take turns, and the second is refused.
    stem = job.output.with_name(split_name(job.output)[0]).relative_to(job.folder).as_posix()
    outputs = outputs_of(job, image)
    turn = Ledger(job.folder, key_for(f"{stem}.*")).lock if outputs[0].second else nullcontext()
    with turn, ledger.staging(job.output, job.force, sweep=not same_result) as stage:
        check_outputs(outputs, [*files, *tables], ledger.may_replace)
        warnings = " ".join([*_warnings(result), *write_outputs(job, result, restored, stamp, stage)])
    if earlier.is_of_another_release:
        remarks.append(
            f"The output of release {earlier.release} lacked a map or a table, so it was made again."
        )
    figures, digest = result.record(), dict(data_source_of(image).files).get(str(job.source))
    figures |= (
        figures["parameters"]
        | figures["voxels"]
        | review_of(result, echoes_of(restored)[solved.results.index(result)])
        | regions
    )
    return job.row("done", " ".join([warnings, *remarks])) | figures | {
        "files": job.relative(files),
        "warnings": warnings,
        "fingerprint": stamp,
        "release": __version__,
        "mask": _mask_name(job, image),
        "gradients": " and ".join(path.name for path in files if _GRADIENTS.search(path.name)),
        "digest": digest or (digest_of(job.source) if job.source.is_file() else ""),
        "maps": list(dict.fromkeys([*(earlier.row["maps"] if same_result else ()), *job.maps])),
    }  # fmt: skip


def run_job(job: Job) -> Row:
    try:
        ledger = Ledger(job.folder, key_for(job.output.relative_to(job.folder).as_posix()))
        remarks: list[Note] = []
        with ledger.lock, NOTES.listening(remarks.append):
            row = _skip_or_restore(job, ledger)
        new = [text for text in dict.fromkeys(map(str, remarks)) if text not in row["message"]]
        kept = {"warnings": " ".join([row["warnings"], *new]).strip()} if row["status"] == "done" else {}
        return row | kept | {"message": " ".join([row["message"], *new]).strip()}
    except InputError as error:
        return job.row("refused", str(error))
    except OSError as error:
        return job.row("failed", f"{error.filename or job.source}: {error.strerror or error}")
    except Exception as error:  # noqa: BLE001 - whatever one file does, the cohort goes on
        return job.row("failed", f"{job.source}: {type(error).__name__}: {error}")
