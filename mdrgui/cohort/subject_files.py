"""The files that a batch writes for one subject."""

from pathlib import Path

from mdrgui.cohort import derivative
from mdrgui.cohort.request import Job
from mdrgui.document.analysis.regions import check_measurable
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.formats.common.files import about
from mdrgui.formats.registry import format_of
from mdrgui.image import Image, kind_of, meta_of, with_meta
from mdrgui.writing.export_formats import can_hold, export_formats_for
from mdrgui.writing.outputs import Output, image_output, map_output
from mdrgui.writing.saving import check_maps, convention_for, save_image, save_map
from mdrgui_engine.errors import InputError


def check_job(job: Job, image: Image) -> None:
    """All that can be refused before the work."""
    job.output.parent.mkdir(parents=True, exist_ok=True)
    if not can_hold(format_of(job.output), image, kind_of(image).stored_as):
        endings = " or ".join(
            list(dict.fromkeys(one.ending for one in export_formats_for(image, kind_of(image).stored_as)))[:3]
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


def outputs_of(job: Job, image: Image) -> list[Output]:
    """All that it writes. A batch never replaces an input, not even with the same kind of data."""
    maps = job.map_paths().values()
    others = (map_output(image, path) if path in maps else Output(path) for path in job.extras())
    main = image_output(image, job.output)  # the tensor file of a project is not the batch's input
    return [main if meta_of(image).origin else main._replace(renews=None), *others]


def write_outputs(job: Job, result: SolverResult, restored: Image, stamp: str, stage: Path) -> list[str]:
    """Returns its warnings."""
    output, record = stage / job.output.name, meta_of(restored).record
    maps = {name: stage / path.name for name, path in job.map_paths().items()}
    for name, path in maps.items():
        save_map(restored, path, name, job.out_convention)
    convention = save_image(with_meta(restored, record=record | {"job": stamp}), output, job.out_convention)
    if not job.dataset:
        return []
    source = job.source.relative_to(job.dataset).as_posix()
    derivative.write_sidecars(result.task.image, source, record, output, convention, maps)
    misleads = ".nii" in output.suffixes and not derivative.is_encodable(convention)
    return [
        f"BIDS cannot describe the convention {convention}, so its tools may misread this file."
    ] * misleads
