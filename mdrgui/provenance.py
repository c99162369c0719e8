"""How an image is read, as one value: from where, with which options, and what the files then held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdrgui.version import __version__
from mdrgui_engine.arrays import Array

AUTOMATIC = "auto"  # in place of a mask's file
EXAMPLE = "example:"  # before the name of a built-in one


@dataclass(frozen=True)
class PaintedMask:
    """A mask that is in no file. It compares by value, as a reading must, and NumPy takes it for an array."""

    shape: tuple[int, ...]
    bits: bytes = field(repr=False)

    @classmethod
    def of(cls, mask: Array) -> "PaintedMask":
        return cls(mask.shape, np.packbits(mask).tobytes())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        voxels = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=math.prod(self.shape))
        return voxels.reshape(self.shape).astype(dtype or bool)


@dataclass(frozen=True)
class LoadOptions:
    """The keywords of `mdrgui.load`. A `DataSource` has no array, and only absolute paths."""

    convention: str | None = None
    manifold: str | None = None
    variable: str | None = None
    grid: str | Sequence[int] | None = None
    bval: str | None = None
    bvec: str | None = None
    mask: object = None  # a file, AUTOMATIC, a `PaintedMask` or an array
    sigma: float | None = None
    rho: float | None = None
    robust: bool | None = None
    b_max: float | None = None
    channel: int | None = None
    coarsen: int | None = None
    magnitude: object = None  # a file or an array
    grain_angle: float | None = None
    kind: str | None = None

    def given(self) -> dict[str, Any]:
        return {one.name: value for one in fields(self) if (value := getattr(self, one.name)) is not None}


class FileRead(NamedTuple):
    path: str
    digest: str  # SHA-256; empty in a project that does not record it


@dataclass(frozen=True)
class DataSource:
    names: tuple[str, ...] = ()  # what `load` was given
    options: LoadOptions = field(default_factory=LoadOptions)
    files: tuple[FileRead, ...] = ()  # all that were read: headers, data, sidecars and masks
    beside: tuple[str, ...] = ()  # all that a reader would look at, so that a new one is noticed
    release: str = __version__  # that read them; empty in a project that does not record it

    @property
    def paths(self) -> list[Path]:
        return [Path(name) for name in self.names]

    @property
    def file_names(self) -> tuple[str, ...]:
        return tuple(file.path for file in self.files)

    @property
    def example(self) -> str:
        """The name of the built-in example, if it is one."""
        return self.names[0].removeprefix(EXAMPLE) if self.names and self.names[0].startswith(EXAMPLE) else ""

    def edited(self, **options: Any) -> "DataSource":
        return replace(self, options=replace(self.options, **options))

    def of_present_files(self) -> "DataSource":
        """The same options, for whatever the files hold now."""
        return DataSource(self.names, self.options)
