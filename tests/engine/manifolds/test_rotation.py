"""The manifold of rotations, against SciPy."""

import numpy as np
import pytest
from helpers.ebsd import turns, with_phase
from helpers.samples import noise
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation as Turn

import mdrgui
from mdrgui_engine.manifolds import quaternions
from mdrgui_engine.manifolds.rotation import Rotation

pytestmark = pytest.mark.filterwarnings("ignore:.*(was filled in|stopped early)")


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_the_geometry_is_scipys(seed, t):
    a, b = Turn.random(6, random_state=seed), Turn.random(6, random_state=seed + 1)
    space, x, y = Rotation(), with_phase(a)[:4], with_phase(b)[:4]
    way = space.segment(x, y)
    np.testing.assert_allclose(way.log().T, (b * a.inv()).as_rotvec(), atol=1e-12)
    assert (turns(way.point(t).T).inv() * Turn.from_rotvec(t * way.log().T) * a).magnitude().max() < 1e-12
    v = 0.3 * noise((3, 6), seed)
    reflected = space.log(y, space.reflect(way.point(0.5), space.exp(x, -v * 0.1))) / 0.1
    short = way.length < 3
    np.testing.assert_allclose(space.transport(way.turn(), v)[:, short], reflected[:, short], atol=1e-9)
    assert space.distance(space.nearest(2 * space.embedded(x)), x).max() < 1e-7
    angles = quaternions.to_euler(x)
    assert (Turn.from_euler("ZXZ", angles.T).inv() * a).magnitude().max() < 1e-12
    assert space.distance(quaternions.from_euler(angles), x).max() < 1e-12


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("model", "grid"), [("tv", (200,)), ("tgv", (16, 14)), ("nlmmse", (9, 8, 7))])
def test_plain_rotations_are_restored_whatever_their_signs(model, grid):
    truth = Turn.from_rotvec(np.outer(np.indices(grid)[0], [0.03, 0.04, 0]) + np.array([0, 0, 3]))
    noisy = (
        (Turn.from_rotvec(0.1 * noise((len(truth), 3))) * truth).as_quat(scalar_first=True).reshape(*grid, 4)
    )
    signs, hole = np.sign(noise((*grid, 1), 2)), noise(grid, 3) > 1.6
    one, other = (
        mdrgui.restore(v, manifold="rotation", model=model, inpaint=hole).values
        for v in (noisy, signs * noisy)
    )
    assert (turns(one).inv() * truth).magnitude().mean() < 0.5 * (
        turns(noisy).inv() * truth
    ).magnitude().mean()
    np.testing.assert_allclose((signs * other)[~hole], one[~hole], atol=1e-5)
