"""From DWI to restored tensors, as whole commands, beside MRtrix; alone, and three at once."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import best_of, data, table

PLAIN = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}


def run(commands: list[list[object]], **environment: str) -> None:
    processes = [
        subprocess.Popen(list(map(str, words)), env=PLAIN | environment, stdout=subprocess.DEVNULL)
        for words in commands
    ]
    assert not any([process.wait() for process in processes])  # noqa: C419 - waits for all of them


def measure(maker: str, folder: Path) -> list[str]:
    dwi, bvec, bval = (data(f"repeats/{maker.lower()}/dwi.{ending}") for ending in ("nii.gz", "bvec", "bval"))

    def ours(k: int, *flags: str) -> list[object]:
        return [
            sys.executable,
            "-m",
            "mdrgui",
            "restore",
            dwi,
            folder / f"{k}.nii",
            "--model",
            "nlmmse",
            "--force",
            *flags,
        ]

    def theirs() -> None:
        run([["dwidenoise", "-quiet", "-force", dwi, folder / "dwi.nii"]])
        run(
            [
                [
                    "dwi2tensor",
                    "-quiet",
                    "-force",
                    "-fslgrad",
                    bvec,
                    bval,
                    folder / "dwi.nii",
                    folder / "dt.nii",
                ]
            ]
        )

    mrtrix, alone = best_of(2, theirs)[0], best_of(2, lambda: run([ours(0)]))[0]
    robust = best_of(1, lambda: run([ours(0, "--robust")]))[0]
    three = best_of(1, lambda: run([ours(k) for k in range(3)]))[0]
    limited = best_of(1, lambda: run([ours(k) for k in range(3)], OPENBLAS_NUM_THREADS="1"))[0]
    ratios = (alone / mrtrix, robust / mrtrix, three / alone, three / limited)
    return [maker, f"{alone:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(
            [
                "`nlmmse` from DWI",
                "Seconds",
                "Over MRtrix",
                "With `--robust`",
                "Three at once, over one",
                "Three, over three with `OPENBLAS_NUM_THREADS=1`",
            ],
            [measure(maker, Path(name)) for maker in ("Siemens", "Canon")],
        )
