"""Writing streamlines as MRtrix's .tck or TrackVis's .trk, through nibabel."""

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
# In voxels. DIPY refuses points beyond the grid, where a last step or rounding could put them.
_MARGIN = 0.01


def check_streamlines_name(path: Path) -> None:
    """Raise `InputError` unless the path has the suffix of a streamline format."""
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: {path.suffix!r} is not a streamline format; use {' or '.join(ENDINGS)}")


def save_streamlines(streamlines: Streamlines, image: Image, path: Path) -> None:
    """Write streamlines, whose points are in the image's voxel coordinates, in scanner coordinates."""
    from nibabel.streamlines import Field, TckFile, Tractogram, TrkFile

    check_streamlines_name(path)
    shape = three_axes(grid_of(image))
    inside = streamlines.points.clip(_MARGIN - 0.5, np.array(shape, np.float32) - 0.5 - _MARGIN)
    points, ends = apply_affine(image.affine, inside).astype(np.float32), streamlines.counts.cumsum()
    tractogram = Tractogram(np.split(points, ends)[:-1], affine_to_rasmm=np.eye(4))
    grid = {
        Field.VOXEL_TO_RASMM: image.affine,
        Field.VOXEL_SIZES: voxel_sizes(image.affine),
        Field.DIMENSIONS: shape,
        Field.VOXEL_ORDER: "".join(aff2axcodes(image.affine)),
    }
    with about(path), writing(path) as file:
        (TckFile(tractogram) if path.suffix.lower() == ".tck" else TrkFile(tractogram, grid)).save(file)
