"""The flags that would help a run to converge, for `mdrgui restore` and for each subject of a batch."""

from dataclasses import replace

from mdrgui.document.state.solver_result import SolverResult
from mdrgui_engine.solvers.stopping import Stop


def convergence_advice(result: SolverResult) -> str:
    """Return the flags to change after a run that did not converge.

    --solver auto is suggested only if it would choose a different solver.
    """
    settings = result.settings
    fix = "lower --tol" if result.stop == Stop.STALLED else "raise --max-iter"
    is_automatic = settings.solver_name == replace(settings, solver="auto").solver_name
    return fix if is_automatic else f"{fix}, or try --solver auto"
