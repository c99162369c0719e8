"""Runs the examples of the manual among the files that they name."""

import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import tifffile
from PIL import Image

import mdrgui
from helpers import samples
from helpers.dwi import write_dwi
from helpers.pictures import diagonal_edge
from mdrgui_engine import phantoms


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def write_users_files():
    """The files that the examples speak of."""
    tensors = phantoms.scanned(phantoms.brain((8, 9, 20), 0.5), 0.05)
    for name in ("dti_tensor.nii.gz", "sub-01/dti_tensor.nii.gz", "sub-02/dti_tensor.nii.gz"):
        Path(name).parent.mkdir(exist_ok=True)
        mdrgui.save(tensors, name, convention="fsl")
    damage = np.zeros((8, 9, 20), np.uint8)
    damage[4, 4, 9] = 1
    nib.Nifti1Image(damage, np.eye(4)).to_filename("damage.nii.gz")
    for folder in ("sub-01", "sub-02"):
        nib.Nifti1Image(damage, np.eye(4)).to_filename(f"{folder}/labels.nii.gz")
    write_dwi()
    samples.crystals((12, 10)).path.rename("scan.ctf")
    for name, values in (("phase", phantoms.fringes(16)[1]), ("magnitude", np.ones((16, 16)))):
        nib.Nifti1Image(values[..., None], np.eye(4)).to_filename(f"{name}.nii.gz")
    Image.fromarray(diagonal_edge()).save("photo.png")
    tifffile.imwrite("frames.tif", phantoms.retina(24, 6)[1])
    Path("parameters.json").write_text('{"alpha": 0.05}')


def has_examples(page):
    return bool(blocks(page, "python") or blocks(page, "console"))


def run_examples(page, cli):
    """Blocks marked `console` and `python` run. Those marked `sh` install things or need a cluster."""
    before, names = set(Path().iterdir()), {}
    for line in (
        line for block in blocks(page, "console") for line in block.replace("\\\n", "").splitlines()
    ):
        words = shlex.split(line.removeprefix("$ "), comments=True)
        assert words[0] == "mdrgui"
        status, _, err = cli(
            *(path for word in words[1:] for path in (sorted(Path().glob(word)) if "*" in word else [word]))
        )
        assert status == 0, err
    for block in blocks(page, "python"):
        exec(block, names)
    assert set(Path().iterdir()) > before
