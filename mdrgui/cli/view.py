"""View and restore images of tensors, Gaussians, phases, directions or crystal orientations.

With no command, open the window.
"""

import signal
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mdrgui.cli import shared
from mdrgui.provenance import EXAMPLE
from mdrgui.signals import TERMINATING, handling, unhandled
from mdrgui_engine.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", nargs="*", type=Path, metavar="FILE", help=shared.INPUT_HELP)
    shared.add_mask(parser)
    shared.add_load_options(parser)


def run(options: Namespace) -> int:
    for path in options.input:
        if not (path.exists() or str(path).startswith(EXAMPLE)):
            raise InputError(f"{path}: no such file or command; see mdrgui --help")
    from mdrgui.window.launch import launch

    # Other terminating signals become SIGTERM, on which the window closes and removes any unfinished file.
    others = set(unhandled(*TERMINATING)) - {signal.SIGTERM}
    with handling(lambda *_: signal.raise_signal(signal.SIGTERM), *others):
        return launch(options.input, shared.load_options(options))
