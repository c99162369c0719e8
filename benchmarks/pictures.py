"""Large pictures at the defaults, each in a process of its own.

The arguments are the sides to try. The picture is scikit-image's brick wall, mirrored to that size.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import table
from PIL import Image
from skimage.data import brick

JOB = """
import resource, sys, time, mdrgui
started = time.perf_counter()
assert mdrgui.restore(mdrgui.load(sys.argv[1])).converged
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def save_picture(path: Path, side: int) -> None:
    Image.fromarray(np.pad(brick(), (0, side), "symmetric")[:side, :side]).save(path)


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for side in map(int, sys.argv[1:] or (512, 2048)):
            save_picture(picture := Path(name) / "picture.png", side)
            seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", JOB, picture]).split())
            rows.append([f"{side}×{side}", f"{seconds:.1f}", f"{1e6 * seconds / side**2:.1f}", f"{peak:.2f}"])
    table(["Picture", "Seconds", "µs a pixel", "Peak GB"], rows)
