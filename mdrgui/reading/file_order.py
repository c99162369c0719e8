"""The order of a stack's files, as a person would read their names, and what is odd about it."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

from mdrgui.formats.registry import split_name
from mdrgui.notes import Note, Topic, warning

_COUNT = re.compile(r"([0-9]+)")
_POSITION = re.compile(r"((?:(?<![0-9])-)?[0-9]+(?:\.[0-9]+)?)")
_ALPHABETS = (str, str.casefold, lambda name: re.sub(r"[\W_]", "", name.casefold()))  # as shells sort

Key = tuple[str | float, ...]  # texts and numbers in turn


def _keys(paths: list[Path], number: re.Pattern[str]) -> dict[Path, Key]:
    def key(path: Path) -> Key:
        pieces = number.split(str(path.with_name(split_name(path)[0])))
        return tuple(float(piece) if k % 2 else piece.casefold() for k, piece in enumerate(pieces))

    return {path: key(path) for path in paths}


def _numbers(keys: dict[Path, Key]) -> list[float]:
    """Sorted, if the names differ in one number alone."""
    varying = [column for column in zip(*keys.values(), strict=False) if len(set(column)) > 1]
    return sorted(varying[0]) if len(varying) == 1 and isinstance(varying[0][0], float) else []


def _best_keys(paths: list[Path]) -> dict[Path, Key]:
    """A dash or a point is part of the numbers only if they then run about evenly, as positions do."""
    numbers = _numbers(positions := _keys(paths, _POSITION))
    steps = [second - first for first, second in pairwise(numbers)]
    even = steps and numbers[-1] > 0 and 0 < max(steps) < 3.5 * min(steps)
    return positions if even else _keys(paths, _COUNT)


def _doubts(paths: list[Path], keys: dict[Path, Key]) -> list[str]:
    usual, count = Counter(key[::2] for key in keys.values()).most_common(1)[0]
    if len(paths) > count > len(paths) / 2 + 1:
        odd = next(path for path in paths if keys[path][::2] != usual)
        return [f"{odd.name} is named unlike the other files. If it is no part of the stack, move it away."]
    steps = [second - first for first, second in pairwise(_numbers(keys))]
    if not (gaps := [k for k, step in enumerate(steps) if step > 1.5 * min(steps) > 0]):
        return []
    more = f", and in {len(gaps) - 1} more places" * (len(gaps) > 1)
    between = f"between {paths[gaps[0]].name} and {paths[gaps[0] + 1].name}{more}"
    return [f"The files' numbers have a gap {between}. If files are missing, add them."]


def in_order(paths: list[Path]) -> tuple[list[Path], list[Note]]:
    """An order that is only the alphabet's, as a folder's or a wildcard's is, gives way to the numbers'."""
    names, keys = list(map(str, paths)), _best_keys(paths)
    natural = sorted(paths, key=keys.__getitem__)
    if not paths or not (
        paths in (natural, sorted(paths)) or any(names == sorted(names, key=key) for key in _ALPHABETS)
    ):
        return paths, []
    text = f"The files are in the order of their numbers, from {natural[0].name} to {natural[-1].name}."
    doubts = [warning(Topic.FILE, doubt) for doubt in _doubts(natural, keys)]
    return natural, [*[Note(Topic.FILE, text)] * (natural != paths), *doubts]
