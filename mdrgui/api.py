"""The Python interface."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mdrgui.document.state.echoes import solve_echoes
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.document.storing.opening import open_image
from mdrgui.document.storing.project import is_project
from mdrgui.formats.common.conventions import normalised_convention
from mdrgui.formats.common.files import noting_files
from mdrgui.image import (
    Image,
    data_source_of,
    image_from_array,
    meta_of,
    uncached,
    warnings_of,
    with_kind,
    with_meta,
)
from mdrgui.kinds import default_manifold
from mdrgui.notes import NOTES, Note
from mdrgui.provenance import FileRead
from mdrgui.reading.masks import mask_for, region_for
from mdrgui.writing.outputs import image_output, map_output, warn_of_orphan
from mdrgui.writing.saving import save_image, save_map
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, normalised_name
from mdrgui_engine.settings import Settings

FilePath = str | os.PathLike[str]


class Result:
    """What `restore` returns, and what its callback is given after each iteration."""

    def __init__(self, result: SolverResult) -> None:
        self._solver_result = result
        self._image: Image | None = None

    @property
    def image(self) -> Image:
        """The restored image, ready for `save`."""
        if self._image is None:
            self._image = self._solver_result.restored()
        return self._image

    @property
    def values(self) -> Array:
        """In the input's shape. Outside voxels are exactly as in the input."""
        return self.image.values

    @property
    def energy(self) -> float:
        return self._solver_result.iterate.energy

    @property
    def iterations(self) -> int:
        return self._solver_result.iterations

    @property
    def converged(self) -> bool:
        return self._solver_result.converged

    @property
    def reason(self) -> str:
        """Why the run ended, in words."""
        return self._solver_result.reason

    @property
    def change(self) -> float:
        """The largest distance that a voxel moved in the last iteration."""
        return self._solver_result.iterate.change

    @property
    def residual(self) -> float | None:
        """An estimate of (E − min E) / E. None for nlmmse, and until PDRA, CPPA or HQMA has ended."""
        return self._solver_result.iterate.residual

    @property
    def alpha(self) -> float:
        """The α that was used, which "auto" has chosen."""
        return float(self._solver_result.settings.alpha)

    @property
    def counts(self) -> dict[str, int]:
        """How many voxels were known, missing, outside and stranded (missing, with nothing to fill from)."""
        return dict(self._solver_result.iterate.problem.counts)

    def __repr__(self) -> str:
        return f"<Result: {self._solver_result.summary()}>"


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file name is needed, not {type(path).__name__}")
    return Path(path)


def load(
    path: FilePath | Sequence[FilePath],
    *,
    convention: str | None = None,
    manifold: str | None = None,
    variable: str | None = None,
    grid: FilePath | Sequence[int] | None = None,
    bval: FilePath | None = None,
    bvec: FilePath | None = None,
    mask: FilePath | ArrayLike | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    robust: bool = False,
    b_max: float | None = None,
    channel: int | None = None,
    coarsen: int | None = None,
    magnitude: FilePath | ArrayLike | None = None,
    grain_angle: float | None = None,
    kind: str | None = None,
) -> Image:
    """Read an image. DWI gives tensors, a picture structure tensors, and frames Gaussians.

    path: a file, a folder or list of frames, or a built-in example such as "example:phantom".
        A project gives its result, or its input if it has none.
    convention: the component order and frame, such as "fsl" or "mrtrix,flip-y". Overrides detection.
    manifold: what a bare array holds, where its shape does not tell. "spd" reads a stack or a scalar
        volume as 3×3 structure tensors, and "gaussian" reads a stack as frames. "circle" reads a phase,
        and "sphere" and "line" read directions with and without their sign.
    variable: which array of a .mat, .npz or VTK file.
    grid: the shape of a Camino file, or an image that has it.
    bval, bvec: for DWI. By default they are found beside the file. bvec may be MRtrix's table, with no bval.
    mask: where the tissue is, or "auto". DWI is fitted there alone, and by default a brain mask is made.
    sigma, rho: for a picture, the blur before and after the gradient, in pixels.
    robust: for DWI, leave out of the fit the measurements that have lost their signal.
    b_max: for DWI, fit only the shells up to this b.
    channel: which channel of a picture or a stack, or which echo of a phase, from 0.
    coarsen: for a volume's structure tensors, give one tensor for each cube of this many voxels a side.
    magnitude: of the signal whose phase this is. The noise and the trust follow it, and air is left out.
    grain_angle: for an EBSD map, the misorientation in degrees from which neighbours lie in different grains.
    """
    if not isinstance(robust, bool | np.bool_):
        raise InputError(f"robust must be True or False, not {robust!r}")
    paths = [_path(one) for one in (path if isinstance(path, list | tuple) else [path])]
    image = open_image(
        paths, convention=convention, manifold=manifold, variable=variable, grid=grid,
        bval=bval, bvec=bvec, mask=mask, sigma=sigma, rho=rho, robust=bool(robust) or None, b_max=b_max,
        channel=channel, coarsen=coarsen, magnitude=magnitude, grain_angle=grain_angle, kind=kind,
    )  # fmt: skip
    masked = meta_of(image).tissue is not None
    if mask is not None and (is_project(paths[0]) or not masked):
        raise InputError(f"{paths[0]}: load takes a mask for DWI and tensors only; give this one to restore")
    for warning in warnings_of(image):
        warnings.warn(f"{paths[0]}: {warning}", stacklevel=2)
    return image


def _as_image(image: Image | ArrayLike, manifold: str | None, kind: str | None = None) -> Image:
    manifold, kind = normalised_name(manifold), normalised_name(kind)
    if not isinstance(image, Image):
        return image_from_array(
            image, (default_manifold(kind) or "spd") if manifold is None else manifold, kind
        )
    if manifold not in (None, image.manifold):
        raise InputError(
            f"the image holds {image.manifold} values, not {manifold}; give manifold= to load instead"
        )
    return uncached(image if kind is None else with_kind(image, kind))


def _also_read_from(image: Image, files: list[str]) -> Image:
    """So that `save` replaces none of these files with the result."""
    data_source = data_source_of(image)
    more = tuple(FileRead(name, "") for name in files if name not in data_source.file_names)
    return (
        with_meta(image, data_source=replace(data_source, files=data_source.files + more)) if more else image
    )


def restore(
    image: Image | ArrayLike,
    alpha: float | Literal["auto"] = Settings.alpha,
    *,
    manifold: str | None = None,
    mask: FilePath | ArrayLike | None = None,
    inpaint: FilePath | ArrayLike | None = None,
    model: str = Settings.model,
    solver: str = Settings.solver,
    eta: float = Settings.eta,
    lam: float = Settings.lam,
    delta: float = Settings.delta,
    tol: float | None = Settings.tol,
    max_iter: int = Settings.max_iter,
    callback: Callable[[Result], object] | None = None,
    fill: str = Settings.fill,
    kind: str | None = None,
) -> Result:
    """Denoise an image and fill its missing voxels. The arguments are never changed.

    image: an `Image`, or an array on a grid of 1 to 3 axes whose values lie on `manifold` ("spd" by default).
    alpha: the strength, or "auto" to choose it from the data.
    mask: true where voxels are part of the problem, or "auto" to leave out air.
    inpaint: true where they are discarded and filled.
    model: tv, isotropic, huber, tgv, tv-l1, quadratic or nlmmse.
    solver: auto, primal-dual, pdra, cppa or hqma.
    eta: the step of PDRA and CPPA. lam: PDRA's relaxation. delta: the smoothing of HQMA and of huber.
    tol: the run ends once no voxel moves this far in an iteration.
    callback: is given the result so far after each iteration, and may return True to stop.
    fill: "guided" predicts missing voxels along the fibres; "model" leaves them to the model. "auto" is
        guided for nlmmse alone.
    """
    settings = Settings(alpha, model, solver, eta, lam, delta, tol, max_iter, fill)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    image = _as_image(image, manifold, kind)
    remarks: list[Note] = []
    with NOTES.listening(remarks.append), noting_files() as files:
        masks = region_for(image, mask), mask_for(image, inpaint, "inpaint")
        task = Task(_also_read_from(image, files), settings, *masks)
    solved = solve_echoes(task, lambda result: callback is not None and callback(Result(result)) is True)
    result = Result(solved.result)
    result._image = solved.restored  # now, before the caller can change the input
    for warning in (*map(str, remarks), *result._solver_result.warnings()):
        warnings.warn(warning, stacklevel=2)
    return result


def save(
    image: Image | ArrayLike, path: FilePath, *, convention: str | None = None, map: str | None = None
) -> None:
    """Write an image as its input was stored, in the format that the ending names. The write is atomic.

    A file that the image was read from is replaced only by the same kind of data.

    convention: the component order and frame to write instead, such as "mrtrix".
    map: write this map of the image, such as "fa", and not the image itself.
    """
    convention = convention and normalised_convention(convention)
    image, path, remarks = _as_image(image, None), _path(path), list[Note]()
    with NOTES.listening(remarks.append):
        warn_of_orphan((image_output if map is None else map_output)(image, path))
        if map is None:
            save_image(image, path, convention)
        else:
            save_map(image, path, normalised_name(map), convention)
    for remark in remarks:
        warnings.warn(str(remark), stacklevel=2)
