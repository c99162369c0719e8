"""The flags that would help a run to converge, for `mdrgui restore` and for each subject of a batch."""

from dataclasses import replace

from mdrgui.document.state.outcome import Outcome
from mdrgui_engine.solvers.stopping import Stop


def convergence_advice(outcome: Outcome) -> str:
    """It names --solver auto only if that would choose another solver."""
    settings = outcome.settings
    cure = "lower --tol" if outcome.stop == Stop.STALLED else "raise --max-iter"
    is_automatic = settings.solver_name == replace(settings, solver="auto").solver_name
    return cure if is_automatic else f"{cure}, or try --solver auto"
