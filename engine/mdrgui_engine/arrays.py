"""Components come first and voxels last, `(k, n)`. Work runs in cache-sized blocks of voxels."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mdrgui_engine.blas import single_threaded_blas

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


class Cancelled(Exception):
    """The work in hand is no longer wanted."""


@contextmanager
def cancellable(
    checkpoint: Callable[[], None], progress: Callable[[float], None] | None = None
) -> Iterator[None]:
    """Have this thread's work call `checkpoint` before each block, which may raise `Cancelled`."""
    _this_thread.checkpoint, _this_thread.progress = checkpoint, progress
    try:
        yield
    finally:
        del _this_thread.checkpoint, _this_thread.progress


@contextmanager
def unblocked() -> Iterator[None]:
    """For work that is itself a block. Fewer NumPy calls leave the interpreter to other threads."""
    _this_thread.whole = True
    try:
        yield
    finally:
        del _this_thread.whole


def checkpoint() -> None:
    """For long work that does not run in blocks. May raise `Cancelled`."""
    if check := getattr(_this_thread, "checkpoint", None):
        check()


def report_progress(share: float) -> None:
    """For work that knows how far it has come, from 0 to 1."""
    if progress := getattr(_this_thread, "progress", None):
        progress(share)


def in_blocks(work: Callable[[slice], T], count: int, size: int = BLOCK) -> list[T]:
    """Call `work` on each block. The blocks depend on `count` alone, so results do not depend on cores."""
    callers_checkpoint = getattr(_this_thread, "checkpoint", None)

    def checked(block: slice) -> T:
        checkpoint()
        return work(block)

    if count <= size or hasattr(_this_thread, "whole"):
        return [checked(slice(0, count))]
    pieces = -(-count // (2 * size)) * 2  # an even number, so that two threads finish together
    blocks = [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
    threads = core_count()
    if threads == 1 or getattr(_this_thread, "alone", False):
        with single_threaded_blas():
            return [checked(block) for block in blocks]
    errors: Any = np.geterr()

    def checked_like_caller(block: slice) -> T:
        _this_thread.checkpoint = callers_checkpoint
        with np.errstate(**errors):
            return checked(block)

    with single_threaded_blas():
        return list(_pool(threads, os.getpid()).map(checked_like_caller, blocks))


def blockwise(kernel: Callable[..., Array], *arrays: Array) -> Array:
    """`kernel(*arrays)`, for a kernel that treats each index of the last axis on its own."""
    parts = in_blocks(lambda block: kernel(*(a[..., block] for a in arrays)), arrays[0].shape[-1])
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
