"""Real scans with something to judge a restoration by."""

import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from common import data
from scipy import ndimage

import mdrgui
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.estimators.masking import brain_mask
from mdrgui_engine.tensors.measures import Measures

SCRATCH = tempfile.TemporaryDirectory()
FSL_ORDER = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]


@dataclass
class Scan:
    title: str
    dwi: np.ndarray
    bvals: np.ndarray
    bvecs: np.ndarray
    mask: np.ndarray
    affine: np.ndarray
    reference: np.ndarray  # tensors
    judged: np.ndarray
    variance: float = 0.0  # of the reference's own trace-free part

    def write(self, dwi: np.ndarray | None = None) -> Path:
        path = Path(SCRATCH.name) / "dwi.nii"
        nib.Nifti1Image((self.dwi if dwi is None else dwi).astype(np.float32), self.affine).to_filename(path)
        np.savetxt(path.with_suffix(".bval"), self.bvals[None])
        np.savetxt(path.with_suffix(".bvec"), self.bvecs.T)
        return path

    def load(self, dwi: np.ndarray | None = None, **options) -> mdrgui.Image:
        return mdrgui.load(self.write(dwi), mask=self.mask, **options)

    @cached_property
    def image(self) -> mdrgui.Image:
        return self.load()

    @cached_property
    def tensors_alone(self) -> mdrgui.Image:
        mdrgui.save(self.image, path := Path(SCRATCH.name) / "tensors.nii")
        return mdrgui.load(path, convention="fsl")

    def errors(self, tensors: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Of the trace-free part, of FA and of direction, and the bias of FA in white matter."""
        found, wanted = tensors[self.judged & where], self.reference[self.judged & where]
        squares = ((found - wanted) ** 2).sum((1, 2)) - np.trace(found - wanted, axis1=1, axis2=2) ** 2 / 3
        ours, theirs = Measures(found), Measures(wanted)
        white = theirs.fa() > 0.3
        cosines = np.abs((ours.v1() * theirs.v1()).sum(1))[white].clip(max=1)
        return np.array(
            [
                np.sqrt(max(squares.mean() - self.variance, 0)),
                np.sqrt(np.mean((ours.fa() - theirs.fa()) ** 2)),
                np.degrees(np.arccos(cosines)).mean(),
                ours.fa()[white].mean() / theirs.fa()[white].mean() - 1,
            ]
        )

    @cached_property
    def unrestored(self) -> np.ndarray:
        return self.errors(self.image.values)

    def shares(self, tensors: np.ndarray) -> str:
        errors = self.errors(tensors)
        return "{:.2f} / {:.2f} / {:.2f}".format(*(errors / self.unrestored)[:3]) + f", {errors[3]:+.0%}"


def read_dwi(image: Path, bval: Path, bvec: Path) -> tuple[np.ndarray, ...]:
    scan, bvecs = nib.load(image), np.loadtxt(bvec)
    return scan.get_fdata(), np.loadtxt(bval), bvecs if bvecs.shape[1] == 3 else bvecs.T, scan.affine


def repeated(maker: str) -> Scan:
    """The reference is the mean of four more scans of that head."""
    folder = data(f"repeats/{maker.lower()}")
    dwi, bvals, bvecs, affine = read_dwi(*(folder / f"dwi.{ending}" for ending in ("nii.gz", "bval", "bvec")))
    mask, reference = (nib.load(folder / f"{name}.nii.gz").get_fdata() for name in ("mask", "reference"))
    variance = json.loads((folder / "reference.json").read_text())["variance"]
    return Scan(
        maker, dwi, bvals, bvecs, mask > 0, affine, reference[..., FSL_ORDER], reference.any(-1), variance
    )


def cord() -> Scan:
    """Half of the volumes are the scan and the others the reference, so each has half of their difference."""
    dwi, bvals, bvecs, affine = read_dwi(
        *(data(f"cord/{name}") for name in ("dmri.nii.gz", "bvals.txt", "bvecs.txt"))
    )
    mask, order = brain_mask(dwi, bvals).tissue, np.argsort(bvals, kind="stable")
    own, other = ((dwi[..., half], bvals[half], bvecs[half], mask) for half in (order[::2], order[1::2]))
    judged = ndimage.binary_erosion(mask, np.ones((3, 3, 1)))
    scan = Scan("Cord, split halves", *own, affine, fit_tensors(*other), judged)
    scan.variance = scan.errors(scan.image.values)[0] ** 2 / 2
    return scan


def with_added_noise(title: str, resample: Callable = lambda volume: volume, uneven: bool = False) -> Scan:
    """Ten slices with Rician noise at SNR 20. The reference is their fit without it, resampled alike."""
    dwi, bvals, bvecs, affine = read_dwi(
        *(data(f"brain/dwi_ortho.{ending}") for ending in ("nii.gz", "bval", "bvec"))
    )
    dwi, mask = dwi[:, :, 16:26], nib.load(data("brain/ortho_mask.nii.gz")).get_fdata()[:, :, 16:26] > 0
    white = ndimage.binary_erosion(mask, border_value=1) & (
        Measures(fit_tensors(dwi, bvals, bvecs, mask)).fa() > 0.3
    )
    sigma = (
        np.median(dwi[white][:, 0])
        / 20
        * (np.geomspace(0.3, 1.8, dwi.shape[1])[:, None, None] if uneven else 1)
    )
    clean, noisy = (
        np.stack([resample(volume) for volume in np.moveaxis(scan, -1, 0)], -1).clip(min=1)
        for scan in (dwi, phantoms.rician(dwi, sigma, np.random.default_rng(0)))
    )
    mask = resample(1.0 * mask) > 0.5
    judged = ndimage.binary_erosion(mask, border_value=1)
    return Scan(title, noisy, bvals, bvecs, mask, affine, fit_tensors(clean, bvals, bvecs, mask), judged)


def blurred(tensors: np.ndarray, mask: np.ndarray, width: float) -> np.ndarray:
    weight = ndimage.gaussian_filter(1.0 * mask, width)[..., None, None]
    return ndimage.gaussian_filter(tensors, width, axes=(0, 1, 2)) / np.maximum(weight, 1e-9)
