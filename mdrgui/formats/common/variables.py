"""Choosing among the arrays of a file that holds several."""

from collections.abc import Iterable, Mapping

from mdrgui.formats.common.base import ChoiceNeeded
from mdrgui.image import Details
from mdrgui_engine.errors import InputError, shape_text

RECORD = "mdrgui_record"  # the name of the variable that holds an export's record


def _like_tensors(shape: tuple[int, ...]) -> bool:
    has_matrices = any(end in ((2, 2), (3, 3)) for end in (shape[:2], shape[-2:]))
    return len(shape) > 2 and (shape[-1] in (6, 9) or has_matrices)


def unread_variables(names: Iterable[str], *read: str) -> Details:
    """Return the storage detail that lists the variables not `read`, which overwriting would delete."""
    others = [name for name in names if name not in (*read, RECORD)]
    listed = ", ".join(others[:5]) + (", …" if len(others) > 5 else "")
    return {"unread": f"other variables ({listed})"} if others else {}


def choose_variable(shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """Return the name of the array to read: `wanted`, or else the only likely image among `shapes`.

    Arrays shaped like tensors are preferred, and then arrays of three or more axes. A tie raises
    `ChoiceNeeded`.
    """
    if wanted is not None:
        if wanted not in shapes:
            raise InputError(f"it has no array {wanted!r}; choose one of {', '.join(shapes)}")
        return wanted
    likely = (
        [name for name, shape in shapes.items() if _like_tensors(shape)]
        or [name for name, shape in shapes.items() if len(shape) > 2]
        or [name for name, shape in shapes.items() if max(shape, default=1) > 1]
    )
    if not likely:
        raise InputError("it holds no numeric array; save the image in it as a plain array")
    if len(likely) > 1:
        listed = ", ".join(f"{name} ({shape_text(shapes[name])})" for name in likely)
        message = f"it holds several arrays, {listed}; choose one with --variable"
        raise ChoiceNeeded(message, "variable", tuple(likely))
    return likely[0]
