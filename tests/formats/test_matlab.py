"""MATLAB files, including those of ExploreDTI."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.io
from helpers.dwi import TENSORS
from helpers.tensors import UPPER, assert_close_tensors, components, small_brain
from scipy import io

import mdrgui

WORLD = small_brain()


@pytest.mark.parametrize("hdf5", [False, True])
def test_exploredti(hdf5):
    parts = np.where(TENSORS.any((3, 4))[..., None], components(TENSORS, UPPER), np.nan)
    if hdf5:
        with h5py.File("a.mat", "w") as file:
            references = [file.create_dataset(f"#refs#/{k}", data=parts[..., k].T).ref for k in range(6)]
            file.create_dataset("DT", data=np.array(references)[:, None], dtype=h5py.ref_dtype)
            file["VDims"], file["FE"] = [[2.0], [2], [3]], np.ones((3, 5, 6, 7))
    else:
        cells = np.empty((1, 6), object)
        cells[0] = list(np.moveaxis(parts, -1, 0))
        io.savemat("a.mat", {"DT": cells, "VDims": [2, 2, 3], "FE": np.ones((7, 6, 5, 3))})
    image = mdrgui.load("a.mat")
    assert_close_tensors(image.values[1:], TENSORS[1:])
    assert np.diag(image.affine).tolist() == [2, 2, 3, 1]
    mdrgui.save(image, "b.mat")
    assert_close_tensors(io.loadmat("b.mat")["DT"][0, 4], parts[..., 4])


@pytest.mark.parametrize(("hdf5", "first"), list(itertools.product([False, True], repeat=2)))
def test_matlab_layouts(hdf5, first):
    data = (np.moveaxis(WORLD, (3, 4), (0, 1)) if first else WORLD).astype(np.float32)
    if hdf5:
        with h5py.File("a.mat", "w", userblock_size=512) as file:
            file["D"], file["mask"], file["n"] = data.T, np.ones((5, 6, 7)), [[3.0]]
    else:
        scipy.io.savemat("a.mat", {"D": data, "mask": np.ones((7, 6, 5)), "n": 3, "name": "text"})
    image = mdrgui.load("a.mat")
    assert np.array_equal(image.values, WORLD)
    mdrgui.save(image, "b.mat")
    if hdf5:
        assert scipy.io.matlab.matfile_version("b.mat") == (2, 0)
        with h5py.File("b.mat") as file:
            written = file["D"][()].T
    else:
        written = scipy.io.loadmat("b.mat")["D"]
    assert written.dtype == np.float32
    assert np.array_equal(written, data)
