"""Tensors that are spread over several files."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.dwi import TENSORS
from helpers.formulas import turn_of
from helpers.tensors import OBLIQUE, UPPER, assert_close_tensors, components, write_nifti

import mdrgui
from mdrgui.image import meta_of

WORLD = turn_of(OBLIQUE) @ TENSORS @ turn_of(OBLIQUE).T


@pytest.mark.parametrize("opened", ["L1", "V3"])
def test_dtifits_eigensystem_opens_from_any_of_its_files(cli, opened):
    values, vectors = np.linalg.eigh(TENSORS)
    for k in range(3):
        write_nifti(Path(f"dti_L{3 - k}.nii.gz"), values[..., k])
        write_nifti(Path(f"dti_V{3 - k}.nii.gz"), vectors[..., k])
    image = mdrgui.load(f"dti_{opened}.nii.gz")
    assert_close_tensors(image.world_values(), WORLD)
    assert len(meta_of(image).data_source.file_names) == 6
    cli.ok("convert", f"dti_{opened}.nii.gz", "out.nii")
    assert_close_tensors(nib.load("out.nii").get_fdata(), components(TENSORS, UPPER))
    Path("dti_V2.nii.gz").unlink()
    assert "dti_V2.nii.gz is absent" in cli.refused("info", f"dti_{opened}.nii.gz")


@pytest.mark.parametrize("pattern", ["sub.t{}.nii", "D{}.nii", "sub_model-tensor_param-t{}_dwimap.nii"])
def test_a_file_for_each_component(pattern):
    for name in ("xx", "xy", "xz", "yy", "yz", "zz"):
        write_nifti(Path(pattern.format(name)), TENSORS[..., "xyz".index(name[0]), "xyz".index(name[1])])
    assert_close_tensors(mdrgui.load(pattern.format("yz")).world_values(), WORLD)
