"""A voxel in words."""

import numpy as np

from mdrgui.image import grid_of, meta_of
from mdrgui.render.stage import Stage
from mdrgui_engine.arrays import Array
from mdrgui_engine.measures import Measures
from mdrgui_engine.states import State


def _numbers(values: Array) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _describe_value(stage: Stage, value: Array) -> str:
    if not np.isfinite(value).all():
        return "not a number"
    if stage.document.image.manifold == "gaussian":
        return f"μ {value[0]:.4g}   σ {value[1]:.4g}"
    if not stage.tensors or len(value) < 2:
        return _numbers(value.ravel())
    measures, unit = Measures(value[None]), f" {stage.scales.unit}".rstrip()
    return (
        f"λ {_numbers(measures.eigenvalues()[0])}{unit}   FA {measures.fa()[0]:.3f}   MD "
        f"{measures.md()[0]:.3g}{unit}"
    )


def describe_voxel(stage: Stage, position: Array) -> tuple[str, str, str] | None:
    """Where it is with its state, the input and the result, for a position in cells."""
    document, plane, cell = stage.document, stage.document.plane, np.rint(position).astype(int)
    if not ((cell >= 0) & (cell < plane.shape)).all():
        return None
    image, voxel = document.image, plane.voxels(cell[None])[0]
    index = voxel[: len(grid_of(image))]
    place = f"Voxel {', '.join(map(str, index))}"
    if meta_of(image).located:
        place += f" at {', '.join(f'{mm:.1f}' for mm in (image.affine @ [*voxel, 1])[:3])} mm"
    state = State(document.states(plane)[tuple(cell)])
    painted = " (painted)" if document.masks.arrays["inpaint"][tuple(index)] else ""
    after = ""
    if document.shown:
        value = document.shown.values(tuple(slice(k, k + 1) for k in index))
        after = _describe_value(stage, value[(0,) * len(index)])
    return (
        f"{place}: {state.name.lower()}{painted}",
        _describe_value(stage, image.values[tuple(index)]),
        after,
    )
