"""Keeps BLAS to one thread while we work. Its threads spin inside ours, which ruins a busy machine."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - has a BLAS of its own, which must be loaded to be found
from threadpoolctl import ThreadpoolController

_in_force = threading.Lock()


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The setting is the whole process's, and only the thread that changed it can give it back.

    So one thread holds the limit at a time. Any other that is still at work takes it up at its next blocks.
    """
    if not _in_force.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _in_force.release()
