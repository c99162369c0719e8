"""A tensor file, and label files on a finer grid."""

from pathlib import Path

import numpy as np
import pytest
from nibabel.affines import from_matvec

from helpers import samples
from helpers.batches import summary
from helpers.tensors import OBLIQUE, write_fsl, write_nifti

GRID = (7, 6, 5)
HALVED = from_matvec(np.eye(3) / 2, np.full(3, -0.25))


def column(name):
    return summary(name, "a.csv")


def write_fine(name, data):
    return write_nifti(
        Path(name),
        data.repeat(2, 0).repeat(2, 1).repeat(2, 2)[::-1],
        OBLIQUE @ HALVED @ from_matvec(np.diag([-1, 1, 1]), [13, 0, 0]),
    )


@pytest.fixture
def tensor_file():
    return write_fsl(Path("dt.nii"), samples.smooth_tensors(GRID, rough=0.04))
