"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
import tifffile
from PIL import Image
from support import ROOT
from test_estimators import diagonal_edge, write_dwi

import mdrgui
from mdrgui_engine import phantoms

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, cli):
    write_users_files()
    run_examples(page, cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []
