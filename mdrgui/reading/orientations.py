"""From an EBSD file's points to an image of orientations."""

from dataclasses import replace

import numpy as np

from mdrgui.crystals import Crystals
from mdrgui.formats.common.base import FileArray
from mdrgui.image import Image, Meta, kind_of, with_meta, with_notes
from mdrgui.kinds.orientations import CrystalOrientations
from mdrgui.notes import Note, Topic, warning
from mdrgui.provenance import LoadOptions
from mdrgui_engine.arrays import Array
from mdrgui_engine.crystals.sorting import empty_areas
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.parts import neighbour_pairs
from mdrgui_engine.settings import checked_number

_WIDEST = 30.0  # degrees: half of the least turn that is a symmetry
# Equivalents that vary at random part half of the neighbours along both axes. Twins part far fewer.
_TELLING, _ENOUGH = 0.35, 50  # that share; and the pairs that it needs


def _joins_more(trial: Crystals, crystals: Crystals, values: Array, number: int, axis: int) -> bool:
    pairs = neighbour_pairs(crystals.of_points == number, axis)
    tails, heads = (np.vstack([values[ends].T, crystals.of_points[ends]]) for ends in pairs)
    more, fewer = (np.count_nonzero(one.grains.alike(tails, heads)) for one in (trial, crystals))
    return bool(more >= _ENOUGH and fewer < (1 - _TELLING) * more)


def _checked_axes(crystals: Crystals, values: Array) -> tuple[Crystals, list[Note]]:
    """Programs differ in where they lay a two-fold axis. Neighbours that it relates show where it is."""
    notes: list[Note] = []
    for number, phase in enumerate(crystals.phases, 1):
        for other in phase.symmetry.others():
            phases = list(crystals.phases)
            phases[number - 1] = phase._replace(symmetry=other)
            trial = replace(crystals, phases=tuple(phases))
            if all(_joins_more(trial, crystals, values, number, axis) for axis in (0, 1)):
                text = f"The two-fold axis of {phase.name} is taken to be {other.axis}, as its grains show."
                crystals, notes = trial, [*notes, Note(Topic.FILE, text)]
    return crystals, notes


def from_map(array: FileArray, options: LoadOptions) -> Image:
    assert array.crystals and array.affine is not None
    if options.manifold not in (None, "rotation") or options.convention:
        raise InputError("it is a map of crystal orientations; give no manifold and no convention")
    crystals, notes = _checked_axes(array.crystals, array.data)
    present = (phase for k, phase in enumerate(crystals.phases, 1) if (crystals.of_points == k).any())
    names = ", ".join(f"{name} ({symmetry.laue})" for name, symmetry in present)
    text = (
        f"{names or 'No indexed point'}, on a {'square' if crystals.shifted is None else 'hexagonal'} grid."
    )
    empty = empty_areas(crystals.grains, crystals.labelled(array.data), crystals.of_points == 0)
    if count := np.count_nonzero(empty):
        notes.append(
            Note(Topic.TISSUE, f"{count:,} points in large unindexed areas stay empty unless painted.")
        )
    meta = Meta(storage=array.storage, kind=CrystalOrientations(crystals=crystals))
    image = Image(array.data, "rotation", array.affine, _meta=meta)
    return with_notes(image, Note(Topic.ORDER, text), *array.notes, *notes)


def with_grain_angle(image: Image, degrees: object) -> Image:
    """None stands for the usual one."""
    if not isinstance(kind := kind_of(image), CrystalOrientations):
        raise InputError("the grain angle is for .ctf and .ang maps; leave it out")
    angle = (
        Crystals.grain_angle
        if degrees is None
        else checked_number("the grain angle", degrees, 0, _WIDEST, above=True)
    )
    return with_meta(image, kind=replace(kind, crystals=replace(kind.crystals, grain_angle=angle)))


def lost_symmetry(array: FileArray) -> list[Note]:
    text = "It came from an EBSD map, but has no phases, symmetry or grains; restore the .ctf or .ang file."
    return [warning(Topic.FILE, text)] * ("phases" in array.record)
