"""The load option `exclude`, and the maps that describe a fit."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.flawed_scan import (
    FLAWED_BVALS,
    FLAWED_BVECS,
    FLAWED_GRID,
    assert_same_fit,
    flawed_signal,
    write_stored_scan,
)

import mdrgui
from mdrgui.image import kind_of, meta_of, with_meta
from mdrgui.reading.exclusions import normalised_exclusions
from mdrgui.reading.measurements import measurements_of

ALL = np.ones(FLAWED_GRID)


@pytest.fixture
def path():
    return write_stored_scan("dwi.nii", flawed_signal())


def without(*volumes, **options):
    rest = np.setdiff1d(np.arange(len(FLAWED_BVALS)), volumes)
    return mdrgui.load(write_stored_scan("rest.nii", flawed_signal(), volumes=rest), **options)


@pytest.mark.parametrize("robust", [False, True])
def test_excluding_volumes_is_like_deleting_them(path, robust):
    assert_same_fit(mdrgui.load(path, exclude=[0, 5], robust=robust), without(0, 5, robust=robust))


def test_an_excluded_slice_is_fitted_without_that_volume_and_no_other_slice_changes(path):
    image, plain = mdrgui.load(path, exclude="5:z=3,9:x=7", mask=ALL), mdrgui.load(path, mask=ALL)
    np.testing.assert_allclose(image.values[8:, :, 3], without(5, mask=ALL).values[8:, :, 3], atol=1e-12)
    np.testing.assert_allclose(image.values[7, :, 3], without(5, 9, mask=ALL).values[7, :, 3], atol=1e-12)
    np.testing.assert_allclose(image.values[8:, :, 4:], plain.values[8:, :, 4:], atol=1e-12)


def test_the_maps_and_the_measurements_show_what_the_fit_used(path):
    image = mdrgui.load(path, exclude="5:z=3,8,7", b_max=1000)
    found, expected = measurements_of(image), np.zeros(flawed_signal().shape, bool)
    expected[:, :, 3, 5] = expected[..., 8] = True  # volume 7 is beyond b_max
    np.testing.assert_array_equal(found.left_out, expected[found.mask])
    np.testing.assert_allclose(image.map("outliers"), expected[..., found.fitted].mean(-1) * found.mask)
    decay = np.exp(-FLAWED_BVALS * np.einsum("gi,...ij,gj->...g", FLAWED_BVECS, image.values, FLAWED_BVECS))
    squares = (image.map("s0")[..., None] * decay - flawed_signal()) ** 2
    rms = np.sqrt(squares.mean(-1, where=found.fitted & ~expected))
    np.testing.assert_allclose(image.map("residual"), rms * found.mask, rtol=1e-3)
    assert np.median(image.map("s0")[found.mask]) == pytest.approx(900, rel=0.01)


def test_images_without_a_record_of_a_fit_have_no_such_maps(path):
    with pytest.raises(mdrgui.InputError, match="only tensors that were fitted to DWI"):
        mdrgui.load("example:slice").map("s0")
    image = mdrgui.load(path)
    with pytest.raises(mdrgui.InputError, match="did not store the map residual"):
        with_meta(image, kind=replace(kind_of(image), record=None)).map("residual")


def test_exclusions_have_one_spelling():
    for given in ("12:Z = 30, 5,5,", ["12:z=30", np.int64(5)]):
        assert normalised_exclusions(given) == "5,12:z=30"
    assert normalised_exclusions(0) == normalised_exclusions(np.array([0])) == "0"
    assert normalised_exclusions("") is normalised_exclusions([]) is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (-1, "cannot exclude '-1'"),
        (True, "cannot exclude 'True'"),
        ("5:t=1", "as in 5,12:z=30"),
        (48, "volumes are numbered 0 to 47"),
        ("5:z=8", "across z are numbered 0 to 7"),
        (range(48), "the volumes that remain do not determine"),
        ([f"{volume}:y=2" for volume in range(5, 48)], "remain in slice y=2 do not determine"),
    ],
)
def test_wrong_exclusions_are_refused(path, given, message):
    with pytest.raises(mdrgui.InputError, match=message):
        mdrgui.load(path, exclude=given)


def test_exclusions_are_for_dwi(cli):
    assert "exclude is for fitting DWI" in cli.refused("info", "example:slice", "--exclude", 0)


def test_the_notes_name_the_exclusions_in_words_and_give_a_true_share(path):
    def notes(exclude):
        return " ".join(map(str, meta_of(mdrgui.load(path, exclude=exclude)).notes))

    text = notes("4,4:z=1,7:z=3,7:z=2,9:z=3")
    assert "fit: volume 4; slices z=2, z=3 of volume 7; slice z=3 of volume 9." in text
    found = measurements_of(mdrgui.load(path, exclude="4,7:z=3,7:z=2,9:z=3"))
    share = np.delete(found.left_out, 4, axis=1).mean()
    assert f"{share:.2%} of the measurements in the remaining volumes" in text
    assert "were left out" not in notes("4,4:z=1")
