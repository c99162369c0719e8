"""The streamlines of an image, before and after its restoration, and their seeds."""

from dataclasses import replace

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.formats.common.memory import check_room
from mdrgui.image import Image, grid_of, kind_of, meta_of, statistics_of, three_axes
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.states import State
from mdrgui_engine.tensors.tracking import Field, Limits, Streamlines, seeds_in, track

_IN_A_BALL, _MOST_LIVE = 500, 3000  # seeds
_DRAFT_STEP = 1.0  # voxels: twice the usual step, for half of the work
_DRAFT_LENGTH = 0.8  # of the grid: the few streamlines that are longer would set the pace


def seeds_around(image: Image, voxel: Array, radius: float) -> Array:
    """An even cloud in a ball, whose radius counts in the finest spacing. It is the same wherever it goes."""
    rng, spacing = np.random.default_rng(0), voxel_sizes(image.affine)
    ways = rng.normal(size=(_IN_A_BALL, 3))
    ways *= rng.random((_IN_A_BALL, 1)) ** (1 / 3) / np.linalg.norm(ways, axis=1, keepdims=True)
    return voxel + ways * radius * spacing.min() / spacing * (np.array(three_axes(grid_of(image))) > 1)


def live_seeds(mask: Array) -> Array:
    """As many in a mask as can follow the restoration."""
    if not (count := int(mask.sum())):
        raise InputError("the mask is empty; paint or choose one that has voxels")
    seeds = seeds_in(mask.reshape(three_axes(mask.shape)), -(-_IN_A_BALL // count))
    return np.random.default_rng(0).permutation(seeds)[:_MOST_LIVE]


class Tracts:
    """Of one image. It keeps the last field and streamlines of each side, since seeds and α move in turn."""

    def __init__(self, image: Image, region: Array | None = None) -> None:
        if (along := kind_of(image).fibre_tensors) is None:
            raise InputError(
                f"tracts need 3×3 tensors or lines, not {kind_of(image).name}; open a tensor file"
            )
        self._image, self._grid, self._along = image, three_axes(grid_of(image)), along
        known = statistics_of(image).states((), region) == State.KNOWN
        check_room(image, 4 * known.mean(), "following the fibres of")
        self.tissue = known.reshape(self._grid)
        self._field = Field.empty(self._grid).with_tensors(self.tissue, self._along(image.values[known]))
        self._to_voxels = np.linalg.solve(image.affine[:3, :3], meta_of(image).frame)
        self._fields: dict[bool, tuple[Array, object, Field]] = {}
        self._lines: dict[bool, tuple[Field, Array, Limits, Streamlines]] = {}

    def _field_of(self, painted: Array, result: SolverResult | None) -> Field:
        """Painted voxels have no tensor until they are filled."""
        iterate, kept = result and result.iterate, self._fields.get(bool(result))
        if not (kept and kept[0] is painted and kept[1] is iterate):
            field = self._field.without(painted.reshape(self._grid))
            if result and (problem := result.iterate.problem).graph.size:
                domain = result.iterate.restored()
                tensors = problem.manifold.unpack(result.iterate.points)[domain[problem.graph.domain]]
                field = field.with_tensors(
                    domain.reshape(three_axes(domain.shape)), self._along(tensors), result.task.part
                )
            kept = self._fields[bool(result)] = (painted, iterate, field)
        return kept[2]

    def from_seeds(self, seeds: Array, limits: Limits) -> Streamlines:
        return track([self._field], self._to_voxels, seeds, limits)[0]

    def _is_kept(self, side: bool, field: Field, seeds: Array, limits: Limits) -> bool:
        kept = self._lines.get(side)
        return bool(kept and kept[0] is field and kept[1] is seeds and kept[2] == limits)

    def of(self, state: ProjectState, result: SolverResult | None, restored: bool = True) -> Streamlines:
        """From the work's seeds, in the result or in the input. New seeds are followed in both at once."""
        seeds = state.seeds
        assert seeds is not None
        view, voxel = state.view, voxel_sizes(self._image.affine).min()
        limits = Limits(view.min_fa, view.max_angle, min_length=view.min_length * voxel)
        if state.seeds_are_moving:
            longest = max(_DRAFT_LENGTH * max(self._grid), view.min_length) * voxel
            angle = min(1.5 * view.max_angle, 90)
            limits = replace(limits, step=_DRAFT_STEP * voxel, max_angle=angle, max_length=longest)
        fields = {bool(one): self._field_of(state.masks.inpaint, one) for one in (None, result)}
        fields = {
            side: field for side, field in fields.items() if not self._is_kept(side, field, seeds, limits)
        }
        if (wanted := restored and bool(result)) in fields:
            for side, found in zip(
                fields, track([*fields.values()], self._to_voxels, seeds, limits), strict=True
            ):
                self._lines[side] = (fields[side], seeds, limits, found)
        return self._lines[wanted][3]
