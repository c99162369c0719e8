"""Maps and streamlines of lines do not depend on their signs."""

import json

import nibabel as nib
import numpy as np
from helpers import samples
from helpers.angles import GRID, write_numbers
from helpers.formulas import apart, unit
from helpers.tensors import OBLIQUE

import mdrgui


def test_streamlines_follow_lines_whatever_their_signs(cli):
    signs = np.random.default_rng(0).choice([-1.0, 1], (*GRID, 1))
    cli.ok("tracts", write_numbers("dti_V1.nii", signs * [1, 0, 0]), "a.tck")
    ways = np.array([line[-1] - line[0] for line in nib.streamlines.load("a.tck").streamlines])
    assert apart("line", unit(ways), unit(OBLIQUE[:3, 0])).max() < 1e-3
    assert np.median(np.linalg.norm(ways, axis=1)) > 55
    assert json.loads(cli.ok("info", "dti_V1.nii", "--json"))["manifold"] == "line"


def test_a_lines_maps_do_not_depend_on_its_sign():
    lines = unit(samples.noise((*GRID, 3)) * [1, 1, 0])
    one, other = (mdrgui.load(write_numbers("a_V1.nii", sign * lines)) for sign in (1, -1))
    for name in ("azimuth", "inclination"):
        assert np.array_equal(one.map(name), other.map(name))
    np.testing.assert_allclose(np.tan(np.radians(one.map("azimuth"))), lines[..., 1] / lines[..., 0], 1e-6)
