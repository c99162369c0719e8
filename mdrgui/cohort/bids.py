"""BIDS: finding a dataset's diffusion scans, and naming and describing what is derived from them.

Tensors follow the draft extension for diffusion derivatives, BEP016, which is not yet part of the standard.
"""

import json
import re
from pathlib import Path
from typing import Any

from mdrgui.formats.common.conventions import parse_convention
from mdrgui.formats.common.files import about, parsing, write_json, write_text
from mdrgui.formats.nifti import BIDS_FRAMES
from mdrgui.formats.registry import split_name
from mdrgui.version import __version__
from mdrgui_engine.errors import InputError

_DESCRIPTION = "dataset_description.json"
_IMAGES = (".nii", ".nii.gz")
_OF_A_SCAN = (
    "sub",
    "ses",
    "task",
    "acq",
    "rec",
    "dir",
    "run",
    "space",
    "res",
)  # entities that a mask must share


def _parts(path: Path) -> tuple[dict[str, str], str]:
    """A name's entities, and its suffix."""
    *pairs, suffix = split_name(path)[0].split("_")
    return dict(pair.partition("-")[::2] for pair in pairs), suffix


def _named(path: Path, entities: dict[str, str], suffix: str) -> Path:
    return path.with_name("_".join([*map("-".join, entities.items()), suffix]) + split_name(path)[1])


def is_dataset(path: Path) -> bool:
    return path.is_dir() and ((path / _DESCRIPTION).is_file() or any(path.glob("sub-*/**/dwi")))


def _is_tensor(path: Path) -> bool:
    entities, suffix = _parts(path)
    parameter = entities.get("param", entities.get("parameter", "tensor"))
    modelled = suffix in ("dwimap", "diffmodel", "model") and entities.get("model", "").lower() in (
        "tensor",
        "dti",
    )
    return suffix == "tensor" or (modelled and parameter in ("tensor", "diffusivity", "all"))


def scans_in(dataset: Path) -> list[Path]:
    """Each folder's magnitude DWI, whose residuals give the noise, or else its tensors."""
    scans: list[Path] = []
    for folder in sorted([*dataset.glob("sub-*/dwi"), *dataset.glob("sub-*/ses-*/dwi")]):
        images = [path for path in sorted(folder.glob("sub-*")) if split_name(path)[1] in _IMAGES]
        dwi = [
            path
            for path in images
            if _parts(path)[1] == "dwi" and _parts(path)[0].get("part", "mag") == "mag"
        ]
        scans += dwi or filter(_is_tensor, images)
    if not scans:
        raise InputError(
            f"{dataset}: it has no DWI or tensors in sub-*/dwi; name a dataset or one derivative"
        )
    return scans


def _closest(scan: Path, candidates: list[Path], shared: tuple[str, ...] | None = None) -> Path | None:
    """Of those whose entities the scan has too, the one that has most."""
    own = _parts(scan)[0]
    found = {
        path: {k: v for k, v in _parts(path)[0].items() if shared is None or k in shared}
        for path in candidates
    }
    fitting = [path for path, entities in found.items() if entities.items() <= own.items()]
    return max(fitting, key=lambda path: len(found[path]), default=None)


def companions(scan: Path, dataset: Path) -> dict[str, Path]:
    """Its brain mask, and gradients that it inherits from a folder above, as keywords of `load`."""
    entities, suffix = _parts(scan)
    masks = [
        path
        for path in sorted(scan.parent.glob("*_mask.nii*"))
        if _parts(path)[0].get("desc", "brain") == "brain"
        and "label" not in _parts(path)[0]
        and _parts(path)[0].get("space") == entities.get("space")
    ]
    found = {"mask": _closest(scan, masks, _OF_A_SCAN)}
    stem, folders = split_name(scan)[0], [path for path in scan.parents if path.is_relative_to(dataset)]
    own = [scan.with_name(f"{stem}.{kind}").exists() for kind in ("b", "bval", "bvec")]
    if suffix == "dwi" and not (own[0] or all(own[1:])):
        for kind in ("bval", "bvec"):
            inherited = (_closest(scan, sorted(folder.glob(f"*dwi.{kind}"))) for folder in folders)
            found[kind] = next(filter(None, inherited), None)
    return {name: path for name, path in found.items() if path}


def derived_name(scan: Path) -> Path:
    entities = {
        key: value for key, value in _parts(scan)[0].items() if key not in ("model", "param", "parameter")
    }
    earlier = entities.pop("desc", "")
    description = f"{earlier}Restored" if earlier else "restored"
    return _named(scan, entities | {"model": "tensor", "param": "diffusivity", "desc": description}, "dwimap")


def short_name(output: str) -> str:
    """The entities that tell a derived file from the others. Any other name is returned whole."""
    match = re.search(r"([^/]*)_model-tensor_param-diffusivity_desc-", output)
    return match[1] if match else output


def map_path(output: Path, name: str) -> Path:
    return _named(output, _parts(output)[0] | {"param": re.sub(r"\W", "", name)}, "dwimap")


def write_sidecars(
    output: Path, maps: dict[str, Path], convention: str, record: dict[str, Any], source: Path
) -> None:
    name = Path(*source.parts[next(k for k in range(-3, -6, -1) if source.parts[k].startswith("sub-")) :])
    common = {"Sources": [f"bids:source:{name.as_posix()}"], "Restoration": record}
    fields: dict[str, Any] = {"Description": f"Restored diffusion tensors, in the convention {convention}."}
    written = parse_convention(convention)
    for reference, known in BIDS_FRAMES.items():
        if written == parse_convention(known):
            fields["OrientationEncoding"] = {
                "Type": "tensor",
                "TensorRank": 2,
                "EncodingAxis": 3,
                "Reference": reference,
            }
    described = {output: fields} | {
        path: {"Description": f"The map {key} of restored tensors."} for key, path in maps.items()
    }
    for path, own in described.items():
        write_json(path.with_name(split_name(path)[0] + ".json"), own | common)


def check_derivative(folder: Path) -> None:
    if (path := folder / _DESCRIPTION).is_file():
        with about(path), parsing("a dataset's description", AttributeError):
            makers = [entry.get("Name") for entry in json.loads(path.read_bytes()).get("GeneratedBy", ())]
        if "mdrgui" not in makers:
            raise InputError(
                f"{folder}: it is another dataset; choose a new --out-dir, such as derivatives/mdrgui"
            )


def describe_derivative(folder: Path, dataset: Path) -> None:
    """A description that is there may have been added to by hand, and is left."""
    if not (folder / _DESCRIPTION).exists():
        fields = {
            "Name": "Diffusion tensors restored by mdrgui",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "mdrgui", "Version": __version__}],
            "SourceDatasets": [{"URL": dataset.as_uri()}],
            "DatasetLinks": {"source": dataset.as_uri()},
        }
        write_json(folder / _DESCRIPTION, fields)
        write_text(folder / ".bidsignore", "summary.csv\nregions.csv\nreport.html\n")
