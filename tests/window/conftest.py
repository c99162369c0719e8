"""Fixtures that open a scan in the window."""

from pathlib import Path

import pytest
from helpers import samples
from helpers.tensors import RAS, small_brain, write_fsl

GRID = (12, 11, 5)


@pytest.fixture
def restored_tensors(user):
    user.open(path := write_fsl(Path("scan.nii.gz"), small_brain((12, 11, 4)), RAS), settle=False)
    user.window.controls.solver.setCurrentText("Primal-dual")
    user.window.controls.sliders["alpha"].field.setValue(0.1)
    user.settle()
    return path


@pytest.fixture
def opened_dwi(user):
    user.open(path := samples.dwi(GRID).path)
    return path
