"""The debug log that --verbose writes to stderr."""

import logging
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata

from mdrgui.version import __version__
from mdrgui_engine.channels import log


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """Keep control characters in a file's name off the terminal."""
        return "".join(letter if letter.isprintable() else " " for letter in super().formatMessage(record))


@contextmanager
def debug_log(wanted: bool) -> Iterator[None]:
    """Log the files, steps and iterations of the block, if that is `wanted`."""
    if not wanted:
        yield
        return
    handler, level = logging.StreamHandler(), log.level
    handler.setFormatter(_OneLine("mdrgui[%(process)d] %(asctime)s.%(msecs)03d %(message)s", "%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "nibabel"))
    log.debug(
        "mdrgui %s, Python %s, %s, on %s",
        __version__,
        platform.python_version(),
        libraries,
        platform.platform(),
    )
    try:
        yield
    except Exception:
        log.debug("Stopped by an error", exc_info=True)
        raise
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
