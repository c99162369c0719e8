"""The names of regions: FreeSurfer's colour tables, BIDS's dseg.tsv, and the like from a spreadsheet."""

import csv
import re
from pathlib import Path

from mdrgui.formats.common.bids import inheritable
from mdrgui.formats.common.files import about, parsing
from mdrgui.formats.common.text import read_text
from mdrgui.formats.registry import split_name
from mdrgui.notes import Topic, say, warning
from mdrgui_engine.errors import InputError

_WHOLE = re.compile(r"[-+]?[0-9]{1,10}(\.0*)?")
_TITLES = (
    ("index", "id", "label", "no"),
    ("name", "label name", "label"),
)  # of the two columns, the best first
_ITK_SNAP = re.compile(r'\s*([0-9]+)(?:\s+[0-9.]+){6}\s+"(.*)"\s*')

Names = dict[int, str]
Rows = list[tuple[int, list[str]]]  # with their lines' numbers


def _columns(cells: list[str]) -> tuple[int, int] | None:
    """Those of the number and the name, if this is the header."""
    titles = [cell.casefold() for cell in cells]
    number, name = (next((titles.index(one) for one in known if one in titles), None) for known in _TITLES)
    return None if number is None or name is None or number == name else (number, name)


def _rows(lines: list[str], separator: str) -> Rows:
    uncommented = ("" if line.startswith("#") else f"{line} " for line in lines)
    reader = csv.reader(uncommented, delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [" ".join(cell.split()) for cell in cells]) for cells in reader]
    return [(k, cells) for k, cells in rows if any(cells) and not cells[0].startswith("#")]


def _words(line: str) -> list[str]:
    """FreeSurfer's line is a number, a name and a colour. A name may have spaces where no colour follows."""
    if snap := _ITK_SNAP.fullmatch(line):
        return [snap[1], snap[2]]
    line = re.sub(r"([\s,;]+[0-9]{1,3}){3,4}$", "", re.sub(r"(^|\s)#.*", "", line).strip())
    return [word.strip('"') for word in re.split(r"\s*[,;]\s*|\s+", line, maxsplit=1)] if line else []


def _table(lines: list[str]) -> tuple[Rows, tuple[int, int]]:
    for separator in "\t;,|":
        rows = _rows(lines, separator)
        for start, (_, cells) in enumerate(rows[:10]):
            if columns := _columns(cells):
                return rows[start + 1 :], columns
    rows = [(k, words) for k, line in enumerate(lines, 1) if (words := _words(line))]
    return rows[bool(rows and _columns(rows[0][1])) :], (0, 1)


def read_names(path: Path) -> Names:
    with about(path), parsing("a table of names", csv.Error):
        text = read_text(path, "a table of names").replace("\x1a", "").replace("\0", "").replace("\ufeff", "")
        (rows, columns), names = _table(re.split(r"\r\n|\r|\n", text)), Names()
        for line, cells in rows:
            number, name = (cells[k] if k < len(cells) else "" for k in columns)
            if not _WHOLE.fullmatch(number):
                raise InputError(
                    f"line {line} has {number[:20]!r} where a label's number belongs; correct it"
                )
            if names.setdefault(label := int(float(number)), name) != name:
                raise InputError(f"line {line} gives the label {label} a second name; remove one")
        if not any(names.values()):
            raise InputError("it names no region; give lines of a number and a name")
    if any("\ufffd" in name for name in names.values()):
        say(warning(Topic.FILE, f"{path.name} is not UTF-8, so some letters of its names are lost."))
    return names


def table_beside(labels: Path) -> Path | None:
    """That of its own name, or else the dseg.tsv that applies to it."""
    own, plain = labels.with_name(split_name(labels)[0] + ".tsv"), labels.with_name("dseg.tsv")
    return next(filter(Path.is_file, (own, *reversed(inheritable(labels, ".tsv")), plain)), None)
