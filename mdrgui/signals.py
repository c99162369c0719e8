"""Signal handlers that last for a block."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def handling(handler: Any, *numbers: signal.Signals) -> Iterator[None]:
    """Only the main thread may set a handler, so in any other this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            if previous is not None:  # None is one that was not set from Python
                signal.signal(number, previous)
