"""Components come first and voxels last, `(k, n)`. Work runs in cache-sized blocks of voxels."""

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

BLOCK = 20480
_this_thread = threading.local()
TINY = 1e-150  # keeps 0/0 out of quotients whose limit is harmless

# glibc hands freed temporaries back to the kernel and faults them in again, which triples the cost of a
# geodesic. Freeing one large block raises its thresholds for good. Elsewhere this does nothing.
np.empty(30 << 20, np.uint8)


def dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)


def norm(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def gather(a: Array, index: Array) -> Array:
    """`a[..., index]` for indices known to be in range, which is several times faster."""
    return np.take(a, index, axis=-1, mode="wrap")


def core_count() -> int:
    """The cores this process may use; OMP_NUM_THREADS lowers it, as cluster schedulers expect."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    # Threads share the interpreter lock between NumPy calls, so a great many only wait for it.
    return max(1, min(int(limit) if limit.isdecimal() else cores, cores, 4))


def work_alone(alone: bool = True) -> None:
    """Have the calling thread do all of its blocks itself."""
    _this_thread.alone = alone


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, initializer=work_alone)  # or nested work would wait for its own pool


@contextmanager
def unblocked() -> Iterator[None]:
    """For work that is itself a block. Fewer NumPy calls leave the interpreter to other threads."""
    _this_thread.whole = True
    try:
        yield
    finally:
        del _this_thread.whole


def _block_by_block(
    work: Callable[[slice], T], count: int, size: int
) -> Generator[tuple[int, T], None, None]:
    """Where each block ends, and its result, in order. Closing it drops the blocks that have not begun."""
    callers_checkpoint = CHECKPOINTS.listener

    def checked(block: slice) -> tuple[int, T]:
        checkpoint()
        return block.stop, work(block)

    if count <= size or hasattr(_this_thread, "whole"):
        yield checked(slice(0, count))
        return
    pieces = -(-count // (2 * size)) * 2  # an even number, so that two threads finish together
    blocks = [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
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
    """Call `work` on each block. The blocks depend on `count` alone, so results do not depend on cores.

    With `shares`, the progress is reported as going from the first to the second.
    """
    results = []
    with closing(_block_by_block(work, count, size)) as finished:
        for done, result in finished:
            results.append(result)
            if shares:
                report_progress(shares[0] + (shares[1] - shares[0]) * done / max(count, 1))
    return results


def blockwise(kernel: Callable[..., Array], *arrays: Array) -> Array:
    """`kernel(*arrays)`, for a kernel that treats each index of the last axis on its own."""
    parts = in_blocks(lambda block: kernel(*(a[..., block] for a in arrays)), arrays[0].shape[-1])
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
