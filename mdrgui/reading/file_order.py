"""Sorting the files of a stack by the numbers in their names, with warnings of gaps and stray files."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

from mdrgui.formats.registry import split_name
from mdrgui.notes import Note, Topic, warning

_COUNT = re.compile(r"([0-9]+)")
_POSITION = re.compile(r"((?:(?<![0-9])-)?[0-9]+(?:\.[0-9]+)?)")
_ALPHABETS = (str, str.casefold, lambda name: re.sub(r"[\W_]", "", name.casefold()))  # sort keys of shells

Key = tuple[str | float, ...]  # the parts of a name, alternately text and a number


def _keys(paths: list[Path], number: re.Pattern[str]) -> dict[Path, Key]:
    def key(path: Path) -> Key:
        parts = number.split(str(path.with_name(split_name(path)[0])))
        return tuple(float(part) if k % 2 else part.casefold() for k, part in enumerate(parts))

    return {path: key(path) for path in paths}


def _numbers(keys: dict[Path, Key]) -> list[float]:
    """Return the sorted numbers in the names if the names differ in just one number, and otherwise none."""
    varying = [column for column in zip(*keys.values(), strict=False) if len(set(column)) > 1]
    return sorted(varying[0]) if len(varying) == 1 and isinstance(varying[0][0], float) else []


def _best_keys(paths: list[Path]) -> dict[Path, Key]:
    """Return the sort key of each file.

    A dash or a point counts as a minus sign or a decimal point only if the numbers are then about evenly
    spaced, as slice positions are.
    """
    numbers = _numbers(positions := _keys(paths, _POSITION))
    steps = [second - first for first, second in pairwise(numbers)]
    even = steps and numbers[-1] > 0 and 0 < max(steps) < 3.5 * min(steps)
    return positions if even else _keys(paths, _COUNT)


def _warnings(paths: list[Path], keys: dict[Path, Key]) -> list[str]:
    """Return the text of a warning if a file is named unlike the others, or if the numbers have a gap."""
    usual, count = Counter(key[::2] for key in keys.values()).most_common(1)[0]
    if len(paths) > count > len(paths) / 2 + 1:
        odd = next(path for path in paths if keys[path][::2] != usual)
        return [f"{odd.name} is named unlike the other files. Move it away if it is not in the stack."]
    steps = [second - first for first, second in pairwise(_numbers(keys))]
    if not (gaps := [k for k, step in enumerate(steps) if step > 1.5 * min(steps) > 0]):
        return []
    more = f", and in {len(gaps) - 1} more places" * (len(gaps) > 1)
    between = f"between {paths[gaps[0]].name} and {paths[gaps[0] + 1].name}{more}"
    return [f"The files' numbers have a gap {between}. If files are missing, add them."]


def in_order(paths: list[Path]) -> tuple[list[Path], list[Note]]:
    """Return the files in the order in which to stack them, and notes on that order.

    Files in alphabetical order, as from a folder or a wildcard, are sorted by their numbers (2 before 10).
    Any other order is the user's choice, and is kept.
    """
    names, keys = list(map(str, paths)), _best_keys(paths)
    natural = sorted(paths, key=keys.__getitem__)
    is_alphabetical = any(names == sorted(names, key=key) for key in _ALPHABETS)
    if not paths or not (is_alphabetical or paths in (natural, sorted(paths))):
        return paths, []
    text = f"The files are sorted by their numbers, from {natural[0].name} to {natural[-1].name}."
    warnings = [warning(Topic.FILE, message) for message in _warnings(natural, keys)]
    return natural, [*[Note(Topic.FILE, text)] * (natural != paths), *warnings]
