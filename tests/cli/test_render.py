"""`mdrgui render` when memory runs out."""

import pytest
from PIL import Image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        ImportError("libvtk.so: failed to map segment from shared object"),
        ValueError("Input array could not be made C-contiguous"),
    ],
)
def test_a_figure_that_runs_out_of_memory_gets_one_message(cli, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("mdrgui.render.figure.compose", fail)
    status, _, err = cli("render", "example:phantom", "a.svg")
    assert (status, err) == (1, "mdrgui: out of memory; give a smaller --width, or use a larger machine\n")


def test_a_figure_is_drawn_without_opengl_if_that_has_no_room(cli, monkeypatch):
    monkeypatch.setattr("mdrgui.render.canvas.address_space_left", lambda: 1e8)
    status, _, err = cli("render", "example:phantom", "a.png", "--width", 200)
    assert (status, "drawn without it" in err, Image.open("a.png").width) == (0, True, 200)
