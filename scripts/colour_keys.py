"""Writes orix's inverse-pole-figure colours into resources/colour_keys."""

import numpy as np
from orix.crystal_map import Phase
from orix.plot import DirectionColorKeyTSL
from orix.vector import Vector3d
from PIL import Image

from mdrgui.assets import RESOURCES
from mdrgui.kinds.pole_figures import SIDE, table_path
from mdrgui_engine.crystals.symmetry import LAUE_GROUPS


def main() -> None:
    x, y = (np.indices((SIDE, SIDE)) + 0.5) / (SIDE / 2) - 1
    squares = (x * x + y * y).clip(max=1 - 1e-6)
    across = np.sqrt(squares * (2 - squares)) / np.hypot(x, y)
    directions = Vector3d(np.dstack([x * across, y * across, 1 - squares]).reshape(-1, 3))
    for laue in LAUE_GROUPS:
        colours = DirectionColorKeyTSL(Phase(point_group=laue).point_group).direction2color(directions)
        picture = Image.fromarray(np.rint(255 * colours).astype(np.uint8).reshape(SIDE, SIDE, 3))
        picture.save(RESOURCES / table_path(laue), optimize=True)


if __name__ == "__main__":
    main()
