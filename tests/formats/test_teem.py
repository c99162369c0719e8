"""The layouts of NRRD files."""

import bz2
import gzip
from pathlib import Path

import nrrd
import numpy as np
import pytest
from helpers.tensors import OBLIQUE, UPPER, assert_same_tensors, components, random_spd, small_brain

import mdrgui

WORLD = small_brain()
ENCODERS = {
    "raw": lambda data: data.tobytes("F"),
    "gzip": lambda data: gzip.compress(data.tobytes("F")),
    "bzip2": lambda data: bz2.compress(data.tobytes("F")),
    "hex": lambda data: data.tobytes("F").hex("\n", 35).encode(),
    "ascii": lambda data: " ".join(map(repr, data.ravel("F").tolist())).encode(),
}


@pytest.mark.sampled(4)
@pytest.mark.parametrize("encoding", ENCODERS)
@pytest.mark.parametrize(
    ("count", "axis", "space"),
    [
        (6, 0, "LPS"),
        (7, 0, "right-anterior-superior"),
        (9, 3, "left-posterior-superior"),
        (6, 2, "RAS"),
        (7, 1, "LPS"),
    ],
)
def test_nrrd_layouts(encoding, count, axis, space):
    def vectors(columns):
        return ["({},{},{})".format(*column) for column in columns.T.tolist()]

    flip = np.diag([1, 1, 1] if space[0] in "rR" else [-1, -1, 1])
    frame = np.linalg.qr(random_spd((), seed=5))[0]
    data = components(frame.T @ flip @ WORLD @ flip @ frame, range(9) if count == 9 else UPPER)
    data = np.concatenate([WORLD.any((3, 4))[..., None], data], -1) if count == 7 else data
    data, kinds, directions = (
        np.moveaxis(data, -1, axis).astype(">f8"),
        ["space"] * 3,
        vectors(flip @ OBLIQUE[:3, :3]),
    )
    kinds.insert(axis, {6: "3D-symmetric-matrix", 7: "3D-masked-symmetric-matrix", 9: "3D-matrix"}[count])
    directions.insert(axis, "none")
    header = (
        f"NRRD0005\ntype: double\ndimension: 4\nspace: {space}\nsizes: "
        f"{' '.join(map(str, data.shape))}\nkinds: {' '.join(kinds)}\n"
        f"space directions: {' '.join(directions)}\nspace origin: "
        f"{vectors(flip @ OBLIQUE[:3, 3:])[0]}\nendian: big\n"
        f"measurement frame: {' '.join(vectors(frame))}\nencoding: {encoding}\nspace:=other\n\n"
    )
    Path("a.nrrd").write_bytes(header.encode() + ENCODERS[encoding](data))
    image = mdrgui.load("a.nrrd")
    assert_same_tensors(image.world_values(), WORLD)
    np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-12)
    mdrgui.save(image, "b.nrrd")
    assert np.array_equal(nrrd.read("b.nrrd")[0].shape, data.shape)
    np.testing.assert_allclose(nrrd.read("b.nrrd")[0], data, atol=1e-15)
