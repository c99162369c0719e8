"""An image's noise, in figures and in words."""

from dataclasses import replace
from typing import Any

from mdrgui.image import Image, geometry_of, is_structure, meta_of, noise_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.mosaic import mosaic
from mdrgui_engine.grid.states import State
from mdrgui_engine.noise.model import is_additive
from mdrgui_engine.tensors.components import typical_md


def noise_facts(image: Image, states: Array) -> dict[str, Any] | None:
    """None if no noise can be seen. `relative` is the level over the median MD, for diffusion tensors."""
    values, states = (image.values, states) if meta_of(image).noise else mosaic(image.values, states)
    image = image if values is image.values else replace(image, values=values)
    noise, known = noise_of(image, states), states == State.KNOWN
    if not (noise.typical and known.any()):
        return None
    additive = is_additive(geometry_of(image)) and not is_structure(image)
    return {
        "level": noise.typical,
        "relative": noise.typical / typical_md(image.values[known]) if additive else None,
        "correlation": [round(correlation, 3) for correlation in noise.correlation],
        "source": "residuals" if noise.from_fit else "values",
    }


def noise_text(facts: dict[str, Any] | None) -> str:
    if facts is None:
        return "none to be seen"
    level = f"{facts['relative']:.1%} of MD" if facts["relative"] else f"{facts['level']:.3g}"
    correlation = " / ".join(f"{value:.2f}" for value in facts["correlation"])
    shape = f"correlation {correlation}" if any(facts["correlation"]) else "white"
    return f"{level}, {shape}, from the {facts['source']}"
