"""What the denoised DWI gains and keeps, beside MRtrix's dwidenoise. Arguments choose among the parts."""

import subprocess
import sys
import warnings
from pathlib import Path

import halves
import nibabel as nib
import numpy as np
import scans
from common import table
from dipy.core.geometry import cart2sphere
from dipy.reconst.shm import real_sh_descoteaux
from scipy import ndimage

import mdrgui
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_tensors

GRID, SNR = (36, 30, 10), 20


def mrtrix(command: str, *words: object) -> None:
    subprocess.run([command, "-quiet", "-force", *map(str, words)], check=True)


def ours(scan: scans.Scan) -> np.ndarray:
    return mdrgui.restore(scan.load(), model="nlmmse").dwi()


def theirs(scan: scans.Scan) -> np.ndarray:
    mrtrix("dwidenoise", path := scan.write(), path.with_name("denoised.nii"))
    return nib.load(path.with_name("denoised.nii")).get_fdata()


METHODS = {"Not denoised": lambda scan: scan.dwi, "mdrgui": ours, "MRtrix `dwidenoise`": theirs}


def harmonics(scan: scans.Scan, dwi: np.ndarray) -> dict[int, np.ndarray]:
    """Return the judged voxels' spherical harmonics of the highest shell, of order 2 and perhaps 4."""
    shell = scan.bvals > 0.9 * scan.bvals.max()
    angles = cart2sphere(*scan.bvecs[shell].T)[1:]
    basis, _, orders = real_sh_descoteaux(4 if shell.sum() >= 24 else 2, *angles, legacy=False)
    coefficients = dwi[scan.judged][:, shell] @ np.linalg.pinv(basis).T
    return {int(order): coefficients[:, orders == order] for order in np.unique(orders)[1:]}


def errors_left(split: halves.Split, dwi: np.ndarray) -> dict[int, float]:
    """Return the share of the error that is left in each order, as the other half judges it."""
    first, second, errors = (
        harmonics(split.first, split.first.dwi),
        harmonics(split.second, split.second.dwi),
        {},
    )
    for order, found in harmonics(split.first, dwi).items():
        before, after = (((one - second[order]) ** 2).sum(1) for one in (first[order], found))
        kept = before <= np.quantile(before, 0.995)
        errors[order] = float(np.sqrt(max(2 * after[kept].mean() / before[kept].mean() - 1, 0)))
    return errors


def real() -> None:
    rows, splits = [], [halves.split(name) for name in halves.NAMES[:3]]
    for name, method in METHODS.items():
        results = [method(split.first) for split in splits]
        cells = [
            " / ".join(f"{error:.2f}" for error in errors_left(*pair).values())
            for pair in zip(splits, results, strict=True)
        ]
        first, second = splits[2].first, splits[2].second
        found, own, other = (
            harmonics(*pair)[4] for pair in ((first, results[2]), (first, first.dwi), (second, second.dwi))
        )
        rows.append([name, *cells, f"{np.sum(found**2) / np.sum(own * other) - 1:+.0%}"])
    table(["Error left in order 2 / 4", *halves.NAMES[:3], "two-shells: bias of the order-4 power"], rows)


def crossing_phantom() -> tuple[scans.Scan, np.ndarray, np.ndarray]:
    """Return a noisy two-shell scan, its noise-free signal, and the two fibre directions in each voxel.

    A curved bundle fills the grid. Straight sheets that are 2, 4 and 8 voxels wide cross it, and are judged.
    """
    bvals, bvecs = phantoms.gradient_scheme(90)
    bvals[3:] = np.resize([1000, 2500, 2500], 90)
    x, y, _ = np.indices(GRID)
    turn, sheets = 0.5 * np.sin(y / 5) * np.cos(x / 9), np.isin(x, np.r_[4:6, 11:15, 22:30])
    fibres = np.stack(
        [np.stack([np.cos(turn), np.sin(turn), 0 * x], -1), np.broadcast_to([0, 1, 0], (*GRID, 3))]
    )
    cosines = (fibres @ bvecs.T) ** 2
    signals = 0.55 * np.exp(-bvals * 1.9e-3 * cosines) + 0.45 * np.exp(-bvals * (0.7e-3 + 1e-3 * cosines))
    clean = 1000 * np.where(sheets[..., None], signals.mean(0), signals[0])
    noisy = phantoms.rician(clean, 1000 / SNR, np.random.default_rng(0))
    mask, affine = np.ones(GRID, bool), np.diag([-2.0, 2, 2, 1])
    return (
        scans.Scan(
            "Crossings", noisy, bvals, bvecs, mask, affine, fit_tensors(clean, bvals, bvecs, mask), sheets
        ),
        clean,
        fibres,
    )


def kurtosis(scan: scans.Scan, dwi: np.ndarray) -> np.ndarray:
    """Return the kurtosis of the shells' mean signals."""
    low, high = (
        np.log(dwi[..., scan.bvals == b].mean(-1) / dwi[..., scan.bvals == 0].mean(-1)) / -b
        for b in (1000, 2500)
    )
    bend = (low - high) / 1500
    return 6 * bend / (low + 1000 * bend) ** 2


def peak_errors(scan: scans.Scan, dwi: np.ndarray, fibres: np.ndarray) -> np.ndarray:
    """Return the angles in degrees from each true fibre to the nearer of dwi2fod's two largest peaks."""
    path = scan.write(dwi)
    fod, peaks, response = (path.with_name(name) for name in ("fod.nii", "peaks.nii", "response.txt"))
    Path(response).write_text("1030 -560 250 -80 20\n")  # of one bundle at b = 2500
    gradients = "-fslgrad", path.with_suffix(".bvec"), path.with_suffix(".bval")
    mrtrix("dwi2fod", "csd", path, response, fod, *gradients, "-shells", 2500)
    mrtrix("sh2peaks", "-num", 2, fod, peaks)
    found = np.nan_to_num(nib.load(peaks).get_fdata()[scan.judged]).reshape(-1, 2, 3) * [-1, 1, 1]
    found /= np.linalg.norm(found, axis=-1, keepdims=True).clip(min=1e-9)
    cosines = np.abs(np.einsum("npi,fni->nfp", found, fibres[:, scan.judged])).max(-1)
    return np.degrees(np.arccos(cosines.clip(max=1)))


def crossings() -> None:
    (scan, clean, fibres), rows = crossing_phantom(), []
    truth, thin = harmonics(scan, clean)[4], np.indices(GRID)[0][scan.judged] < 8
    for name, method in METHODS.items():
        found, bent = harmonics(scan, dwi := method(scan))[4], kurtosis(scan, dwi) / kurtosis(scan, clean)
        kept = (np.sum(found[at] * truth[at]) / np.sum(truth[at] ** 2) for at in (~thin, thin))
        angles, spread = peak_errors(scan, dwi, fibres), np.std(bent)
        rows.append(
            [
                name,
                "{:.2f} / {:.2f}".format(*kept),
                f"{angles.mean():.1f}°",
                f"{np.mean(bent):.2f} ± {spread:.2f}",
            ]
        )
    table(
        ["Crossings", "Order 4 kept: wide / thin", "Error of dwi2fod's peaks", "Kurtosis over the truth"],
        rows,
    )


def refit() -> None:
    """Compare dwi2tensor's fit of the denoised DWI with the restored tensors."""
    rows = []
    for scan in (halves.split(name).first for name in halves.NAMES[1:3]):
        result = mdrgui.restore(scan.load(), model="nlmmse")
        result.dwi(path := Path(scans.SCRATCH.name) / "clean.nii")
        gradients = "-fslgrad", path.with_suffix(".bvec"), path.with_suffix(".bval")
        mrtrix("dwi2tensor", path, path.with_name("refit.mif"), *gradients)
        found, wanted = (
            image.world_values()[scan.judged]
            for image in (mdrgui.load(path.with_name("refit.mif")), result.image)
        )
        apart = np.linalg.norm(found - wanted, axis=(1, 2)) / np.linalg.norm(wanted, axis=(1, 2))
        rows.append([scan.title, f"{np.median(apart):.2%}", f"{np.quantile(apart, 0.99):.2%}"])
    table(["dwi2tensor of the output, from the restored tensors", "Median", "99th percentile"], rows)


def motion() -> None:
    """Displace each volume of a real slice at random, add noise, denoise, and then undo the displacements."""
    scan, rows = halves.split("two-shells").whole, []
    clean, sigma = ours(scan), np.median(scan.dwi[scan.judged][:, 0]) / SNR
    centre = np.argwhere(scan.mask).mean(0)

    def warped(dwi: np.ndarray, fields: np.ndarray, back: bool) -> np.ndarray:
        volumes = []
        for volume, (dx, dy, shear, stretch) in zip(np.moveaxis(dwi, -1, 0), fields, strict=True):
            matrix = np.eye(4)
            matrix[1, :2] += np.array([shear, stretch]) / 25  # eddy currents act along the phase encoding
            matrix[:3, 3] = centre - matrix[:3, :3] @ centre + [dx, dy, 0]
            volumes.append(
                ndimage.affine_transform(volume, np.linalg.inv(matrix) if back else matrix, mode="nearest")
            )
        return np.stack(volumes, -1)

    for size in (0, 0.25, 0.5, 1):
        rng = np.random.default_rng(0)
        fields = rng.normal(size=(len(scan.bvals), 4)) * size / 3**0.5
        moved = warped(clean, fields, back=False)
        noisy = (moved + sigma * rng.normal(size=moved.shape)).clip(min=1)

        def error(dwi: np.ndarray) -> float:
            return np.sqrt(np.mean((dwi - clean)[scan.judged] ** 2))

        def of(dwi: np.ndarray) -> scans.Scan:
            return scans.Scan(
                "", dwi, scan.bvals, scan.bvecs, scan.mask, scan.affine, scan.reference, scan.judged
            )

        corrected = warped(noisy, fields, back=True).clip(min=1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            before = warped(ours(of(noisy)), fields, back=True)
        results = before, ours(of(corrected)), warped(theirs(of(noisy)), fields, back=True)
        warned = any("apart" in str(warning.message) for warning in caught)
        rows.append(
            [size, *(f"{error(dwi) / error(corrected):.2f}" for dwi in results), "yes" if warned else "no"]
        )
    table(
        [
            "RMS displacement, voxels",
            "mdrgui, then correction",
            "Correction, then mdrgui",
            "`dwidenoise`, then correction",
            "Warning",
        ],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (real, crossings, refit, motion):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
