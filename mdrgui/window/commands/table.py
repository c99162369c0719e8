"""The table of all menu commands, with their labels, shortcuts and conditions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mdrgui.document.analysis.tracts import live_seeds
from mdrgui.document.document import Document
from mdrgui.document.editing import excluding, painting
from mdrgui.document.state.planes import first_view
from mdrgui.document.state.task import Slice
from mdrgui.document.state.view import CHOICES
from mdrgui.document.storing.examples import PRESETS
from mdrgui.image import kind_of, map_titles
from mdrgui.provenance import AUTOMATIC, EXAMPLE
from mdrgui.window.commands.command import SEPARATOR, Command, Context, Row, Submenu
from mdrgui.window.common.help import show_help
from mdrgui.window.controls.compare_dialog import compare_solvers
from mdrgui.window.controls.regions_dialog import RegionsDialog
from mdrgui.window.files.recent import recent_files
from mdrgui.window.view.tools import TOOLS

Action = Callable[[Context], object]


def _is_volume(c: Context) -> bool:
    return c.document.plane.slices > 1


def _has_option(name: str) -> Callable[[Context], bool]:
    return lambda c: name in kind_of(c.document.image).load_options


def _has_switch(name: str) -> Callable[[Context], bool]:
    return lambda c: name in kind_of(c.document.image).display.switches


def _has_measures(c: Context) -> bool:
    return bool(kind_of(c.document.image).measures)


def _has_tracts(c: Context) -> bool:
    return kind_of(c.document.image).fibre_tensors is not None


def _has_seeds(c: Context) -> bool:
    return c.document.state.seeds is not None


def _lacks_automatic_mask(c: Context) -> bool:
    """Return whether the image could have an automatic tissue mask but has none.

    Tensors that are fitted to DWI have an automatic mask unless the user gave another.
    """
    options = kind_of(c.document.image).load_options
    return "mask" in options and (c.document.state.data_source.options.mask or options["mask"]) != AUTOMATIC


def _with_step_title(label: str, c: Context, redo: bool) -> str:
    """Return the label of Undo or Redo, followed by the name of its step."""
    return f"{label} {c.document.step_title(redo)}".strip() if c.controller.open else label


def _restore_best(c: Context) -> None:
    c.document.ask_for_best()
    c.controller.dwi_loader.resume()
    if not (c.controller.runner.running or c.document.is_final):
        c.controller.runner.set_running(True)


def _show_regions(c: Context) -> None:
    """Open the Regions dialog, or raise it if it is open already."""
    if not (dialog := next(filter(RegionsDialog.isVisible, c.window.findChildren(RegionsDialog)), None)):
        dialog = RegionsDialog(c.window, c.controller, c.importer.import_labels, c.saver.export_regions)
    dialog.show()
    dialog.raise_()


def _open(source: str) -> Action:
    return lambda c: c.opener.open([Path(source)])


def _view(**changes: Any) -> Action:
    return lambda c: c.document.set_view(**changes)


def _change_slice(step: int) -> Action:
    return lambda c: c.document.go_to_slice(c.document.plane.slice.position + step)


def _edit_mask(edit: Callable[[Document, str], None]) -> Action:
    """Return an action that ends any stroke, and then calls `edit(document, selected mask's name)`."""

    def run(c: Context) -> None:
        c.tool.cancel(c.document)
        edit(c.document, c.tool.kind)

    return run


def _tool(name: str) -> Command:
    title, key, tip = TOOLS[name]
    when = _has_tracts if name == "seed" else lambda c: True
    command = Command(name, title, lambda c: c.tool.choose(name), key, name, f"{title}: {tip}", when)
    return command._replace(checked=lambda c: c.tool.name == name)


def _recent(c: Context) -> list[Command]:
    return [Command(name, name.replace("&", "&&"), _open(name), when=None) for name in recent_files()]


def _maps(c: Context) -> list[Command]:
    def export(name: str) -> Action:
        return lambda c: c.saver.export_map(name)

    return [Command(name, f"{title}…", export(name)) for name, title in map_titles(c.document.image).items()]


def _flip(c: Context) -> None:
    c.document.set_view(layout="before" if c.document.view.layout == "after" else "after")


def _toggle_colour_survey(c: Context) -> None:
    if c.document.view.background == "survey":
        c.document.set_view(background=first_view(c.document.image).background, glyph="ellipsoid")
    else:
        c.document.set_view(background="survey", glyph="none")


def _toggle_kam(c: Context) -> None:
    c.document.set_view(colour="ipf-z" if c.document.view.colour == "kam" else "kam")


def _toggle_three_planes(c: Context) -> None:
    """Switch the view of three orthogonal planes on or off.

    Switching it on restores the whole volume, since one restored slice is only a line in the other planes.
    """
    three_planes = not (c.controller.scene and c.controller.scene.camera.orthogonal)
    if three_planes:
        c.document.set_whole_volume(True)
    c.document.set_view(orthogonal=three_planes, three_d=False, pan=(0, 0))


def _has_dwi(c: Context) -> bool:
    return bool(c.controller.scene and c.controller.scene.dwi.exists)


def _shows_dwi(c: Context) -> bool:
    return bool(c.controller.scene and c.controller.scene.dwi.is_on)


def _shown_volume(c: Context) -> int | None:
    """Return the number of the DWI volume that the panes show, or None if they show none."""
    scene = c.controller.scene
    return scene.dwi.volume if scene and scene.dwi.is_on and scene.dwi.fit else None


def _change_volume(name: str, text: str, key: str, step: int) -> Command:
    def run(c: Context) -> None:
        assert c.controller.scene
        c.controller.scene.dwi.step(step)

    return Command(name, text, run, key, when=lambda c: _shown_volume(c) is not None, offered=_has_dwi)


def _exclusion(part: str, key: str) -> Command:
    """Return the command that excludes the shown "volume" or its shown "slice", or includes it again."""

    def where(c: Context) -> Slice | None:
        return c.document.plane.slice if part == "slice" else None

    def run(c: Context) -> None:
        c.tool.cancel(c.document)
        assert c.controller.scene
        dwi = c.controller.scene.dwi
        assert dwi.fit
        excluding.toggle_exclusion(c.document, dwi.fit.measurements, dwi.volume, where(c))

    def when(c: Context) -> bool:
        volume = _shown_volume(c)
        return volume is not None and not (part == "slice" and excluding.is_excluded(c.document, volume))

    def label(c: Context) -> tuple[str, str]:
        is_excluded = when(c) and excluding.is_excluded(c.document, _shown_volume(c) or 0, where(c))
        return f"{'Include' if is_excluded else 'Exclude'} {part.capitalize()}", ""

    what = "this slice of this volume" if part == "slice" else "this whole volume"
    tip = f"Leave {what} out of the fit, or include it again"
    text = f"Exclude {part.capitalize()}"
    return Command(f"exclude_{part}", text, run, key, "", tip, when, text_and_icon=label, offered=_has_dwi)


def _toggle_running(c: Context) -> None:
    """Run or pause the solver. If only the cancelled denoising of the DWI is missing, run that alone."""
    if not (c.controller.dwi_loader.resume() and c.document.is_final):
        c.controller.runner.set_running(not c.controller.runner.busy)


def _run_or_pause(c: Context) -> tuple[str, str]:
    return ("Pause", "pause") if c.controller.open and c.controller.runner.busy else ("Run", "run")


# fmt: off
MENUS: dict[str, list[Row]] = {
    "&File": [
        Command("open", "&Open…", lambda c: c.opener.choose_files(), "Ctrl+O", "open", when=None),
        Command("open_folder", "Open DICOM or Frames Folder…", lambda c: c.opener.choose_folder(), when=None),
        Command("open_dwi", "Open DWI with Gradients…", lambda c: c.opener.choose_dwi(), when=None),
        Command("open_volume", "Open as Volume…", lambda c: c.opener.choose_files(manifold="spd"),
                when=None, tip="Compute the 3D structure tensors of an image stack or a scalar volume"),
        Command("open_frames", "Open as Frames…", lambda c: c.opener.choose_files(manifold="gaussian"),
                when=None, tip="Compute each pixel's mean and standard deviation over repeated frames"),
        Command("open_phase", "Open as Phase…", lambda c: c.opener.choose_phase(), when=None,
                tip="Open an image of angles, with an optional magnitude image that weights them"),
        Command("open_lines", "Open as Lines…", lambda c: c.opener.choose_files(manifold="line"),
                when=None, tip="Open directions whose sign does not matter, such as V1"),
        Command("open_vectors", "Open as Unit Vectors…", lambda c: c.opener.choose_files(manifold="sphere"),
                when=None),
        Submenu("recent", "Open &Recent", _recent, needs_document=False),
        Command("anatomy", "Open Anatomical Image…", lambda c: c.importer.import_anatomy()),
        Command("convention", "Component Order and Axes…", lambda c: c.importer.change_convention(),
                when=lambda c: _has_option("convention")(c) and not c.document.state.data_source.example),
        Command("shells", "Shells to Fit…", lambda c: c.importer.choose_shells(),
                when=_has_option("robust")),
        SEPARATOR,
        Command("save", "&Save Project", lambda c: c.saver.save_project(), "Ctrl+S", "save"),
        Command("save_as", "Save Project &As…", lambda c: c.saver.save_project(rename=True), "Ctrl+Shift+S"),
        SEPARATOR,
        Command("export", "&Export Result…", lambda c: c.saver.export_image(), "Ctrl+E", "export"),
        Command("export_dwi", "Export &Denoised DWI…", lambda c: c.saver.export_dwi(), offered=_has_dwi),
        Submenu("maps", "Export &Map", _maps),
        Command("orientations", "Export Orientation Histogram…", lambda c: c.saver.export_orientations(),
                when=lambda c: "orientation" in kind_of(c.document.image).maps),
        Command("tracts", "Export &Tracts…", lambda c: c.saver.export_tracts(), when=_has_seeds),
        Command("figure", "Save &View as Picture…", lambda c: c.saver.export_figure(c.viewer.aspect),
                "Ctrl+P", "camera"),
        SEPARATOR,
        Command("load_parameters", "Load Parameters…", lambda c: c.importer.import_parameters()),
        Command("save_parameters", "Save Parameters…", lambda c: c.saver.export_parameters()),
        Command("command", "Copy as Command", lambda c: c.saver.copy_command(), "Ctrl+Shift+C"),
        Command("slice_command", "Copy as Command for This Slice",
                lambda c: c.saver.copy_command(one_slice=True),
                when=lambda c: c.document.task.only is not None),
        SEPARATOR,
        Command("close", "&Close", lambda c: c.saver.close_document(), "Ctrl+W"),
        Command("quit", "&Quit", lambda c: c.window.close(), "Ctrl+Q", when=None),
    ],
    "&Edit": [
        Command("undo", "&Undo", _edit_mask(lambda document, kind: document.undo()), "Ctrl+Z", "undo",
                when=lambda c: c.document.can_undo,
                text_and_icon=lambda c: (_with_step_title("&Undo", c, redo=False), "undo")),
        Command("redo", "&Redo", _edit_mask(lambda document, kind: document.redo()), "Ctrl+Shift+Z Ctrl+Y",
                "redo", when=lambda c: c.document.can_redo,
                text_and_icon=lambda c: (_with_step_title("&Redo", c, redo=True), "redo")),
        SEPARATOR,
        _exclusion("slice", "X"),
        _exclusion("volume", "Shift+X"),
        Command("include_all", "Include All Volumes and Slices", lambda c: excluding.include_all(c.document),
                when=lambda c: bool(c.document.state.data_source.options.exclude), offered=_has_dwi),
    ],
    "&Mask": [
        *(_tool(name) for name in TOOLS if name != "seed"),
        Command("smaller", "Smaller Brush", lambda c: c.tool.choose(width=c.tool.width - 1), "["),
        Command("larger", "Larger Brush", lambda c: c.tool.choose(width=c.tool.width + 1), "]"),
        SEPARATOR,
        Command("invert", "&Invert in This Slice", _edit_mask(painting.invert), "Ctrl+I"),
        Command("outliers", "Select &Outliers in This Slice", _edit_mask(painting.select_outliers), "O"),
        Command("copy", "Copy to &Next Slice", _edit_mask(painting.copy_to_next_slice), "C", when=_is_volume),
        Command("interpolate", "Interpolate &Between Slices", _edit_mask(painting.interpolate), "I",
                when=_is_volume),
        Command("clear", "&Clear in All Slices", _edit_mask(painting.clear)),
        SEPARATOR,
        Command("air", "Mask Out &Air", lambda c: c.document.edit_load_options(mask=AUTOMATIC),
                when=_lacks_automatic_mask),
        Command("outline", "Show &Tissue Outline",
                lambda c: c.document.set_view(outline=not c.document.view.outline), "M",
                when=_has_option("mask"),
                checked=lambda c: bool(c.controller.open and c.document.view.outline)),
        Command("import_mask", "Import Mask…", lambda c: c.importer.import_mask(c.tool.kind)),
        Command("export_mask", "Export Mask…", lambda c: c.saver.export_mask(c.tool.kind)),
    ],
    "&View": [
        *(Command(name, title, _view(plane=name, three_d=False, orthogonal=False, pan=(0, 0)), str(key),
                  when=_is_volume)
          for key, (name, title) in enumerate(CHOICES["plane"].items(), 1)),
        Command("three_d", "3D View",
                lambda c: c.document.set_view(three_d=not c.document.view.three_d, pan=(0, 0)), "4", "cube",
                when=lambda c: bool(kind_of(c.document.image).display.glyphs),
                checked=lambda c: bool(c.controller.scene and c.controller.scene.camera.three_d)),
        Command("orthogonal", "Three Planes", _toggle_three_planes, "5", when=_is_volume,
                tip="Show the axial, coronal and sagittal planes, linked by a crosshair",
                checked=lambda c: bool(c.controller.scene and c.controller.scene.camera.orthogonal)),
        Command("next", "Next Slice", _change_slice(1), "PgUp", when=_is_volume),
        Command("previous", "Previous Slice", _change_slice(-1), "PgDown", when=_is_volume),
        SEPARATOR,
        Command("dwi", "Show DWI", lambda c: c.document.set_view(dwi=not _shows_dwi(c), three_d=False), "6",
                "volumes", "Show the measured and the denoised DWI, and find dropouts", checked=_shows_dwi,
                offered=_has_dwi),
        _change_volume("next_volume", "Next Volume", ".", 1),
        _change_volume("previous_volume", "Previous Volume", ",", -1),
        SEPARATOR,
        Command("flip", "Toggle Input and Result", _flip, "F", "flip"),
        Command("both", "Side by Side", _view(layout="both"), "S"),
        Command("wipe", "Wipe Between Input and Result", _view(layout="wipe", wipe=0.5), "W"),
        Command("removed", "Show Difference", _view(layout="removed"), "D"),
        Command("survey", "Colour Survey", _toggle_colour_survey, "U", when=_has_switch("along"),
                checked=lambda c: bool(c.controller.open and c.document.view.background == "survey")),
        Command("kam", "Kernel Average Misorientation", _toggle_kam, "K", when=_has_switch("boundaries"),
                checked=lambda c: bool(c.controller.open and c.document.view.colour == "kam")),
        SEPARATOR,
        Command("zoom_in", "Zoom In", lambda c: c.viewer.panes[0].zoom(1.25), "+ = Ctrl++"),
        Command("zoom_out", "Zoom Out", lambda c: c.viewer.panes[0].zoom(0.8), "- Ctrl+-"),
        Command("fit", "Fit to Window", _view(zoom=1.0, pan=(0, 0)), "0", "fit"),
        SEPARATOR,
        Command("light", "Light Theme", lambda c: c.appearance.switch(), "Ctrl+T",
                when=None, checked=lambda c: c.appearance.theme == "light"),
    ],
    "&Restore": [
        Command("best", "Best Restoration", _restore_best, "Ctrl+B",
                tip="Restore everything with the recommended model and automatic α, without DWI dropouts"),
        SEPARATOR,
        Command("run", "Run", _toggle_running, "Space", "run", "Run or pause the solver",
                text_and_icon=_run_or_pause),
        Command("step", "Step", lambda c: c.controller.runner.step(), "N", "step", "Run one iteration"),
        Command("cancel", "Cancel", lambda c: c.controller.cancel(), "Esc", when=None),
        Command("reset", "Reset", lambda c: c.controller.runner.reset(), "Ctrl+R", "reset",
                "Stop the solver and discard the result"),
        SEPARATOR,
        Command("compare", "Compare Solvers…", lambda c: compare_solvers(c.window, c.controller)),
    ],
    "&Analyse": [
        _tool("seed"),
        Command("seed_mask", "Seed from &Painted Mask",
                lambda c: c.document.set_seeds(live_seeds(c.document.state.mask(c.tool.kind))),
                when=_has_tracts),
        Command("seed_file", "Seed from &File…", lambda c: c.importer.import_seeds(), when=_has_tracts),
        Command("clear_seeds", "&Clear Seeds", lambda c: c.document.set_seeds(None), "Shift+T",
                when=_has_seeds),
        SEPARATOR,
        Command("names", "Open Region &Names…", lambda c: c.importer.import_names(),
                when=_has_measures),
        Command("regions", "&Region Statistics…", _show_regions, "Ctrl+L", when=_has_measures),
    ],
    "E&xamples": [
        Command(EXAMPLE + name, preset["title"], _open(EXAMPLE + name), when=None)
        for name, preset in PRESETS.items()
    ],
    "&Help": [Command("help", "mdrgui Help", lambda c: show_help(c.window), "F1", when=None)],
}
# fmt: on
TOOLBAR = (("open", "save", "export", "figure"), ("undo", "redo"), ("flip", "three_d", "fit"), tuple(TOOLS))
