"""Each export format holds what it declares."""

from pathlib import Path

import numpy as np
import pytest
from helpers.points import values_of
from helpers.tensors import random_spd

import mdrgui
from mdrgui.formats.common.base import ExportFormat
from mdrgui.formats.registry import FORMATS, SUFFIXES
from mdrgui.image import kind_of
from mdrgui.kinds.parts import Holds
from mdrgui.writing.export_formats import export_formats_for, export_path


@pytest.mark.sampled(4)
@pytest.mark.parametrize("grid", [(5,), (5, 4), (5, 4, 3)])
@pytest.mark.parametrize(
    ("manifold", "size"),
    [
        *(("spd", n) for n in (1, 2, 3, 4, 9)),
        *(("euclidean", n) for n in (1, 2, 3, 6, 7, 9)),
        ("gaussian", 2),
        ("hyperbolic", 3),
    ],
)
def test_an_image_comes_back_from_every_format_that_takes_it(manifold, size, grid):
    image = mdrgui.Image(values_of(manifold, size, grid), manifold)
    offered = {
        SUFFIXES[export_format.ending.lower()]
        for export_format in export_formats_for(image, kind_of(image).stored_as)
    }
    for target in FORMATS:
        path = Path(f"a{target.suffixes[0]}")
        if target not in offered:
            with pytest.raises(mdrgui.InputError, match="cannot hold"):
                mdrgui.save(image, path)
        elif target.name != "MATLAB" or len(grid) == 2:  # reading one takes a child process
            mdrgui.save(image, path)
            again = mdrgui.load(path)
            assert again.manifold == manifold, path
            np.testing.assert_allclose(
                again.world_values().reshape(image.values.shape), image.values, err_msg=path.name
            )


def test_png_is_an_export_format_for_a_flat_mask_alone():
    flat, solid = (mdrgui.Image(random_spd(grid)) for grid in ((4, 3), (4, 3, 2)))
    png = ExportFormat("PNG", ".png")
    assert png in export_formats_for(flat, Holds.MASKS)
    assert png not in export_formats_for(solid, Holds.MASKS) + export_formats_for(flat, Holds.MAPS)


@pytest.mark.parametrize(
    ("typed", "ending", "any_of", "expected"),
    [
        ("C_restored.gz", ".nii.gz", (), "C_restored.nii.gz"),
        ("A_restored.nii.nrrd", ".nrrd", (), "A_restored.nrrd"),
        ("A_restored.nii.nrrd", ".nii.gz", SUFFIXES, "A_restored.nrrd"),
        ("out.npz", ".nii.gz", (), "out.nii.gz"),
        ("out.NII", ".nii.gz", (), "out.NII"),
        ("sub.01_1.5T", ".mif", (), "sub.01_1.5T.mif"),
        ("dt.nii.Bdouble", ".Bdouble", (), "dt.Bdouble"),
        ("view.png.svg", ".svg", (), "view.svg"),
    ],
)
def test_a_dialogs_answer_gets_one_right_ending(typed, ending, any_of, expected):
    assert export_path(Path(typed), ExportFormat("", ending), any_of) == Path(expected)
