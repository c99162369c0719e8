"""The CSV tables of a batch."""

import codecs
import csv
from pathlib import Path

from mdrgui.formats.tables import save_table


def test_text_stays_text_in_a_table():
    save_table(Path("t.csv"), ["name", "number"], [{"name": '=SUM(1,"2")\né', "number": -1.5}])
    with Path("t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1] == ['\'=SUM(1,"2")\né', "-1.5"]
    assert Path("t.csv").read_bytes().startswith(codecs.BOM_UTF8)  # by which Excel knows the encoding
