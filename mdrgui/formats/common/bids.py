"""BIDS names, and the files that a scan inherits by them."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mdrgui.formats.common.files import digest_of, noted
from mdrgui.formats.common.links import DEAD_LINK, is_dead_link
from mdrgui_engine.errors import InputError

DESCRIPTION = "dataset_description.json"
_DEPTH = 4  # folders above a scan: dwi, the session, the subject and the dataset

Entities = dict[str, str]


def name_parts(path: Path) -> tuple[Entities, str]:
    """A name's entities, and its suffix."""
    *pairs, suffix = path.name.split("_")
    return dict(pair.partition("-")[::2] for pair in pairs), suffix.partition(".")[0]


def _levels(scan: Path) -> list[Path]:
    """The folders from its dataset's down to its own. There are none if it is in no dataset."""
    entities, above = name_parts(scan)[0], scan.absolute().parents[:_DEPTH]
    if ".." in scan.parts:
        above = (scan.parent.resolve() / scan.name).parents[:_DEPTH]
    for k, folder in enumerate(above if "sub" in entities else ()):
        if (folder / DESCRIPTION).is_file() or (k and above[k - 1].name == f"sub-{entities['sub']}"):
            return list(above[k::-1])
    return []


def _applicable(scan: Path, folder: Path, ending: str) -> dict[Path, Entities]:
    """The files with its suffix whose entities it has too, the least specific first."""
    own, suffix = name_parts(scan)
    named = {path: name_parts(path) for path in sorted(folder.glob(f"*{ending}")) if path.name[0] != "."}
    found = [
        (path, entities)
        for path, (entities, theirs) in named.items()
        if theirs == suffix and path.name.endswith(suffix + ending) and entities.items() <= own.items()
    ]
    return dict(sorted(found, key=lambda pair: len(pair[1])))


def most_specific(candidates: dict[Path, Entities]) -> list[Path]:
    """Those whose entities no other one goes beyond. Several are rivals."""
    return [
        path
        for path, entities in candidates.items()
        if not any(entities.items() < other.items() for other in candidates.values())
    ]


def rivalry(first: Path, other: Path, cause: str, fix: str) -> InputError:
    return InputError(f"both {first.name} and {other.name} could belong to it, {cause}; {fix}")


def inheritable(scan: Path, ending: str) -> list[Path]:
    """All that apply to it, from the furthest to the nearest."""
    return [path for folder in _levels(scan) for path in _applicable(scan, folder, ending)]


def inherited(scan: Path, kind: str) -> Path | None:
    """`kind` is "bval" or "bvec". The nearest folder's file counts alone, and its rivals must be copies."""
    found = (most_specific(_applicable(scan, folder, f".{kind}")) for folder in reversed(_levels(scan)))
    if not (best := next(filter(None, found), None)):
        return None
    first, fix = best[0], f"choose one with --{kind}"
    for other in best[1:]:
        if absent := [path.name for path in (first, other) if not path.is_file()]:
            raise rivalry(first, other, f"but {absent[0]} leads to no file", f"fetch it, or {fix}")
        if digest_of(first) != digest_of(other):
            raise rivalry(first, other, "and they differ", fix)
    return first


def sidecars_of(image: Path, own: Path) -> list[Path]:
    """With `own`, which counts in any folder, as the last."""
    inherited = [path for path in inheritable(image, ".json") if path.name != own.name]
    return inherited + [own] * (own.is_file() or is_dead_link(own))


def merged_fields(sidecars: Iterable[Path]) -> tuple[dict[str, Any], list[str]]:
    """A later file's field replaces an earlier one's. Also gives what was wrong with any, in sentences."""
    fields: dict[str, Any] = {}
    doubts = []
    for path in sidecars:
        try:
            contents = noted(path).read_bytes()
            try:
                found = json.loads(contents)
            except UnicodeDecodeError:
                found = json.loads(contents.decode("latin-1"))  # which is enough for the fields that we read
                doubts.append(f"The sidecar {path.name} is not UTF-8, so it was read as Latin-1.")
        except (OSError, ValueError, RecursionError):
            found = None
        if isinstance(found, dict):
            fields |= found
        else:
            cause = DEAD_LINK if is_dead_link(path) else "cannot be read as a JSON object"
            doubts.append(f"The sidecar {path.name} {cause}, so it was ignored.")
    return fields, doubts
