"""What the benchmarks share: the real data, the baseline, timing and tables."""

import importlib.util
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def has_shared() -> bool:
    return (SHARED / "data").is_dir()


def data(name: str) -> Path:
    if not has_shared():
        sys.exit("This benchmark needs the real data in ../shared/data.")
    return SHARED / "data" / name


def baseline_seconds(*counts: int) -> list[float]:
    """The time that the plain implementation takes for this many PDRA iterations on the paper's crop."""
    crop = np.load(data("camino/crop_filled.npy"))
    spec = importlib.util.spec_from_file_location("baseline", SHARED / "baseline.py")
    baseline = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(baseline)
    started = time.perf_counter()
    times = [time.perf_counter() - started for _ in baseline.pdra(crop, 0.05, 0.58, 0.93, iters=max(counts))]
    return [times[count - 1] for count in counts]


def best_of(repeats: int, work):
    """The shortest time, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def table(heading: list[str], rows: list[list[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
