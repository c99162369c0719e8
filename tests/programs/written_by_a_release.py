"""Run with an earlier release installed: stores projects and a parameter file, with what they should hold."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

import mdrgui

first = mdrgui.__version__ == "1.0.0"
state, storing = (
    (f"mdrgui.document.{name}" for name in ("state", "storing"))
    if mdrgui.__version__ not in ("1.0.0", "1.1.0")
    else ["mdrgui.document"] * 2
)


def part(module, name):
    return getattr(import_module(module), name)


settings = part("engine.settings" if first else "mdrgui_engine.settings", "Settings")(
    0.07, "huber", delta=0.03
)
solve = part(f"{state}.task" if first else f"{state}.outcome", "solve")
Document, save_project = (
    part("mdrgui.document.document", "Document"),
    part(f"{storing}.project", "save_project"),
)
part(f"{storing}.parameters", "save_parameters")(settings, Path("parameters.json"))

for source in ("dti_tensor.nii.gz", "dwi.nii.gz", "photo.png", "frames.tif"):
    image, name = mdrgui.load(source), source.partition(".")[0]
    document = (Document if first else Document.of)(image, settings)
    shape = (document.masks.arrays["inpaint"] if first else document.masks.inpaint).shape
    painted = (np.indices(shape) == 3).all(0)
    if first:
        document.masks.arrays["inpaint"], document.whole_volume = painted, True
        document.view = replace(document.view, glyph="line")
        document.outcome = solve(document.task)
    else:
        document.set_mask("inpaint", painted)
        document.set_whole_volume(True)
        document.set_view(glyph="line")
        document.accept(solve(document.task))
    save_project(document if first else document.work, Path(f"{name}.mdrgui"))
    np.savez(f"{name}_held.npz", before=image.values, after=document.outcome.values(), painted=painted)
