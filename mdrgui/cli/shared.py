"""The flags, checks and messages that several commands share."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from mdrgui.cli.messages import complain as complain
from mdrgui.document.state.task import Slice
from mdrgui.document.storing.opening import open_image
from mdrgui.document.storing.project import is_project
from mdrgui.formats.common.conventions import CONVENTIONS, normalised_convention
from mdrgui.formats.common.files import about, check_writable, noted, noted_files
from mdrgui.image import Image, meta_of, warnings_of
from mdrgui.kinds import KINDS
from mdrgui.provenance import LoadOptions
from mdrgui.writing.outputs import Output, check_outputs, inputs_of, is_taken, orphan_of, warn_of_orphan
from mdrgui_engine.errors import InputError, normalised_name
from mdrgui_engine.manifolds import MANIFOLDS
from mdrgui_engine.models import MODELS
from mdrgui_engine.settings import Settings


def add_load_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading the input")
    group.add_argument("--convention", metavar="C", help=f"override detection: {', '.join(CONVENTIONS)}")
    group.add_argument(
        "--manifold",
        type=normalised_name,
        metavar="M",
        help=f"what an array or stack is read as: {', '.join(MANIFOLDS)}",
    )
    group.add_argument("--variable", metavar="NAME", help="which array of a .mat, .npz or VTK file")
    group.add_argument("--grid", metavar="G", help="of a Camino file: XxYxZ, or an image that has it")
    add_gradients(group)
    group.add_argument("--sigma", type=float, help="the blur before a picture's gradient (0.8; volumes 1)")
    group.add_argument("--rho", type=float, help="the blur of its structure tensors (0.35; volumes 2)")
    group.add_argument(
        "--channel", type=int, metavar="K", help="which channel of a picture, or echo of a phase, from 0"
    )
    group.add_argument(
        "--coarsen", type=int, metavar="K", help="for a large volume: one structure tensor for K×K×K voxels"
    )
    group.add_argument("--magnitude", metavar="F", help="of a phase: the noise and the trust follow it")
    group.add_argument("--grain-angle", type=float, metavar="DEG", help="of an EBSD map's boundaries (5)")
    group.add_argument(
        "--kind",
        type=normalised_name,
        metavar="K",
        help=f"what SPD matrices are: {', '.join(KINDS)} (3×3: diffusion)",
    )


def add_tissue_mask(parser: ArgumentParser) -> None:
    """Add --mask to a command that restores nothing, where the mask is only a load option."""
    parser.add_argument("--mask", type=Path, metavar="F", help="the tissue is where this is not 0; or auto")


def check_tissue_mask(image: Image, path: Path, options: Namespace) -> None:
    """Refuse --mask for an input that takes no tissue mask: a project, or data other than DWI and tensors."""
    if options.mask and (is_project(path) or meta_of(image).tissue is None):
        raise InputError(f"{path}: here --mask is for files of DWI and tensors; leave it out")


def add_gradients(parser: Any) -> None:
    parser.add_argument("--bval", metavar="F", help="b-values of DWI (default: found beside it)")
    parser.add_argument("--bvec", metavar="F", help="directions of DWI as for FSL, or MRtrix's .b table")
    parser.add_argument("--b-max", type=float, metavar="B", help="fit only the shells up to this b")
    parser.add_argument(
        "--robust", action="store_true", default=None, help="leave signal dropouts out of the fit to DWI"
    )


def _given(options: Namespace, schema: type) -> dict[str, Any]:
    """Return the flags that were given and that are named like a field of the dataclass `schema`."""
    values = {field.name: getattr(options, field.name, None) for field in fields(schema)}
    return {name: value for name, value in values.items() if value is not None}


def load_options(options: Namespace) -> dict[str, Any]:
    """Return the given flags that are keywords of `mdrgui.load`."""
    return _given(options, LoadOptions)


def read_input(paths: list[Path], options: Namespace) -> Image:
    """Load the input, print its warnings, and register its files so that `guard` protects them."""
    image = open_image(paths, **load_options(options))
    for path in inputs_of(image):
        noted(path)
    for warning in warnings_of(image):
        complain(f"warning: {paths[0]}: {warning}")
    return image


def add_writing(parser: ArgumentParser, convention: bool = True) -> None:
    """Add --force, and --out-convention if `convention` is true."""
    if convention:
        parser.add_argument(
            "--out-convention",
            type=normalised_convention,
            metavar="C",
            help="to write (default: the input's, if the format has it)",
        )
    parser.add_argument("--force", action="store_true", help="replace an existing output")


def add_maps(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--map",
        type=normalised_name,
        action="append",
        default=[],
        metavar="NAME",
        help="also write OUT_NAME: fa, moved, …",
    )


def add_lut(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--lut", type=Path, metavar="F", help="names of the regions: FreeSurfer's table, or a dseg.tsv"
    )


def _check_force(path: Path, options: Namespace) -> None:
    if is_taken(path) and not options.force:
        raise InputError(f"{path}: it exists; give --force to replace it")


def check_output_path(path: Path, options: Namespace) -> None:
    """Refuse an output that is unwritable, or exists without --force, before time is spent on reading.

    An output that is also an input is left to `guard`, because --force may not be enough to replace it.
    """
    with about(path):
        check_writable(path)
    if path not in (options.input if isinstance(options.input, list) else [options.input]):
        _check_force(path, options)


def guard(options: Namespace, *outputs: Output) -> None:
    """Refuse outputs that would destroy a file. Every command calls this after reading all its files."""
    check_outputs(outputs, noted_files())
    for output in outputs:
        _check_force(output.path, options)
        if not options.force and (orphan := orphan_of(output)):
            raise InputError(
                f"{output.path}: writing it would also replace {orphan.name}; give --force to replace that"
            )
    for output in outputs:
        warn_of_orphan(output)


def _alpha(text: str) -> float | str:
    try:
        return "auto" if normalised_name(text) == "auto" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def slice_argument(text: str) -> Slice:
    """Parse a slice such as "z=18"."""
    if not (match := re.fullmatch(r"([xyz])=(\d+)", text.lower().replace(" ", ""))):
        raise ArgumentTypeError(f"{text!r} is not a voxel axis and an index from 0, such as z=18")
    return Slice("xyz".index(match[1]), int(match[2]))


def add_settings(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the restoration")
    group.add_argument(
        "--parameters", type=Path, metavar="F", help="a file saved by the window; flags override it"
    )
    group.add_argument("--alpha", type=_alpha, help="the strength, or auto (default)")
    group.add_argument("--model", help=f"{', '.join(MODELS)} (default: {Settings.model})")
    group.add_argument("--solver", help="auto (default), primal-dual, pdra, cppa or hqma")
    group.add_argument("--eta", type=float, help=f"the step of PDRA and CPPA ({Settings.eta})")
    group.add_argument(
        "--lambda", dest="lam", metavar="LAMBDA", type=float, help=f"PDRA's relaxation ({Settings.lam})"
    )
    group.add_argument("--delta", type=float, help=f"the smoothing of HQMA and of huber ({Settings.delta})")
    group.add_argument(
        "--tol", type=float, help="stop once no voxel moves this far (1e-4; the paper's solvers 1e-6)"
    )
    group.add_argument("--max-iter", type=int, metavar="N", help=f"the most iterations ({Settings.max_iter})")
    group.add_argument("--fill", help="of missing voxels: guided, model, or auto (guided for nlmmse alone)")
    group.add_argument(
        "--mask", type=Path, metavar="F", help="fit DWI, and restore, only where this is not 0; or auto"
    )
    group.add_argument(
        "--region", type=Path, metavar="F", help="restore only where this is not 0, and keep the rest"
    )


def setting_flags(options: Namespace) -> dict[str, Any]:
    """Return the given flags that are fields of `Settings`."""
    return _given(options, Settings)


def wrote(path: Path, convention: str = "") -> str:
    """Return the sentence that tells the user that a file was written."""
    return f"Wrote {path}{f' as {convention}' if convention else ''}."
