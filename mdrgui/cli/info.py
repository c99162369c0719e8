"""Say what a file holds, and what was assumed in reading it."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mdrgui.cli import shared
from mdrgui.document.analysis.noise_report import noise_facts, noise_text
from mdrgui.document.state.task import counts_text
from mdrgui.document.storing.opening import open_image
from mdrgui.image import echoes_of, grid_of, meta_of, spacing_of, statistics_of
from mdrgui_engine.errors import shape_text
from mdrgui_engine.grid.states import count_states
from mdrgui_engine.progress import step


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", nargs="+", type=Path, metavar="IN", help=shared.INPUT_HELP)
    parser.add_argument("--json", action="store_true", help="print the facts as one JSON object")
    shared.add_mask(parser)
    shared.add_load_options(parser)


def run(options: Namespace) -> None:
    image = open_image(options.input, **shared.load_options(options))
    shared.check_tissue_mask(image, options.input[0], options)
    with step("Measuring the noise"):
        first_echo = echoes_of(image)[0]
        counts, noise = count_states(statistics_of(first_echo).states()), noise_facts(first_echo)
    meta = meta_of(image)
    facts = {
        "format": meta.storage.format or None,
        "manifold": image.manifold,
        "grid": grid_of(image),
        "value_shape": image.values.shape[len(grid_of(image)) :],
        "spacing": spacing_of(image),
        "affine": image.affine.tolist(),
        "convention": image.convention or None,
        "voxels": counts,
        "notes": image.notes,
        "parameters": meta.record.get("parameters"),
        "files": meta.data_source.file_names,
        "axes": meta.axes and dict(zip(("verdict", "text", "cure"), meta.axes, strict=True)),
        "noise": noise,
    }
    if options.json:
        print(json.dumps(facts, indent=2))
        return
    facts |= {
        "grid": shape_text(grid_of(image)),
        "value_shape": shape_text(first_echo.values.shape[len(grid_of(image)) :]),
        "spacing": " × ".join(f"{length:g}" for length in spacing_of(image)),
        "affine": "; ".join(" ".join(f"{entry + 0:g}" for entry in row) for row in image.affine[:3].round(4)),
        "voxels": counts_text(counts),
        "axes": meta.axes and meta.axes.verdict,
        "noise": noise_text(noise, first_echo),
        "notes": " ".join(image.notes),
        "files": ", ".join(meta.data_source.file_names) if len(meta.data_source.file_names) > 1 else "",
    }
    for name, fact in facts.items():
        if fact:
            print(f"{name.replace('_', ' ') + ':':13}{fact}")
