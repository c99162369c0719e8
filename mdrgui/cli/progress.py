"""A bar for the step that a command is at. It is drawn on a terminal alone."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mdrgui_engine.progress import cancellable

_WITH_SHARE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_WITHOUT_SHARE = "{desc}: {elapsed}{postfix}"


class _Bar:
    def __init__(self) -> None:
        self.drawn: Any = None

    def begin(self, step: str) -> None:
        from tqdm import tqdm  # here, so that a script does not wait for it

        drawn, self.drawn = self.drawn, None
        if drawn is not None:
            drawn.close()
        if name := step[:1].lower() + step[1:]:
            self.drawn = tqdm(desc=name, total=1, leave=False, miniters=0, bar_format=_WITHOUT_SHARE)

    def advance(self, share: float) -> None:
        if self.drawn is not None:
            self.drawn.bar_format = _WITH_SHARE
            self.drawn.update(min(share, 1) - self.drawn.n)

    def tick(self) -> None:
        """Any thread that helps with the step may call this."""
        if (drawn := self.drawn) is not None and drawn.bar_format == _WITHOUT_SHARE:
            drawn.update(0)


_bar = _Bar()


def remark(text: str) -> None:
    """Shown beside the step's bar."""
    if _bar.drawn is not None:
        _bar.drawn.set_postfix_str(text, refresh=False)
        _bar.drawn.update(0)


def clear() -> None:
    """Make room for a line of text. The bar returns when it next moves."""
    if _bar.drawn is not None:
        _bar.drawn.clear()


@contextmanager
def showing_progress() -> Iterator[None]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    try:
        with cancellable(_bar.tick, _bar.advance, _bar.begin):
            yield
    finally:
        _bar.begin("")  # Ctrl-C may strike just as a step begins
