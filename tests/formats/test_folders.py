"""Folders of slices: their order, gaps and stray files."""

from pathlib import Path

import numpy as np
import pytest
from helpers.pictures import random_bytes
from PIL import Image

import mdrgui
from mdrgui.image import kind_of, warnings_of
from mdrgui.reading.file_order import in_order

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def slices(numbers):
    Path("scan").mkdir()
    data = random_bytes(len(numbers), 6, 7)
    for number, page in zip(numbers, data, strict=True):
        Image.fromarray(page).save(f"scan/{'sS'[number % 2]}{number}.png")
    return np.moveaxis(data, 0, -1)


def test_slices_are_sorted_as_a_person_would():
    volume = slices(range(1, 13))
    for source in (
        "scan",
        sorted(Path("scan").iterdir()),
        sorted(Path("scan").iterdir(), key=lambda path: path.name.lower()),
    ):
        image = mdrgui.load(source, manifold="spd")
        assert (np.array_equal(kind_of(image).picture, volume), warnings_of(image)) == (True, [])
    backwards = [f"scan/{'sS'[k % 2]}{k}.png" for k in range(12, 0, -1)]
    assert np.array_equal(kind_of(mdrgui.load(backwards, manifold="spd")).picture, volume[..., ::-1])


@pytest.mark.parametrize(
    ("numbers", "gap"), [([8, 9, 11, 12], "between S9.png and S11.png"), ([0, 10, 20, 30], None)]
)
def test_a_gap_in_the_numbers_gives_a_warning(numbers, gap):
    slices(numbers)
    assert [gap in text for text in warnings_of(mdrgui.load("scan", manifold="spd"))] == [True] * bool(gap)


@pytest.mark.parametrize(
    "names",
    [
        ["z0.25", "z0.5", "z0.75", "z1", "z1.25"],
        ["z-2", "z-1", "z0", "z1"],
        ["s-1", "s-2", "s-10"],
        ["s-0", "s-1", "s-2"],
        ["a1.1", "a1.2", "a1.10"],
    ],
)
def test_points_and_dashes_in_names(names):
    assert in_order(sorted(paths := [Path(f"{name}.tif") for name in names]))[0] == paths


def test_a_preview_among_the_slices_gives_a_warning():
    paths = [Path(f"rec{name}.tif") for name in ("001", "002", "003", "004", "_spr")]
    assert "rec_spr.tif is named unlike" in in_order(paths)[1][-1].text
