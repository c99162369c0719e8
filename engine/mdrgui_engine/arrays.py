"""Array helpers, and parallel work in cache-sized blocks of voxels.

The engine's arrays have the shape `(k, n)`: k components first, and n voxels last.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.progress import CHECKPOINTS, checkpoint, report_progress

Array = NDArray[Any]
T = TypeVar("T")

BLOCK = 20480  # voxels per block. Set for speed; results depend on it only through rounding.
MAX_THREADS = 4  # Set for speed: more threads would only wait for the interpreter lock.
# Guards against 0/0 in float64 and in float32. Derived: negligible, yet far from underflow.
TINY, TINY32 = 1e-150, 1e-30
_this_thread = threading.local()

# glibc hands freed temporaries back to the kernel and faults them in again, which triples the cost of a
# geodesic. Freeing one large block raises its thresholds for good. Elsewhere this does nothing.
np.empty(30 << 20, np.uint8)


def dot(a: Array, b: Array) -> Array:
    """Return the inner products over the first axis."""
    return np.einsum("i...,i...->...", a, b)


def norm(a: Array) -> Array:
    """Return the Euclidean norms over the first axis."""
    return np.sqrt(dot(a, a))


def gather(a: Array, index: Array) -> Array:
    """Return `a[..., index]`. The indices must be in range, which makes this several times faster."""
    return np.take(a, index, axis=-1, mode="wrap")


def core_count() -> int:
    """Return the number of threads to use. OMP_NUM_THREADS lowers it, as cluster schedulers expect."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(limit) if limit.isdecimal() else cores, cores, MAX_THREADS))


def work_alone(alone: bool = True) -> None:
    """Make the calling thread process its blocks itself, without the thread pool."""
    _this_thread.alone = alone


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return the thread pool. It is cached by process: a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, initializer=work_alone)  # or nested work would wait for its own pool


@contextmanager
def unblocked() -> Iterator[None]:
    """Treat all arrays as one block, for work that is already a block of a larger job.

    Fewer NumPy calls leave more of the interpreter's time to other threads.
    """
    _this_thread.whole = True
    try:
        yield
    finally:
        del _this_thread.whole


def _block_by_block(
    work: Callable[[slice], T], count: int, size: int
) -> Generator[tuple[int, T], None, None]:
    """Yield each block's end index and result, in order. Closing drops the blocks not yet begun."""
    callers_checkpoint = CHECKPOINTS.listener

    def checked(block: slice) -> tuple[int, T]:
        checkpoint()
        return block.stop, work(block)

    if count <= size or hasattr(_this_thread, "whole"):
        yield checked(slice(0, count))
        return
    n_blocks = -(-count // (2 * size)) * 2  # an even number, so that two threads finish together
    blocks = [slice(count * k // n_blocks, count * (k + 1) // n_blocks) for k in range(n_blocks)]
    threads, errors = core_count(), cast(Any, np.geterr())

    def checked_like_caller(block: slice) -> tuple[int, T]:
        with CHECKPOINTS.listening(callers_checkpoint), np.errstate(**errors):
            return checked(block)

    with single_threaded_blas():
        if threads == 1 or getattr(_this_thread, "alone", False):
            yield from map(checked, blocks)
        else:
            yield from _pool(threads, os.getpid()).map(checked_like_caller, blocks)


def in_blocks(
    work: Callable[[slice], T], count: int, size: int = BLOCK, shares: tuple[float, float] | None = None
) -> list[T]:
    """Call `work` on slices of about `size` that cover `range(count)`, in parallel, and list the results.

    The slices do not depend on the number of cores, so neither do the results. `shares` is the range of
    progress to report, as two fractions.
    """
    results = []
    with closing(_block_by_block(work, count, size)) as finished:
        for done, result in finished:
            results.append(result)
            if shares:
                report_progress(shares[0] + (shares[1] - shares[0]) * done / max(count, 1))
    return results


def blockwise(kernel: Callable[..., Array], *arrays: Array) -> Array:
    """Return `kernel(*arrays)`, computed in blocks. The kernel must treat each voxel independently."""
    parts = in_blocks(lambda block: kernel(*(a[..., block] for a in arrays)), arrays[0].shape[-1])
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def on_pairs(kernel: Callable[[Array, Array], Array], points: Array, tails: Array, heads: Array) -> Array:
    """Return `kernel(points[:, tails], points[:, heads])`, gathered and computed in blocks."""
    return blockwise(lambda i, j: kernel(gather(points, i), gather(points, j)), tails, heads)
