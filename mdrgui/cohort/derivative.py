"""The file names, sidecars and description of a BIDS derivative.

Tensors follow BEP016, the draft extension for diffusion derivatives, which is not yet part of the standard.
"""

import json
import re
from pathlib import Path
from typing import Any

from mdrgui.formats.common.bids import DESCRIPTION, Entities, name_parts
from mdrgui.formats.common.conventions import ORDERS, parse_convention
from mdrgui.formats.common.files import about, parsing, write_json, write_text
from mdrgui.formats.nifti import BIDS_FRAMES
from mdrgui.formats.registry import sidecar_of, split_name
from mdrgui.image import Image, data_source_of, kind_of, map_titles
from mdrgui.kinds.diffusion import FIT_MAPS
from mdrgui.version import __version__
from mdrgui.writing.outputs import is_taken
from mdrgui_engine.errors import InputError

_REFERENCES = {parse_convention(name).frame: reference for reference, name in BIDS_FRAMES.items()}
_BIDSIGNORE_OF_1_1 = "summary.csv\nregions.csv\nreport.html\n"
_BIDSIGNORE = f"{_BIDSIGNORE_OF_1_1}*_dwimap.*\n"  # validators do not know BEP016's file names

Fields = dict[str, Any]


def _named(path: Path, entities: Entities, suffix: str) -> Path:
    return path.with_name("_".join([*map("-".join, entities.items()), suffix]) + split_name(path)[1])


def derived_name(scan: Path) -> Path:
    """Return the scan's path with the BEP016 name of its restored tensors."""
    entities = name_parts(scan)[0]
    replaced = ("model", "param", "parameter", "desc")
    kept = {key: value for key, value in entities.items() if key not in replaced}
    description = f"{entities['desc']}Restored" if entities.get("desc") else "restored"
    return _named(scan, kept | {"model": "tensor", "param": "diffusivity", "desc": description}, "dwimap")


def short_name(output: str) -> str:
    """Return the entities that identify a derived file, such as sub-01_ses-1. Other names are unchanged."""
    match = re.search(r"([^/]*)_model-tensor_param-diffusivity_desc-", output)
    return match[1] if match else output


def map_path(output: Path, name: str) -> Path:
    return _named(output, name_parts(output)[0] | {"param": re.sub(r"\W", "", name)}, "dwimap")


def dwi_path(output: Path) -> Path:
    """Return the path of the denoised DWI that goes with these restored tensors."""
    entities = {key: value for key, value in name_parts(output)[0].items() if key not in ("model", "param")}
    return _named(output.with_name("dwi.nii.gz"), entities, "dwi")


def _encoding(kind: str, reference: str | None, **more: Any) -> Fields:
    """Return a sidecar's `OrientationEncoding`, or no field if BEP016 has no name for the axes."""
    fields = {"Type": kind, **more, "EncodingAxis": 3, "Reference": reference}
    return {"OrientationEncoding": fields} if reference else {}


def _reference(convention: str) -> str | None:
    """Return BEP016's name for the axes of a convention, or None if it has no name for them."""
    written = parse_convention(convention) if convention else None
    return _REFERENCES.get(written.frame) if written and not written.twists else None


def is_encodable(convention: str) -> bool:
    """Return whether BEP016 can describe a convention's axes, component order and layout."""
    written = parse_convention(convention) if _reference(convention) else None
    return bool(written and written.order == "upper" and not written.five_d)


def _tensor_fields(convention: str) -> Fields:
    """Return the sidecar fields that say how tensors are stored.

    BEP016 has only one component order. Any other order is spelt out and gets no `OrientationEncoding`, so
    that no tool takes it for BEP016's.
    """
    if not convention:
        return {"Description": "Restored diffusion tensors, as whole matrices."}
    written, encodable = parse_convention(convention), is_encodable(convention)
    text = f"Restored diffusion tensors, in the convention {convention}: {written.describe()}."
    fields = {"Description": text + " This is not an encoding of BEP016." * (not encodable)}
    reference = _reference(convention) if encodable else None
    return fields | {"ComponentOrder": ORDERS[written.order]} | _encoding("tensor", reference, TensorRank=2)


def _map_fields(image: Image, name: str, convention: str) -> Fields:
    encodings = {"v1": _encoding("unit3vector", _reference(convention)), "colour-fa": _encoding("dec", "xyz")}
    subject = "the fit to the DWI" if name in FIT_MAPS else "restored tensors"
    return {"Description": f"{map_titles(image)[name]}, of {subject}."} | encodings.get(name, {})


def _model(image: Image) -> Fields:
    fields: Fields = {"Description": "Diffusion tensor"}
    if kind_of(image).computed_from == "DWI":
        robust = data_source_of(image).options.robust
        rejection = "Dropouts by slice, and single outliers" if robust else "None"
        fields["Parameters"] = {"FitMethod": "wls", "OutlierRejectionMethod": rejection}
    return fields


def write_sidecars(
    image: Image, source: str, record: Fields, output: Path, convention: str, maps: dict[str, Path]
) -> None:
    """Write the JSON sidecars of a restored tensor file and of its maps.

    `image` is the input, `source` is the input's path within its dataset, and `record` holds the parameters
    and figures of the restoration.
    """
    common = {"Model": _model(image), "Sources": [f"bids:source:{source}"], "Restoration": record}
    write_json(sidecar_of(output), _tensor_fields(convention) | common)
    for name, path in maps.items():
        write_json(sidecar_of(path), _map_fields(image, name, convention) | common)


def check_derivative(folder: Path) -> None:
    """Refuse an output folder that is a BIDS dataset which mdrgui did not generate."""
    if (path := folder / DESCRIPTION).is_file():
        with about(path), parsing("a dataset's description", AttributeError):
            makers = [entry.get("Name") for entry in json.loads(path.read_bytes()).get("GeneratedBy", ())]
        if "mdrgui" not in makers:
            fix = "choose a new --out-dir, such as derivatives/mdrgui"
            raise InputError(f"{folder}: it holds a BIDS dataset that mdrgui did not make; {fix}")


def describe_derivative(folder: Path, dataset: Path) -> None:
    """Write dataset_description.json and .bidsignore where they are missing.

    Existing files are kept, because users may have added to them. Only an unchanged .bidsignore of release
    1.1 is updated.
    """
    if not is_taken(folder / DESCRIPTION):
        fields = {
            "Name": "Diffusion tensors restored by mdrgui",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "mdrgui", "Version": __version__}],
            "SourceDatasets": [{"URL": dataset.as_uri()}],
            "DatasetLinks": {"source": dataset.as_uri()},
        }
        write_json(folder / DESCRIPTION, fields)
    path = folder / ".bidsignore"
    if not is_taken(path) or (path.is_file() and path.read_bytes() == _BIDSIGNORE_OF_1_1.encode()):
        write_text(path, _BIDSIGNORE)
