"""Excluding DWI volumes and slices in a document."""

import pytest
from helpers import samples

import mdrgui
from mdrgui.document.document import Document
from mdrgui.document.editing.excluding import toggle_exclusion
from mdrgui.document.state.task import Slice
from mdrgui.reading.measurements import measurements_of


@pytest.mark.parametrize("where", [None, Slice(2, 1)])
def test_a_refused_exclusion_keeps_the_pending_exclusions_and_redo(where):
    document = Document.of(mdrgui.load(samples.dwi((8, 7, 3)).path))
    dwi = measurements_of(document.image)
    for volume in (0, 1, 7):
        toggle_exclusion(document, dwi, volume)
    document.undo()
    with pytest.raises(mdrgui.InputError, match=r"cannot exclude .*volume 2: .*keep a b = 0 image"):
        toggle_exclusion(document, dwi, 2, where)
    assert document.state.data_source.options.exclude == "0,1"
    document.redo()
    assert document.state.data_source.options.exclude == "0,1,7"
