"""From an image to that of an edited reading. The files must still hold what the image was read from."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdrgui.document.storing.opening import changed_files, open_image
from mdrgui.image import Image, data_source_of, kind_of, statistics_of, with_meta
from mdrgui.provenance import AUTOMATIC, DataSource, PaintedMask
from mdrgui.reading.estimates import with_blurs
from mdrgui.reading.orientations import with_grain_angle
from mdrgui.reading.tissue import with_tissue
from mdrgui_engine.errors import InputError


class FilesChanged(InputError):
    """They can be read, but they are not known to be those of the image."""


class ReloadFailure(NamedTuple):
    error: InputError
    options: list[str]  # that are to blame


def _derived(image: Image, asked: DataSource) -> Image | None:
    """Where the image itself has all that is needed, so that a project needs no file."""
    own, editable, options = data_source_of(image), kind_of(image).load_options, asked.options
    has_picture = "sigma" in editable and (options.coarsen or 1) == 1
    if has_picture and asked == own.edited(sigma=options.sigma, rho=options.rho):
        return with_blurs(image, options.sigma, options.rho)
    if "grain_angle" in editable and asked == own.edited(grain_angle=options.grain_angle):
        return with_grain_angle(image, options.grain_angle)
    needs_no_file = options.mask in (None, AUTOMATIC) or isinstance(options.mask, PaintedMask)
    if "robust" not in editable and needs_no_file and asked == own.edited(mask=options.mask) != own:
        return with_tissue(image, options.mask)[0]
    return None


def _open(data_source: DataSource) -> Image:
    return open_image(data_source.paths, **data_source.options.given())


def _from_same_files(image: Image, asked: DataSource) -> Image:
    own = data_source_of(image)
    if gone := [name for name in (*own.file_names, *own.names) if not (own.example or Path(name).exists())]:
        raise InputError(f"{gone[0]} is gone, so the input cannot be read again and stays as it is.")
    if all(file.digest for file in own.files):
        if changed := changed_files(own):
            how = "has changed" if changed[0] in own.file_names else "has been added or removed"
            raise FilesChanged(f"{Path(changed[0]).name} {how} since the input was read.")
        return _open(asked)
    again = _open(own).values
    if again.shape != image.values.shape or not np.allclose(again, image.values, 1e-6, 0, equal_nan=True):
        raise FilesChanged(
            f"{own.paths[0].name} does not give the project's input: it has changed, "
            "or this release reads it in another way."
        )
    return _open(asked)


def reload_image(image: Image, asked: DataSource) -> Image:
    if found := _derived(image, asked):
        found = with_meta(found, data_source=asked)
    else:
        found = _from_same_files(image, asked) if asked.files else _open(asked)
    if found.values.shape != image.values.shape:
        raise InputError("The file's size has changed since it was opened; open it again.")
    statistics_of(found)  # here, and not on the window's thread
    return found


def try_reload(image: Image, asked: DataSource) -> Image | ReloadFailure:
    """Where several edits were asked at once, those are blamed that also fail by themselves."""
    own = data_source_of(image)

    def fails(name: str) -> bool:
        try:
            reload_image(
                image, replace(asked, options=own.edited(**{name: getattr(asked.options, name)}).options)
            )
        except InputError:
            return True
        return False

    try:
        return reload_image(image, asked)
    except InputError as error:
        edited = [name for name, value in vars(asked.options).items() if value != getattr(own.options, name)]
        return ReloadFailure(error, (len(edited) > 1 and list(filter(fails, edited))) or edited)
