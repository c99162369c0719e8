"""MRtrix image files."""

from pathlib import Path

from helpers.dwi import TENSORS
from helpers.environment import tool
from helpers.formulas import turn_of
from helpers.tensors import OBLIQUE, assert_close_tensors, write_fsl

import mdrgui

WORLD = turn_of(OBLIQUE) @ TENSORS @ turn_of(OBLIQUE).T


def test_mih_is_read_and_written_as_mrtrix_does():
    mdrgui.save(mdrgui.load(write_fsl(Path("a.nii"))), "ours.mih")
    tool("mrconvert", "ours.mih", "theirs.mih")
    tool("mrconvert", "theirs.mih", "back.nii")
    for name in ("theirs.mih", "back.nii"):
        assert_close_tensors(mdrgui.load(name).world_values(), WORLD)
