"""The progress bar of a command's current step. It is drawn only if stderr is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mdrgui_engine.progress import cancellable

_WITH_SHARE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_WITHOUT_SHARE = "{desc}: {elapsed}{postfix}"


class _Bar:
    def __init__(self) -> None:
        self.meter: Any = None

    def begin(self, step: str) -> None:
        """Replace the bar by a new bar for this step, or remove it if `step` is empty."""
        from tqdm import tqdm  # imported late, because it is slow and only a terminal needs it

        meter, self.meter = self.meter, None
        if meter is not None:
            meter.close()
        if name := step[:1].lower() + step[1:]:
            self.meter = tqdm(desc=name, total=1, leave=False, miniters=0, bar_format=_WITHOUT_SHARE)

    def advance(self, share: float) -> None:
        """Show that `share` of the step, from 0 to 1, is done."""
        if self.meter is not None:
            self.meter.bar_format = _WITH_SHARE
            self.meter.update(min(share, 1) - self.meter.n)

    def tick(self) -> None:
        """Refresh the elapsed time of a step that reports no share. Any thread may call this."""
        if (meter := self.meter) is not None and meter.bar_format == _WITHOUT_SHARE:
            meter.update(0)


_bar = _Bar()


def remark(text: str) -> None:
    """Show a text beside the bar."""
    if _bar.meter is not None:
        _bar.meter.set_postfix_str(text, refresh=False)
        _bar.meter.update(0)


def clear() -> None:
    """Erase the bar to make room for a line of text. The bar returns at its next update."""
    if _bar.meter is not None:
        _bar.meter.clear()


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw a bar for each step that runs inside the block."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    try:
        with cancellable(_bar.tick, _bar.advance, _bar.begin):
            yield
    finally:
        _bar.begin("")  # Ctrl-C at the very start of a step would otherwise leave its bar behind
