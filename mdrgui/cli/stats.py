"""Write a CSV table by region: FA, MD, AD and RD, or the mean phase or direction."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mdrgui.cli import shared
from mdrgui.cli.shared import add_option
from mdrgui.document.analysis import regions
from mdrgui.document.storing.exporting import result_to_export
from mdrgui.document.storing.opening import open_document, open_image
from mdrgui.document.storing.project import is_project
from mdrgui.formats.common.files import about
from mdrgui.image import kind_of
from mdrgui.reading.labels import names_for, read_labels
from mdrgui.reading.masks import region_for, same_voxels
from mdrgui.writing.outputs import Output
from mdrgui_engine.errors import InputError
from mdrgui_engine.progress import step


def add_arguments(parser: ArgumentParser) -> None:
    text = "tensors, DWI, phases or directions; or a project, to compare its input with its result"
    parser.add_argument("input", type=Path, metavar="IN", help=text)
    parser.add_argument("output", type=Path, metavar="OUT.csv", help="the table to write")
    add_option(parser, "--labels FILE", Path, "a label image or a mask; 0 is no region", required=True)
    add_option(parser, "--restored FILE", Path, "the restored version of IN, to measure before and after")
    shared.add_lut(parser)
    shared.add_mask(parser, "fit DWI and measure")
    shared.add_writing(parser, convention=False)
    shared.add_load_options(parser)


def _rows(options: Namespace) -> list[regions.Row]:
    """Return a row for each region: of the input, or before and after if there is a result to compare."""
    if is_project(options.input) and not options.restored:
        document = open_document([options.input], **shared.load_options(options))
        image = document.image
        if document.shown:
            result, caveats = result_to_export(document)
            if caveats:
                shared.complain(f"warning: {options.input}: {caveats}")
            labels = read_labels(options.labels, image)
            return regions.rows_of(result, labels, region_for(image, options.mask))
    else:
        image = shared.read_input([options.input], options)
    with about(options.input):
        regions.check_measurable(image)
    restored = open_image([options.restored]) if options.restored else None
    fix = f"give --restored the result of {options.input}"
    if restored and kind_of(restored).measures != kind_of(image).measures:
        raise InputError(f"{options.restored}: it holds {kind_of(restored).name}; {fix}")
    if restored and not same_voxels(image, restored):
        raise InputError(f"{options.restored}: its grid differs from the input's; {fix}")
    labels = read_labels(options.labels, image)
    return regions.region_rows(image, labels, restored, within=region_for(image, options.mask))


def run(options: Namespace) -> None:
    regions.check_table_name(options.output)
    shared.check_output_path(options.output, options)
    names = names_for(options.labels, options.lut)
    with step("Measuring the regions"):
        rows = regions.named(_rows(options), names)
    shared.guard(options, Output(options.output))
    regions.save_rows(rows, options.output)
    print(f"{len(rows):,} {'region' if len(rows) == 1 else 'regions'}. {shared.wrote(options.output)}")
