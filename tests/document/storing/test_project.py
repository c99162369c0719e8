"""Loading project files."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers.environment import ROOT
from helpers.tensors import small_brain, write_fsl

import mdrgui
from mdrgui.document.state.solver_result import solve
from mdrgui.document.storing.opening import open_document
from mdrgui.document.storing.project import load_project, save_project
from mdrgui.formats.numpy_files import write_members


def test_a_project_loads_as_its_result_or_else_its_input(cli):
    document = open_document([write_fsl(Path("scan.nii"))])
    save_project(document.state, Path("input.mdrgui"))
    document.set_whole_volume(True)
    document.accept(solve(document.task))
    save_project(document.state, Path("result.mdrgui"))
    document.set_settings(alpha=3)
    save_project(document.state, Path("outdated.mdrgui"))

    assert np.array_equal(mdrgui.load("input.mdrgui").values, small_brain())
    cli.ok("convert", "result.mdrgui", "out.nii")
    assert mdrgui.load("out.nii").convention == "fsl"
    np.testing.assert_allclose(mdrgui.load("out.nii").values, document.result.values(), atol=1e-9)
    facts = json.loads(cli.ok("info", "result.mdrgui", "--json"))
    assert facts["parameters"]["alpha"] == document.result.settings.alpha
    with pytest.warns(UserWarning, match="out of date"):
        mdrgui.load("outdated.mdrgui")
    assert "leave out convention" in cli.refused("info", "result.mdrgui", "--convention", "fsl")


def test_a_project_may_lack_newer_fields_or_have_unknown_ones():
    with np.load(ROOT / "tests" / "data" / "version1.mdrgui") as archive:
        arrays = dict(archive)
    manifest = json.loads(arrays["manifest"].tobytes())
    del manifest["view"]["glyph"]
    manifest["view"]["hologram"] = manifest["image"]["hologram"] = True
    write_members("a.mdrgui", arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)})
    state = load_project(Path("a.mdrgui"))
    assert (state.view.glyph, state.view.zoom, state.settings.alpha) == ("ellipsoid", 1.5, 0.15)
