"""What is written for a document's result, and what has to be said of it."""

from dataclasses import replace

from mdrgui.document.document import Document
from mdrgui.document.state.outcome import Outcome


def shortfall(document: Document) -> str:
    """How the shown result falls short of what the controls ask; empty if it is their final answer."""
    outcome, task = document.shown, document.task
    if document.work.rereading:
        return "The input is still being read."
    if outcome is None:
        return "There is no result yet."
    if document.up_to_date:
        return "" if outcome.stop else f"The run is unfinished, at iteration {outcome.iterations}."
    older = (
        []
        if outcome.task.region is task.region and outcome.task.inpaint is task.inpaint
        else ["earlier masks"]
    )
    if outcome.settings.alpha != task.settings.alpha:
        older.append(f"α = {outcome.settings.alpha:g}")
    if replace(outcome.settings, alpha=task.settings.alpha) != task.settings:
        older.append("earlier parameters")
    return f"The result is out of date: it was made with {' and '.join(older) or 'earlier controls'}."


def result_to_export(document: Document) -> tuple[Outcome, str]:
    """The shown result, and its caveats in words. One that is out of date does not count as converged."""
    outcome = document.shown
    assert outcome is not None
    caveats = [
        shortfall(document) or ("" if outcome.converged else f"The run {outcome.reason}."),
        *(f"{warning}." for warning in (*outcome.gaps(), *outcome.warnings())),
        f"Only slice {outcome.task.only} is restored." if outcome.task.only else "",
    ]
    return outcome if document.up_to_date else replace(outcome, stop=None), " ".join(filter(None, caveats))
