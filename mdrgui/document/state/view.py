"""The display settings, which are stored in projects."""

from dataclasses import dataclass

from mdrgui.kinds.parts import Display
from mdrgui_engine.errors import InputError, look_up
from mdrgui_engine.settings import checked_number
from mdrgui_engine.tensors.tracking import Limits

_TENSOR_COLOURINGS = {"anisotropy": "Anisotropy index", "fa": "FA", "md": "MD", "direction": "Direction"}
_CRYSTAL_COLOURINGS = {
    **{f"ipf-{axis}": f"Inverse pole figure {axis}" for axis in "zxy"},
    "kam": "Kernel average misorientation",
    "phases": "Phases",
    "contrast": "Band contrast",
}
# The choices of each field of `View`: the names in files and flags, with their labels.
CHOICES = {
    "plane": {"axial": "Axial", "coronal": "Coronal", "sagittal": "Sagittal"},
    "glyph": {"ellipsoid": "Ellipsoids", "superquadric": "Superquadrics", "line": "Lines", "none": "None"},
    "colour": _TENSOR_COLOURINGS | _CRYSTAL_COLOURINGS,
    "colour_map": {"hue": "Hue circle", "viridis": "Colour-blind safe"},
    "background": {
        "none": "None",
        "fa": "FA",
        "md": "MD",
        "colour-fa": "Colour FA",
        "anatomy": "Anatomy or picture",
        "noise": "Noise level",
        "survey": "Colour survey",
    },
    "layout": {
        "both": "Side by side",
        "wipe": "Wipe",
        "after": "Result",
        "before": "Input",
        "removed": "Result and difference",
    },
    "theme": {"dark": "Dark", "light": "Light"},
}
ZOOM_RANGE = (0.1, 200.0)
NOT_STORED = ("dwi", "volume")  # a project opens on its tensors, since its DWI may be slow to read, or gone


@dataclass(frozen=True)
class View:
    """The slice, zoom, glyphs, colours and layout in which an image is shown."""

    plane: str = "axial"
    cursor: tuple[int, int, int] = (0, 0, 0)  # the slice shown along each voxel axis
    three_d: bool = False
    turn: tuple[float, float] = (30.0, 35.0)  # the 3D view's azimuth and elevation, in degrees
    zoom: float = 1.0  # 1 fits the image
    pan: tuple[float, float] = (0.0, 0.0)  # in mm, right and up
    radiological: bool = False
    glyph: str = "ellipsoid"
    size: float = 1.0
    true_size: bool = False
    along: bool = False  # glyphs of structure tensors lie along the structure, not across it
    colour: str = "anisotropy"
    colour_map: str = "hue"
    background: str = "none"
    layout: str = "both"
    theme: str = "dark"
    orthogonal: bool = False  # all three planes at once, with a crosshair at the cursor
    outline: bool = True  # draw the outline of the tissue mask, if there is one
    boundaries: bool = True  # draw the boundaries of grains
    wipe: float = 0.5  # the share of the width that shows the input
    min_fa: float = Limits.min_fa  # this and the next two fields limit the streamlines
    max_angle: float = Limits.max_angle  # in degrees
    min_length: float = 3.0  # in voxels
    dwi: bool = False  # show a volume of the DWI in place of the tensors that were fitted to it
    volume: int = 0  # the number of that volume

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            look_up(name.replace("_", " "), getattr(self, name), choices)
        Limits(self.min_fa, self.max_angle, min_length=self.min_length)
        checked_number("wipe", self.wipe, 0, 1)
        checked_number("size", self.size, 0.1, 5)
        checked_number("zoom", self.zoom, *ZOOM_RANGE)
        for name, length, kind in (("cursor", 3, int), ("turn", 2, float), ("pan", 2, float)):
            numbers = tuple(kind(checked_number(name, number, -1e12)) for number in getattr(self, name))
            if len(numbers) != length:
                raise InputError(f"{name} needs {length} numbers")
            object.__setattr__(self, name, numbers)


def colour_in(view: View, display: Display) -> str:
    """Return the view's colouring, or the kind's default if it has no such colouring."""
    return view.colour if view.colour in display.colourings else next(iter(display.colourings), "")
