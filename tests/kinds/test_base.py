"""Choosing a kind of data, and defining one outside the package."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from helpers import samples
from helpers.samples import noisy_covariances
from helpers.wind import Wind

import mdrgui
from mdrgui.document.document import Document
from mdrgui.document.state.solver_result import solve
from mdrgui.document.storing.opening import open_document
from mdrgui.document.storing.project import save_project
from mdrgui.image import kind_of, with_meta
from mdrgui.kinds import KINDS


def test_a_kind_that_does_not_fit_is_refused(cli):
    with pytest.raises(mdrgui.InputError, match="unknown kind 'covariances'; choose one of diffusion, "):
        mdrgui.restore(noisy_covariances(), kind="covariances")
    with pytest.raises(mdrgui.InputError, match="covariance is for spd values, not circle"):
        mdrgui.restore(np.zeros((4, 4)), manifold="circle", kind="covariance")
    scan = samples.dwi((8, 7, 4)).path
    assert "computed from DWI" in cli.refused("info", scan, "--kind", "covariance")


def test_a_kind_from_outside_is_loaded_restored_drawn_and_stored(wind, cli, in_process):
    image = mdrgui.load("wind.npy", kind="wind")
    result = mdrgui.restore(image)
    assert np.linalg.norm(result.values - wind) < 0.7 * np.linalg.norm(image.values - wind)
    assert np.array_equal(result.image.map("speed"), np.linalg.norm(result.values, axis=-1))
    mdrgui.save(result.image, "restored.nii")
    assert isinstance(kind_of(mdrgui.load("restored.nii")), Wind)

    quality = np.where(np.indices((20, 16))[0] < 10, 1e3, 1.0)
    document = Document.of(with_meta(image, kind=replace(kind_of(image), quality=quality)))
    document.set_settings(alpha=0.5)
    document.accept(solve(document.task))
    moved = document.result.restored().map("moved")
    assert moved[:10].max() < 0.01 < 0.2 < moved[10:].mean()
    save_project(document.state, Path("wind.mdrgui"))
    again = open_document([Path("wind.mdrgui")])
    assert (type(kind_of(again.image)), again.is_final) == (Wind, True)
    assert np.array_equal(kind_of(again.image).quality, quality)
    assert np.array_equal(again.result.values(), document.result.values())

    cli.ok("render", "wind.mdrgui", "wind.png", "--width", 400)
    assert (np.array(PIL.Image.open("wind.png"))[..., :3] == (255, 0, 255)).all(-1).mean() > 0.3
    assert json.loads(cli.ok("info", "wind.npy", "--kind", "wind", "--json"))["manifold"] == "euclidean"
    assert cli("batch", "wind.npy", "--kind", "wind", "--out-dir", "out", "--map", "speed")[0] == 0


def test_a_project_of_an_unknown_kind_is_refused_by_its_name(wind, monkeypatch):
    save_project(open_document([Path("wind.npy")], kind="wind").state, Path("wind.mdrgui"))
    monkeypatch.delitem(KINDS, "wind")
    with pytest.raises(mdrgui.InputError, match="unknown kind 'wind'"):
        mdrgui.load("wind.mdrgui")
