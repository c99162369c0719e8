"""Symbolic links: which file a write replaces, and links that lead to no file."""

import os
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from mdrgui.notes import NOTES, Topic, warning

DEAD_LINK = "is a link that leads to no file"  # for messages
_MOST_LINKS = 40  # Linux's limit; a longer chain of links is taken for a loop


def link_chain(path: Path) -> list[Path]:
    """Return the path and each path that its links lead to in turn, all with their folders resolved."""
    chain = [Path(os.path.realpath(path.parent), path.name)]
    while os.path.islink(chain[-1]) and len(chain) <= _MOST_LINKS:  # noqa: PTH114 - Path's method may raise
        target = chain[-1].parent / chain[-1].readlink()
        chain.append(Path(os.path.realpath(target.parent), target.name))
    return chain


def is_dead_link(path: Path) -> bool:
    """Return whether the path is a link to no file, as git-annex leaves for content that was not fetched."""
    return os.path.lexists(path) and not os.path.exists(path)  # noqa: PTH110 - Path's method may raise


def first_file(candidates: Iterable[Path], warn: bool = True) -> Path | None:
    """Return the first candidate that is a file, and warn of any dead link that would have been preferred."""
    for path in dict.fromkeys(candidates):
        if os.path.isfile(path):  # noqa: PTH113 - Path's method raises for too long a name
            return path
        if warn and is_dead_link(path):
            NOTES.send(warning(Topic.FILE, f"{path.name} {DEAD_LINK}, so it was ignored.", advice="fetch it"))
    return None


def _is_annexed(chain: list[Path]) -> bool:
    return any(("annex", "objects") in pairwise(step.parts) for step in chain[1:])


def warn_if_link(replaced: Path) -> None:
    """Warn that a link is about to become a regular file, except in git-annex, whose users expect that."""
    if len(chain := link_chain(replaced)) > 1 and not _is_annexed(chain):
        text = f"The link {replaced.name} is replaced by a regular file, since its target cannot be written."
        NOTES.send(warning(Topic.FILE, text))


def destination(path: Path) -> Path:
    """Return the file that a write to `path` replaces.

    An ordinary link is followed. A link into git-annex's store, or to any read-only file, is itself replaced,
    because other links may share the file that it leads to.
    """
    chain = link_chain(path)
    read_only = os.path.isfile(chain[-1]) and not chain[-1].stat().st_mode & 0o222  # noqa: PTH113
    return chain[0] if _is_annexed(chain) or read_only or len(chain) > _MOST_LINKS else chain[-1]
