"""The load option `exclude`: the volumes of DWI, and the slices of volumes, that the fit leaves out."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.estimators.unusable import Excluded

_ENTRY = re.compile(r"([0-9]{1,9})(?::([xyz])=([0-9]{1,9}))?")


class Exclusion(NamedTuple):
    """A volume, or its slice at `position` across a voxel `axis`. All count from 0."""

    volume: int
    axis: int | None = None
    position: int | None = None

    def __str__(self) -> str:
        return str(self.volume) if self.axis is None else f"{self.volume}:{'xyz'[self.axis]}={self.position}"


def parse_exclusions(given: object) -> list[Exclusion]:
    """Parse text such as "5,12:z=30", a volume's number, or a list of these. None excludes nothing."""
    if given is None:
        return []
    listed = isinstance(given, list | tuple | set | range) or np.ndim(given) == 1  # type: ignore[arg-type]
    text = ",".join(map(str, given)) if listed and isinstance(given, Iterable) else str(given)
    found = []
    for entry in filter(None, (entry.strip() for entry in text.split(","))):
        if not (match := _ENTRY.fullmatch(re.sub(r"\s*([:=])\s*", r"\1", entry.lower()))):
            raise InputError(
                f"cannot exclude {entry!r}; give volumes or their slices, counted from 0, as in 5,12:z=30"
            )
        volume, axis, index = match.groups()
        found.append(
            Exclusion(int(volume), "xyz".index(axis), int(index)) if axis else Exclusion(int(volume))
        )
    return found


def exclusions_text(exclusions: Iterable[Exclusion]) -> str | None:
    """Return the option's value for these exclusions, sorted and without repeats; None for none."""
    ranked = sorted(set(exclusions), key=lambda one: (one.volume, one.axis is not None, *one[1:]))
    return ",".join(map(str, ranked)) or None


def describe_exclusions(exclusions: Iterable[Exclusion]) -> str:
    """Return words such as "volume 4; slice z=3 of volume 7". Slices of excluded volumes are not listed."""

    def listed(noun: str, names: list[str]) -> str:
        return f"{noun}{'s' * (len(names) > 1)} {', '.join(names)}"

    distinct = set(exclusions)
    whole = sorted(one.volume for one in distinct if one.axis is None)
    slices: dict[int, list[str]] = {}
    for volume, axis, position in sorted(one for one in distinct if one.volume not in whole):
        slices.setdefault(volume, []).append(f"{'xyz'[axis or 0]}={position}")
    parts = [listed("volume", list(map(str, whole)))] if whole else []
    parts += [f"{listed('slice', names)} of volume {volume}" for volume, names in slices.items()]
    return "; ".join(parts)


def normalised_exclusions(given: object) -> str | None:
    """Return the option's value in the one spelling that projects and fingerprints hold."""
    return exclusions_text(parse_exclusions(given))


def check_exclusions(exclusions: Iterable[Exclusion], shape: tuple[int, ...]) -> None:
    """Refuse a volume or a slice that a scan of this shape, `(*grid, volumes)`, does not have."""
    for one in exclusions:
        if one.volume >= shape[3]:
            raise InputError(f"cannot exclude {one}: its volumes are numbered 0 to {shape[3] - 1}")
        if one.axis is not None and (one.position or 0) >= shape[one.axis]:
            slices = f"its slices across {'xyz'[one.axis]}"
            raise InputError(f"cannot exclude {one}: {slices} are numbered 0 to {shape[one.axis] - 1}")


def excluded_slices(exclusions: Iterable[Exclusion], shape: tuple[int, ...]) -> dict[int, Array]:
    """Return a mask, `(slices, volumes)`, for each axis across which slices are excluded."""
    tables: dict[int, Array] = {}
    for volume, axis, index in exclusions:
        if axis is not None:
            tables.setdefault(axis, np.zeros((shape[axis], shape[3]), bool))[index, volume] = True
    return tables


def excluded_measurements(tables: dict[int, Array], mask: Array) -> Excluded | None:
    """Return the function that tells the fit what these `excluded_slices` exclude in the mask's voxels."""
    if not tables:
        return None
    slices = {axis: np.nonzero(mask)[axis].astype(np.int32) for axis in tables}
    return lambda block: np.logical_or.reduce([table[slices[axis][block]] for axis, table in tables.items()])
