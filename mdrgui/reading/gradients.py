"""Which gradients belong to a DWI file, and what is doubtful about them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdrgui.formats.common.base import FileArray
from mdrgui.formats.common.conventions import parse_convention
from mdrgui.formats.gradients import (
    Table,
    find_beside,
    find_for,
    read_gradients,
    read_table,
    stray_eddy_files,
)
from mdrgui.notes import Note, Topic, warning
from mdrgui.provenance import LoadOptions
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.estimators.diffusion import nearly_unweighted


class Gradients(NamedTuple):
    bvals: Array
    bvecs: Array
    origin: str
    in_scanner_axes: bool
    notes: tuple[Note, ...] = ()

    def noted(self, *notes: Note) -> "Gradients":
        return self._replace(notes=(*self.notes, *notes))


def _from(table: Table, origin: str, in_scanner_axes: bool) -> Gradients:
    found = Gradients(table.bvals, table.bvecs, origin, in_scanner_axes)
    if table.grouped:
        text = (
            f"The b-value {table.grouped} is taken for {float(table.grouped):g} ms/µm², "
            "which gives tensors in µm²/ms. If its point separates thousands, "
            f"it is {table.grouped.replace('.', '')} s/mm² and the tensors are wrong; "
            "then remove the points from the b-values."
        )
        found = found.noted(warning(Topic.GRADIENTS, text))
    if (weak := nearly_unweighted(found.bvals, found.bvecs)).any():
        text = f"Volumes with no direction and b up to {found.bvals[weak].max():g} are taken for unweighted."
        found = found._replace(bvals=np.where(weak, 0, found.bvals)).noted(Note(Topic.GRADIENTS, text))
    return found


def _pair(bval: Path, bvec: Path, volumes: int) -> Gradients:
    return _from(read_gradients(bval, bvec, volumes), f"{bval.name} and {bvec.name}", False)


def _table(path: Path, volumes: int) -> Gradients:
    return _from(read_table(path, volumes), path.name, True)


def _agree(pair: Gradients, table: Gradients, affine: Array) -> bool:
    """To a degree or two, and a few per cent of b."""
    turned = np.nan_to_num(pair.bvecs) @ parse_convention("fsl").to_scanner(affine, None).T
    ours, theirs = (
        np.einsum("g,gi,gj->gij", b, v, v)
        for b, v in ((pair.bvals, turned), (table.bvals, np.nan_to_num(table.bvecs)))
    )
    return bool(np.abs(ours - theirs).max() <= 0.04 * np.abs(theirs).max())


def _file(path: Path, kind: str, options: LoadOptions) -> Path | None:
    """A table of its own goes before what it would inherit."""
    if given := getattr(options, kind):
        return Path(given)
    has_table = not (options.bval or options.bvec) and find_beside(path, "b")
    return find_beside(path, kind) if has_table else find_for(path, kind)


def _unrotated(
    path: Path, bval: Path | None, options: LoadOptions, volumes: int, affine: Array
) -> Gradients | None:
    bvec = _file(path, "bvec", options)
    if bvec and options.bvec and (bvec.suffix.lower() == ".b" or not bval):
        return _table(bvec, volumes)
    pair = _pair(bval, bvec, volumes) if bval and bvec else None
    if options.bval or options.bvec or not (beside := find_beside(path, "b")):
        return pair
    table = _table(beside, volumes)
    if not pair:
        return table
    text = f"{beside.name} contradicts {pair.origin}, and is preferred: its axes are not in doubt."
    return pair if _agree(pair, table, affine) else table.noted(warning(Topic.GRADIENTS, text))


def gradients_for(path: Path, array: FileArray, options: LoadOptions, affine: Array) -> Gradients | None:
    volumes = array.data.shape[3]
    if (table := array.gradients) is not None and not (options.bval or options.bvec):
        if table.shape != (volumes, 4):
            raise InputError(
                f"its header's gradient table does not match its {volumes} volumes; give --bval and --bvec"
            )
        return _from(Table(table[:, 3], table[:, :3], ""), "the header's gradients", True)
    bval, doubts = _file(path, "bval", options), []
    if bval and not options.bvec and (rotated := find_beside(path, "eddy")):
        try:
            text = f"{rotated.name} is preferred to other directions, since eddy turned them with the head."
            return _pair(bval, rotated, volumes).noted(Note(Topic.GRADIENTS, text))
        except InputError as error:
            if not _file(path, "bvec", options):
                raise
            doubts = [f"The directions are not eddy's, which cannot be used ({error})."]
    found = _unrotated(path, bval, options, volumes, affine)
    if found and not options.bvec:
        doubts += [
            f"{stray.name} lies beside it under another name. "
            f"If eddy corrected this scan, give --bvec {stray.name}."
            for stray in stray_eddy_files(path)[:1]
        ]
    return found and found.noted(*(warning(Topic.GRADIENTS, text) for text in doubts))
