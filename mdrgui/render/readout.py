"""The description of the voxel under the mouse."""

import numpy as np

from mdrgui.document.state.planes import Plane
from mdrgui.image import geometry_of, grid_of, meta_of, values_of
from mdrgui.render.scene import Scene
from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.states import State


def _in_words(scene: Scene, value: Array) -> str:
    kind = scene.kind
    return kind.describe(value, scene.scales.values.unit) if np.isfinite(value).all() else kind.invalid_word


def describe_voxel(scene: Scene, position: Array, plane: Plane | None = None) -> tuple[str, str, str] | None:
    """Return three texts for the voxel at a `(column, row)`: its place and state, its input and its result.

    Return None if the position lies outside the slice.
    """
    document, plane, cell = scene.document, plane or scene.document.plane, np.rint(position).astype(int)
    if not ((cell >= 0) & (cell < plane.shape)).all():
        return None
    image, voxel = document.image, plane.voxels(cell[None])[0]
    index = tuple(voxel[: len(grid_of(image))])
    place = f"{scene.kind.voxel_word.capitalize()} {', '.join(map(str, index))}"
    if meta_of(image).located:
        place += f" at {', '.join(f'{mm:.1f}' for mm in (image.affine @ [*voxel, 1])[:3])} mm"
    state = State(document.states(plane)[tuple(cell)])
    state_text = "missing, with no known neighbour" if state is State.STRANDED else state.name.lower()
    painted = " (painted)" if document.masks.inpaint[index] else ""
    after = _in_words(scene, document.shown.value_at(index)) if document.shown else ""
    is_current, preview = document.up_to_date, document.preview
    if preview and (point := preview.at(index)) is not None:
        after = _in_words(scene, geometry_of(image).unpack(point[:, None])[0])
        is_current = preview.revisions[index] == document.task.revision
    elif document.shown and (uncertainty := document.shown.uncertainty_at(index)):
        after += f"   predicted ± {scene.kind.describe_error(uncertainty, scene.scales.values.unit)}"
    if after and document.task.is_progressive and not document.is_final:
        after += "   provisional" if is_current else "   out of date"
    return f"{place}: {state_text}{painted}", _in_words(scene, values_of(image)[index]), after
