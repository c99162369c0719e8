"""The one check that an output destroys no other file.

A caller describes each thing that it is about to write as an `Output`, and passes all of them to
`check_outputs`, with the files that the data were read from. That raises `InputError` with a message for the
user, or returns. It writes nothing and is quick, so call it before any long work.

    an image                                      image_output(image, path)
    a map                                         map_output(image, path)
    a mask                                        mask_output(image, path)
    a figure, table, project, streamlines, JSON   Output(path)

    check_outputs([image_output(image, path)], [*inputs_of(image), *other_files_read])

`inputs_of(image)` has the files that the image was read from: headers, data, gradients, sidecars and its
tissue mask. Add any that were read later, such as regions, labels or anatomy; `noting_files` of
`formats.common.files` lists them. Leave out a file that the output is a new version of, such as the open
project when it is saved, or an imported mask when that mask is exported.

The caller decides whether an existing file at the named path may be replaced: a file dialog asks the user,
and the command line has --force. `is_taken` says whether there is one. These cases are always refused:

- An output would replace an input. Only an image may replace the file that it was read from, if that holds
  the same kind of data and nothing else, and only a mask may replace the image's mask.
- Two outputs would be written to one file.
- The second file of a format (.raw, .img, .dat, .json) belongs to another header.
- The named file is a link, and its target would be parted from its second file.

A second file that belongs to no header is also left to the caller. `orphan_of` finds it.

`save_image`, `save_map` and `save_mask` make this check themselves, with `inputs_of(image)`. The writers of
figures, tables, streamlines, parameters and projects know no inputs, so their callers must make it.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mdrgui.formats.common.files import about, check_writable
from mdrgui.formats.common.links import destination, is_dead_link, link_chain
from mdrgui.formats.registry import SUFFIXES, format_of, split_name
from mdrgui.image import Image, Storage, data_source_of, kind_of, meta_of
from mdrgui.notes import NOTES, Topic, warning
from mdrgui.writing.storage import plain_storage, storage_for
from mdrgui_engine.errors import InputError

_HEADERS = (".mhd", ".mih", ".nhdr")  # detached headers, which state the name of their data file
_RENAME = "choose another name"


class Output(NamedTuple):
    """All the files that one write makes."""

    path: Path  # the file that the user named
    second: Path | None = None  # the file that the format writes beside `path`
    renews: Path | None = None  # an input with the same kind of data, which this output may therefore replace
    unread: str = ""  # what else that input holds, in words; if anything, it may not be replaced after all
    second_of_target: Path | None = None  # if `path` is a link: where its target's readers look for `second`

    @property
    def files(self) -> list[Path]:
        return [self.path, self.second] if self.second else [self.path]


def _is_followed(path: Path) -> bool:
    """Return whether the path is a link whose target a write would replace."""
    return destination(path) != link_chain(path)[0]


def _output(path: Path, storage: Storage) -> Output:
    to_write, target = format_of(path).second_file.to_write, destination(path)
    if not (second := to_write(path, storage)) or not _is_followed(path):
        return Output(path, second)
    needed = target.with_name(second.name) if path.suffix.lower() in _HEADERS else to_write(target, storage)
    is_optional = needed and needed.suffix == ".json" and not needed.exists()
    return Output(path, second, second_of_target=None if is_optional else needed)


def _place_of(image: Image, name: str, output: Path) -> Path:
    """Return the path of the input `name`: where it moved with its project, if `output` is in that folder."""
    moved = Path(meta_of(image).moved.get(name, name))
    return moved if destination(moved).parent == destination(output).parent else Path(name)


def image_output(image: Image, path: Path) -> Output:
    """Describe the files that exporting the image to this path would write."""
    meta = meta_of(image)
    data_source, details = meta.origin or meta.data_source, meta.storage.details
    # Values that were made from DWI, pictures, frames or a set of files are not what their source holds.
    derived = kind_of(image).computed_from or details.get("assembled")
    as_stored = meta.storage.format and not derived and len(data_source.names) == 1
    source = _place_of(image, data_source.names[0], path) if as_stored else None
    with about(path):
        output = _output(path, storage_for(image, format_of(path)))
    return output._replace(renews=source, unread=details.get("unread", ""))


def map_output(image: Image, path: Path) -> Output:
    """Describe the files that exporting one of the image's maps to this path would write."""
    with about(path):
        return _output(path, plain_storage(image, format_of(path), "<f4"))


def mask_output(image: Image, path: Path) -> Output:
    """Describe the files that exporting a mask to this path would write. It may replace the image's mask."""
    mask = data_source_of(image).options.mask
    renews = _place_of(image, mask, path) if isinstance(mask, str) else None
    return map_output(image, path)._replace(renews=renews)


def inputs_of(image: Image, imported: Iterable[str] = ()) -> list[Path]:
    """Return every file that the image or its project was read from, and the `imported` files.

    A file that was moved or copied with the project is listed at both of its paths.
    """
    meta = meta_of(image)
    names = [*meta.data_source.file_names, *(meta.origin.file_names if meta.origin else ()), *imported]
    return [Path(name) for name in (*names, *filter(None, map(meta.moved.get, names)))]


def is_taken(path: Path) -> bool:
    """Return whether a write to this path would replace a file, or git-annex's link to one."""
    return os.path.lexists(destination(path))


def _identity(path: Path) -> object:
    """Return a file's key: equal for its spellings where case is ignored, but different for hard links."""
    with suppress(OSError):
        return path.lstat().st_ino, str(path).casefold()
    return path


def _replaced(path: Path) -> object:
    """Return the identity of the file that a write to this path replaces."""
    return _identity(destination(path))


def _needed(paths: Iterable[Path | None]) -> set[object]:
    """Return the identities of all files and links through which these paths are read."""
    return {_identity(step) for path in paths if path for step in link_chain(path)}


def second_file_of(path: Path) -> Path | None:
    """Return the data file, other half or record that belongs to the existing file at this path, or None."""
    with suppress(OSError, ValueError):  # a header that is absent or damaged names no file
        return format_of(path).second_file.existing(path)
    return None


def orphan_of(output: Output) -> Path | None:
    """Return the output's second file if that exists but does not belong to the file now at `output.path`."""
    path, second = output.path, output.second
    if not (second and os.path.lexists(second)) or (is_dead_link(path) and is_dead_link(second)):
        return None
    return None if _replaced(second) in _needed([second_file_of(path)]) else second


def warn_of_orphan(output: Output) -> None:
    """Warn if the output will replace a second file that does not belong to the named file."""
    if orphan := orphan_of(output):
        text = f"{orphan.name} is replaced, although it does not belong to an existing {output.path.name}."
        NOTES.send(warning(Topic.FILE, text))


def _check_second_file(output: Output, second: Path) -> None:
    """Refuse to replace a second file that belongs to another header, or the target of a stray link."""
    path, replaced = output.path, _replaced(second)
    others = [path.with_name(split_name(path)[0] + ending) for ending in SUFFIXES]
    if orphan_of(output):
        if _is_followed(second):
            cause = f"writing it would replace the target of the link {second.name}"
            raise InputError(f"{cause}; remove that link, or {_RENAME}")
        with suppress(OSError):  # a header that was renamed still names its data
            others += [other for other in path.parent.iterdir() if other.suffix.lower() in _HEADERS]
    for other in others:
        is_rival = os.path.isfile(other) and _replaced(other) != _replaced(path)  # noqa: PTH113
        if is_rival and replaced in _needed([second_file_of(other)]):
            cause = f"writing it would replace {second.name}, which belongs to {other.name}"
            raise InputError(f"{cause}; {_RENAME}")


def _check_link(output: Output) -> None:
    """Refuse to write through a link if the second file would not be where the link's target needs it."""
    second, needed = output.second, output.second_of_target
    if second and needed and _replaced(second) != _replaced(needed):
        cause = f"it is a link to {destination(output.path)}, which would be separated from {second.name}"
        raise InputError(f"{cause}; name the link's target instead, or remove the link")


def check_outputs(
    outputs: Sequence[Output],
    inputs: Iterable[Path | str] = (),
    is_ours: Callable[[Path], bool] = lambda path: False,
) -> None:
    """Refuse outputs that cannot be written, or that would destroy a file.

    `is_ours` returns whether an existing file is known to be the caller's earlier output, as in a batch.
    """
    read, written = _needed(map(Path, inputs)), dict[object, Path]()
    for output in outputs:
        with about(output.path):
            check_writable(output.path)
            renews = not _needed([output.renews]).isdisjoint(map(_replaced, output.files))
            if renews and output.unread:
                raise InputError(f"this input also holds {output.unread}, which would be lost; {_RENAME}")
            for file in output.files:
                if (replaced := _replaced(file)) in read and not renews:
                    cause = f"writing it would replace {file.name}, which is an input"
                    if file == output.path:
                        cause = "it is an input, and would be replaced by data of another kind"
                    raise InputError(f"{cause}; {_RENAME}")
                if replaced in written:
                    both = (
                        "two outputs"
                        if written[replaced] == output.path
                        else f"it and {written[replaced].name}"
                    )
                    raise InputError(f"{both} would both be written to {destination(file).name}; {_RENAME}")
                written[replaced] = output.path
            _check_link(output)
            if output.second and os.path.lexists(output.second) and not is_ours(output.second):
                _check_second_file(output, output.second)
