"""BIDS file names, and the files that apply to a scan by the BIDS inheritance principle."""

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
    """Return the entities and the suffix of a BIDS name: `({"sub": "01"}, "dwi")` for sub-01_dwi.nii."""
    *pairs, suffix = path.name.split("_")
    return dict(pair.partition("-")[::2] for pair in pairs), suffix.partition(".")[0]


def _levels(scan: Path) -> list[Path]:
    """Return the folders from the dataset's root down to the scan's, or none if the scan is in no dataset."""
    entities, above = name_parts(scan)[0], scan.absolute().parents[:_DEPTH]
    if ".." in scan.parts:
        above = (scan.parent.resolve() / scan.name).parents[:_DEPTH]
    for k, folder in enumerate(above if "sub" in entities else ()):
        if (folder / DESCRIPTION).is_file() or (k and above[k - 1].name == f"sub-{entities['sub']}"):
            return list(above[k::-1])
    return []


def _applicable(scan: Path, folder: Path, ending: str) -> dict[Path, Entities]:
    """Return the folder's files that apply to the scan, with their entities, the least specific first.

    A file applies if it has the scan's suffix and this `ending`, and the scan has all of its entities.
    """
    of_scan, suffix = name_parts(scan)
    named = {path: name_parts(path) for path in sorted(folder.glob(f"*{ending}")) if path.name[0] != "."}
    applicable = [
        (path, entities)
        for path, (entities, other) in named.items()
        if other == suffix and path.name.endswith(suffix + ending) and entities.items() <= of_scan.items()
    ]
    return dict(sorted(applicable, key=lambda pair: len(pair[1])))


def most_specific(candidates: dict[Path, Entities]) -> list[Path]:
    """Return the candidates whose entities are no proper subset of another candidate's."""
    return [
        path
        for path, entities in candidates.items()
        if not any(entities.items() < other.items() for other in candidates.values())
    ]


def rivalry(first: Path, other: Path, cause: str, fix: str) -> InputError:
    """Return the error for two files that apply to a scan equally well."""
    return InputError(f"both {first.name} and {other.name} apply to this scan, {cause}; {fix}")


def inheritable(scan: Path, ending: str) -> list[Path]:
    """Return all files with this ending that apply to the scan, from the furthest to the nearest."""
    return [path for folder in _levels(scan) for path in _applicable(scan, folder, ending)]


def inherited(scan: Path, kind: str) -> Path | None:
    """Return the "bval" or "bvec" file (`kind`) that the scan inherits, or None.

    Only the nearest folder with such a file counts. If several files there apply equally well, they must have
    the same contents.
    """
    by_folder = (most_specific(_applicable(scan, folder, f".{kind}")) for folder in reversed(_levels(scan)))
    if not (best := next(filter(None, by_folder), None)):
        return None
    first, fix = best[0], f"choose one with --{kind}"
    for other in best[1:]:
        if absent := [path.name for path in (first, other) if not path.is_file()]:
            raise rivalry(first, other, f"but {absent[0]} leads to no file", f"fetch it, or {fix}")
        if digest_of(first) != digest_of(other):
            raise rivalry(first, other, "and they differ", fix)
    return first


def sidecars_of(image: Path, direct: Path) -> list[Path]:
    """Return the image's JSON sidecars, the furthest first.

    The last is `direct`, the sidecar with the image's own name, which also counts outside a BIDS dataset.
    """
    inherited = [path for path in inheritable(image, ".json") if path.name != direct.name]
    return inherited + [direct] * (direct.is_file() or is_dead_link(direct))


def merged_fields(sidecars: Iterable[Path]) -> tuple[dict[str, Any], list[str]]:
    """Return the merged fields of the sidecars, and a warning's text for each sidecar with a fault.

    A later file's field replaces an earlier file's.
    """
    fields: dict[str, Any] = {}
    warnings = []
    for path in sidecars:
        try:
            contents = noted(path).read_bytes()
            try:
                parsed = json.loads(contents)
            except UnicodeDecodeError:
                parsed = json.loads(contents.decode("latin-1"))  # which is enough for the fields that we read
                warnings.append(f"The sidecar {path.name} is not UTF-8, so it was read as Latin-1.")
        except (OSError, ValueError, RecursionError):
            parsed = None
        if isinstance(parsed, dict):
            fields |= parsed
        else:
            cause = DEAD_LINK if is_dead_link(path) else "cannot be read as a JSON object"
            warnings.append(f"The sidecar {path.name} {cause}, so it was ignored.")
    return fields, warnings
