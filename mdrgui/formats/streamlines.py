"""MRtrix's .tck and TrackVis's .trk, which nibabel writes from points in scanner axes."""

from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.orientations import aff2axcodes

from mdrgui.formats.common.base import ExportFormat
from mdrgui.formats.common.files import about, writing
from mdrgui.image import Image, grid_of, three_axes
from mdrgui_engine.errors import InputError
from mdrgui_engine.tensors.tracking import Streamlines

EXPORT_FORMATS = (ExportFormat("MRtrix", ".tck"), ExportFormat("TrackVis", ".trk"))
ENDINGS = tuple(export_format.ending for export_format in EXPORT_FORMATS)
_MARGIN = 0.01  # voxels. A last step can end beyond the grid, which DIPY refuses, and so can rounding.


def check_streamlines_name(path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: streamlines cannot be {path.suffix!r}; use {' or '.join(ENDINGS)}")


def save_streamlines(streamlines: Streamlines, image: Image, path: Path) -> None:
    from nibabel.streamlines import Field, TckFile, Tractogram, TrkFile

    check_streamlines_name(path)
    inside = streamlines.points.clip(
        _MARGIN - 0.5, np.array(three_axes(grid_of(image)), np.float32) - 0.5 - _MARGIN
    )
    points, ends = apply_affine(image.affine, inside).astype(np.float32), streamlines.counts.cumsum()
    tractogram = Tractogram(np.split(points, ends)[:-1], affine_to_rasmm=np.eye(4))
    grid = {
        Field.VOXEL_TO_RASMM: image.affine,
        Field.VOXEL_SIZES: voxel_sizes(image.affine),
        Field.DIMENSIONS: three_axes(grid_of(image)),
        Field.VOXEL_ORDER: "".join(aff2axcodes(image.affine)),
    }
    with about(path), writing(path) as file:
        (TckFile(tractogram) if path.suffix.lower() == ".tck" else TrkFile(tractogram, grid)).save(file)
