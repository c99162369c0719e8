"""What is asked for one subject of a cohort."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from mdrgui.cohort import derivative
from mdrgui.formats.registry import sidecar_of
from mdrgui.writing.saving import map_path
from mdrgui_engine.settings import Settings

Row = dict[str, Any]
PASSED_OVER = "passed over"


def row_for(source: Path, output: Path, status: str, message: str = "") -> Row:
    return {
        "input": str(source),
        "output": str(output),
        "status": status,
        "message": " ".join(message.split()),
    }


class Job(NamedTuple):
    """Its paths are absolute, because workers have their own working folders."""

    source: Path
    output: Path
    folder: Path  # of the whole batch
    settings: Settings
    options: dict[str, Any]  # of `mdrgui.load`
    typed: dict[str, Any]  # those of them that name files, as release 1.0.0 would have taken them
    region: Path | None = None
    labels: Path | None = None
    maps: tuple[str, ...] = ()
    out_convention: str | None = None
    force: bool = False
    dataset: Path | None = None  # in BIDS
    lut: Path | None = None
    finished: Row | None = None  # what the output folder remembers of this output

    def row(self, status: str, message: str = "") -> Row:
        return row_for(self.source, self.output, status, message)

    def relative(self, files: list[Path]) -> list[str]:
        """To its input's folder, so that a study can be moved."""
        return [os.path.relpath(path, self.source.parent) for path in files]

    def map_paths(self) -> dict[str, Path]:
        return {
            name: (derivative.map_path if self.dataset else map_path)(self.output, name) for name in self.maps
        }

    def extras(self) -> list[Path]:
        """The files that go with its output."""
        maps = list(self.map_paths().values())
        return maps + [sidecar_of(path) for path in (self.output, *maps) if self.dataset]
