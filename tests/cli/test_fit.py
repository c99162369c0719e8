"""`mdrgui fit`: what it accepts and writes."""

import nibabel as nib
import numpy as np
from helpers.dwi import write_dwi


def test_fit_is_for_dwi_and_writes_floats(cli):
    write_dwi()
    cli.ok("fit", "dwi.nii.gz", "out.nii")
    assert (nib.load("out.nii").shape, nib.load("out.nii").get_data_dtype()) == ((7, 6, 5, 6), np.float32)
    assert "not DWI" in cli.refused("fit", "out.nii", "again.nii")
