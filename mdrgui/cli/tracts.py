"""Follow streamlines through tensors, and write them as .tck or .trk."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from nibabel.affines import voxel_sizes

from mdrgui.cli import shared
from mdrgui.cli.shared import add_option
from mdrgui.document.analysis.tracts import Tracts
from mdrgui.formats.common.files import about, require_memory
from mdrgui.formats.streamlines import check_streamlines_name, save_streamlines
from mdrgui.reading.masks import mask_for, region_for
from mdrgui.writing.outputs import Output
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.progress import step
from mdrgui_engine.tensors.tracking import Limits, seeds_in

_BYTES_PER_SEED, _BYTES_PER_POINT = 400, 120  # counting the copies made in tracking and writing
_PILOT_SEEDS = 300


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="tensors, DWI, or a project's result")
    parser.add_argument("output", type=Path, metavar="OUT", help="the streamlines to write: .tck or .trk")
    add = partial(add_option, parser)
    add("--seeds FILE", Path, "start streamlines where FILE is not 0 (default: in all the tissue)")
    add("--per-voxel N", int, "the number of seeds in each voxel (default: 1)", default=1)
    shared.add_mask(parser, "fit DWI and track")
    add("--min-fa FA", float, "stop where FA is below this (default: %(default)s)", default=Limits.min_fa)
    text = "stop where two steps differ by more than this angle (default: %(default)g)"
    add("--max-angle DEGREES", float, text, default=Limits.max_angle)
    add("--step MM", float, "the step length (default: half the smallest voxel spacing)")
    add("--min-length MM", float, "discard shorter streamlines (default: 3 times the smallest voxel spacing)")
    add("--max-length MM", float, "cut longer streamlines (default: 1.5 times the image's diagonal)")
    shared.add_writing(parser, convention=False)
    shared.add_load_options(parser)


def _points_per_seed(tracts: Tracts, seed_mask: Array, limits: Limits, voxel_size: float) -> float:
    """Estimate the mean number of points in a streamline, by tracking from a sample of the seeds.

    `voxel_size` is the finest spacing in mm. To be quick, the sample is tracked in steps of at least a
    quarter of that, and the count is scaled to the real step.
    """
    seeds, step_length = seeds_in(seed_mask), limits.step or voxel_size / 2
    pilot = replace(limits, step=max(step_length, voxel_size / 4), min_length=0)
    seeds = seeds[:: len(seeds) // _PILOT_SEEDS + 1]
    return len(tracts.from_seeds(seeds, pilot).points) / len(seeds) * max(voxel_size / 4 / step_length, 1)


def run(options: Namespace) -> None:
    limits = Limits(**{field.name: getattr(options, field.name) for field in fields(Limits)})
    if options.per_voxel < 1:
        raise InputError(f"--per-voxel must be at least 1, not {options.per_voxel}")
    check_streamlines_name(options.output)
    shared.check_output_path(options.output, options)
    image = shared.read_input([options.input], options)
    region, seeded = region_for(image, options.mask), mask_for(image, options.seeds, "seeds")
    shared.guard(options, Output(options.output))
    with about(options.input), step("Following the streamlines"):
        tracts = Tracts(image, region)
        seed_mask = tracts.tissue if seeded is None else tracts.tissue & seeded.reshape(tracts.tissue.shape)
        if not (count := int(seed_mask.sum()) * options.per_voxel):
            raise InputError("no seed lies in its tissue; check --seeds and --mask")
        points = count * _points_per_seed(tracts, seed_mask, limits, float(voxel_sizes(image.affine).min()))
        require_memory(
            count * _BYTES_PER_SEED + points * _BYTES_PER_POINT,
            f"following {count:,} seeds through about {float(f'{points:.2g}'):,.0f} points",
            "raise --step, or use fewer seeds with --seeds or --per-voxel",
        )
        streamlines = tracts.from_seeds(seeds_in(seed_mask, options.per_voxel), limits)
    save_streamlines(streamlines, image, options.output)
    print(f"{len(streamlines.counts):,} streamlines from {count:,} seeds. {shared.wrote(options.output)}")
    if not len(streamlines.counts):
        flags = {"--min-fa": limits.min_fa, "--min-length": limits.min_length}
        lower = " or ".join(flag for flag, value in flags.items() if value != 0)
        fix = f"lower {lower}" if lower else "check the seeds and the mask"
        shared.complain(f"warning: {options.input}: no streamline was long enough; {fix}")
