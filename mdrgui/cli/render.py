"""Draw a slice as PNG, SVG or PDF. Needs no display."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from pathlib import Path

from mdrgui.cli import shared
from mdrgui.cli.shared import add_option
from mdrgui.document.document import Document
from mdrgui.document.state.planes import Plane
from mdrgui.document.state.view import CHOICES
from mdrgui.document.storing.opening import open_document
from mdrgui.document.storing.project import is_project
from mdrgui.formats.common.files import about, noted
from mdrgui.image import grid_of, kind_of
from mdrgui.kinds.tensors import WITH_GLYPHS
from mdrgui.reading.masks import read_anatomy
from mdrgui.reading.phases import check_one_echo
from mdrgui.writing.outputs import Output, inputs_of
from mdrgui_engine.errors import InputError, normalised_name

_VIEW_FLAGS = {
    "plane": "the plane to draw (default: axial, or the plane of a single slice)",
    "glyph": "the shape drawn at each voxel (default for tensors: ellipsoid)",
    "colour": "the quantity that the colours show (default: anisotropy; for EBSD maps, ipf-z)",
    "colour_map": "the colour scale; viridis is colour-blind safe (default: hue)",
    "background": "the map behind the glyphs; survey colours a picture by the orientation of its structure "
    "tensors (default: none, or the picture that the tensors came from)",
    "theme": "a dark or a light figure (default: dark)",
}


def _width(text: str) -> int:
    if not text.isdecimal() or not 200 <= int(text) <= 8000:
        raise ArgumentTypeError(f"{text!r} is not a number of pixels from 200 to 8000")
    return int(text)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", nargs="+", type=Path, metavar="IN", help=shared.INPUT_HELP)
    parser.add_argument("output", type=Path, metavar="OUT", help="the figure to write: .png, .svg or .pdf")
    parser.epilog = "For a project, the defaults are those of the view that was saved with it."
    text = "the slice to draw, as a voxel axis and an index from 0 (default: the middle slice)"
    add_option(parser, "--slice z=18", shared.slice_argument, text)
    for name, text in _VIEW_FLAGS.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=normalised_name, choices=list(CHOICES[name]), help=text)
    parser.add_argument("--along", action="store_true", help="turn structure tensors' glyphs along the edges")
    add_option(parser, "--anatomy FILE", Path, "a scalar image, such as a T1, to show behind the glyphs")
    add_option(parser, "--width PIXELS", _width, "the width, from 200 to 8000 (default: 2000)", default=2000)
    shared.add_writing(parser, convention=False)
    shared.add_mask(parser)
    shared.add_load_options(parser)


def _document(options: Namespace) -> Document:
    """Open a project with its saved view, or an image in a view that shows only the input."""
    if is_project(options.input[0]):
        document = open_document(options.input, **shared.load_options(options))
        for path in inputs_of(document.image):  # such as the picture that the project was made from
            noted(path)
        return document
    image = shared.read_input(options.input, options)
    with about(options.input[0]):
        check_one_echo(image)
    return Document.of(image, layout="before", outline=False)


def run(options: Namespace) -> None:
    from mdrgui.render.canvas import open_canvas
    from mdrgui.render.figure import check_figure_name, compose, save_figure
    from mdrgui.render.scene import Scene

    shared.check_output_path(options.output, options)
    check_figure_name(options.output)
    document = _document(options)
    shared.check_tissue_mask(document.image, options.input[0], options)
    display = kind_of(document.image).display
    if options.anatomy:
        document.set_anatomy(read_anatomy(options.anatomy, document.image))
    shared.guard(options, Output(options.output))
    if options.colour not in (None, *(colourings := display.colourings or WITH_GLYPHS.colourings)):
        choices = ", ".join(colourings)
        raise InputError(f"{options.input[0]}: --colour {options.colour} does not apply to it; use {choices}")
    document.set_view(**{name: value for name in _VIEW_FLAGS if (value := getattr(options, name))})
    if (options.along or options.background == "survey") and "along" not in display.switches:
        raise InputError(f"{options.input[0]}: --along and --background survey are for structure tensors")
    document.set_view(along=options.along or document.view.along)
    if wanted := options.slice:
        with about(options.input[0]):
            wanted.part(grid_of(document.image))
        views = (replace(document.view, plane=plane) for plane in CHOICES["plane"])
        view = next(view for view in views if Plane(document.image, view).slice.axis == wanted.axis)
        document.set_view(plane=view.plane)
        document.go_to_slice(wanted.position)
    # SVG and PDF need no OpenGL, so they are spared the time that probing it takes.
    with open_canvas(opengl=options.output.suffix.lower() == ".png") as canvas:
        save_figure(compose(Scene(document), canvas, options.width, options.output), options.output)
    print(shared.wrote(options.output))
