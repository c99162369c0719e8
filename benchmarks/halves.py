"""Real scans whose DWI volumes are split in two: one half is the input, and the other judges the result."""

from dataclasses import dataclass
from functools import cache, cached_property

import nibabel as nib
import numpy as np
import scans
from common import data
from scipy import ndimage

from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.estimators.masking import brain_mask
from mdrgui_engine.tensors.measures import Measures

NAMES = ("fine", "philips", "two-shells", "many-shells")


def trace_free(tensors: np.ndarray) -> np.ndarray:
    return tensors - np.trace(tensors, axis1=-2, axis2=-1)[..., None, None] / 3 * np.eye(3)


def squares(tensors: np.ndarray) -> np.ndarray:
    return (trace_free(tensors) ** 2).sum((-2, -1))


@dataclass
class Split:
    """`first` is the input. Its `reference` is the plain fit of `second`."""

    whole: scans.Scan
    first: scans.Scan
    second: scans.Scan

    @cached_property
    def judged(self) -> np.ndarray:
        """The judged voxels, without the 0.5% in which the halves differ most."""
        apart, judged = squares(self.second.reference - self.first.reference), self.first.judged
        return judged & (apart <= np.quantile(apart[judged], 0.995))

    def error_left(self, tensors: np.ndarray) -> float:
        """Return the RMS error of the trace-free part, as a share of the first half's."""
        after, before = (squares(one - self.first.reference) for one in (tensors, self.second.reference))
        return float(np.sqrt(max(2 * after[self.judged].mean() / before[self.judged].mean() - 1, 0)))

    def anisotropy(self, tensors: np.ndarray) -> float:
        """Return the relative bias of the trace-free part's RMS size in white matter."""
        white = self.judged & (Measures(scans.blurred(self.first.reference, self.first.mask, 0.7)).fa() > 0.3)
        products = trace_free(self.second.reference[white]) * trace_free(self.first.reference[white])
        return float(np.sqrt(squares(tensors[white]).sum() / products.sum()) - 1)

    def figures(self, tensors: np.ndarray) -> str:
        return f"{self.error_left(tensors):.2f}, {self.anisotropy(tensors):+.0%}"


@cache
def split(name: str) -> Split:
    """Return a scan of `NAMES`. `many-shells` comes with no split and no masks, so they are made here."""
    stem = data("cases/fits/many-shells" if name == "many-shells" else f"halves/{name}/dwi")
    dwi, bvals, bvecs, affine = scans.read_dwi(*(f"{stem}.{ending}" for ending in ("nii.gz", "bval", "bvec")))
    if name == "many-shells":
        mask, labels = (
            brain_mask(dwi, bvals).tissue,
            ["AB", *np.random.default_rng(0).permutation(list("AB" * 101))],
        )
        md = Measures(fit_tensors(dwi, bvals, bvecs, mask)).md()
        judged = ndimage.binary_erosion(mask, iterations=2, border_value=1) & (md < 1.3 * np.median(md[mask]))
    else:
        mask, judged = (
            nib.load(stem.with_name(f"{one}.nii.gz")).get_fdata() > 0 for one in ("mask", "judged")
        )
        labels = stem.with_name("split.txt").read_text().split()
    own, other = ([half in label for label in labels] for half in "AB")

    def scan(volumes: list[bool] | slice, judge: list[bool]) -> scans.Scan:
        reference = fit_tensors(dwi[..., judge], bvals[judge], bvecs[judge], mask)
        return scans.Scan(
            name, dwi[..., volumes], bvals[volumes], bvecs[volumes], mask, affine, reference, judged
        )

    return Split(scan(slice(None), other), scan(own, other), scan(other, own))
