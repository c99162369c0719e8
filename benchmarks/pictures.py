"""Large pictures at the defaults, beside an earlier commit, each in a process of its own.

The arguments are the sides to try. The picture is scikit-image's brick wall, mirrored to that size.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import ROOT, table
from PIL import Image
from skimage.data import brick

EARLIER = "8538b23"
JOB = """
import resource, sys, time, mdrgui
started = time.perf_counter()
assert mdrgui.restore(mdrgui.load(sys.argv[1])).converged
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def measure(picture: Path, source: Path) -> np.ndarray:
    environment = os.environ | {"PYTHONPATH": str(source)}
    words = [sys.executable, "-c", JOB, picture]
    return np.array(subprocess.check_output(words, env=environment, cwd=picture.parent).split(), float)


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as name:
        earlier, picture = Path(name) / "earlier", Path(name) / "picture.png"
        with tarfile.open(
            fileobj=io.BytesIO(subprocess.check_output(["git", "archive", EARLIER], cwd=ROOT))
        ) as files:
            files.extractall(earlier, filter="data")
        for side in map(int, sys.argv[1:] or (512, 2048)):
            Image.fromarray(np.pad(brick(), (0, side), "symmetric")[:side, :side]).save(picture)
            then, now = measure(picture, earlier), measure(picture, ROOT)
            rows.append(
                [f"{side}×{side}", f"{now[0]:.1f}", f"{now[1]:.2f}", *(f"{r:.2f}" for r in now / then)]
            )
    table(["Picture", "Seconds", "Peak GB", f"Time over {EARLIER}'s", "Memory over its"], rows)
