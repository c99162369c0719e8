"""Structure tensors as a kind of data."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.pictures import RNG, degrees_off, fibres, stripes
from skimage.feature import structure_tensor

import mdrgui
from mdrgui.document.document import Document
from mdrgui.document.storing.project import load_project, save_project
from mdrgui_engine.tensors.measures import adjugates


def test_a_volume_is_restored_painted_and_exported_in_scanner_axes(cli):
    direction, affine = np.array([1, 2, 2]) / 3, np.diag([-0.1, 0.1, 0.1, 1])
    nib.Nifti1Image(fibres(direction, (22, 22, 22), noise=1.0), affine).to_filename("ct.nii")
    hole = np.linalg.norm(np.indices((22, 22, 22)) - 11, axis=0) < 3
    np.save("hole.npy", hole)
    maps = ("--map", "fibre", "--map", "coherence", "--fill", "guided", "--inpaint", "hole.npy")
    cli.ok("restore", "ct.nii", "out.mif", "--manifold", "spd", "--rho", 1.2, "--alpha", 0.3, *maps)
    before, after = mdrgui.load("ct.nii", manifold="spd", rho=1.2), mdrgui.load("out.mif")
    in_scanner = direction * [-1, 1, 1]
    assert degrees_off(after.map("fibre"), in_scanner) < 0.8 * degrees_off(before.map("fibre"), direction)
    assert np.abs(after.map("fibre")[hole] @ in_scanner).mean() > 0.95
    save_project(Document.of(after).state, Path("a.mdrgui"))
    np.testing.assert_array_equal(
        load_project(Path("a.mdrgui")).image.map("coherence"), after.map("coherence")
    )


@pytest.mark.parametrize("manifold", ["spd", "spd1"])
@pytest.mark.parametrize("first", [True, False])
def test_the_arrays_of_scikit_image(manifold, first):
    parts = np.array(structure_tensor(stripes((30, 34), 30, 3), 2, mode="reflect"))
    np.save("a.npy", stored := parts if first else np.moveaxis(parts, 0, -1))
    image = mdrgui.load("a.npy", manifold=manifold)
    assert np.median(image.map("orientation")) == pytest.approx(30, abs=1.5)
    mdrgui.save(image, "b.npy")
    assert np.load("b.npy").shape == stored.shape
    np.testing.assert_allclose(mdrgui.load("b.npy").values, image.values)
    with pytest.warns(UserWarning, match="looks like structure tensors; give --manifold spd"):
        mdrgui.load("a.npy")


def test_adjugates_are_inverses():
    for n in (2, 3):
        a = RNG.normal(size=(5, n, n))
        a = a @ a.mT
        np.testing.assert_allclose(adjugates(a), np.linalg.inv(a) * np.linalg.det(a)[:, None, None])
