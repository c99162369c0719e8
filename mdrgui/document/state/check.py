"""The check of whether a restoration has helped, in figures and in words."""

from dataclasses import dataclass, field, replace

from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.gain.findings import NO_GAIN
from mdrgui_engine.gain.removed import removed_by
from mdrgui_engine.gain.trials import HalvesTrial, trial_for
from mdrgui_engine.progress import step
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.iterate import Iterate

HARM = 1.02  # the share of the error left above which a result is clearly worse. Chosen by hand.
_REMOVED = {
    None: "",
    False: "What was removed looks like noise.",
    True: "What was removed holds structure, not just noise.",
}


@dataclass(frozen=True)
class Check:
    """Whether a restoration has helped. `str` gives the verdict in words.

    Attributes
    ----------
    error_left : float or None
        The RMS error of the known voxels after the restoration, as a share of their error before. 1 means no
        gain, and more than 1 means harm. None means that the data cannot tell.
    method : {"halves", "estimate"}
        "halves" is a measurement: one half of the DWI volumes was restored, and the other half judged it.
        "estimate" rests on the noise model, and is wrong where that is wrong.
    structure : bool or None
        Whether what was removed holds structure, and is not just noise. None if nothing was removed, or the
        data cannot tell.
    """

    error_left: float | None
    method: str
    structure: bool | None
    _basis: str = field(default="", repr=False)  # how the figure was found, or why there is none
    _harms_whole: bool = field(default=False, repr=False)  # the whole scan is harmed, even if a half is not

    def __str__(self) -> str:
        return " ".join(filter(None, sentences_of(self)))


def is_harmful(check: Check) -> bool:
    """Return whether the result is clearly worse than the input."""
    return check._harms_whole or (check.error_left or 0) > HARM


def sentences_of(check: Check) -> tuple[str, str, str]:
    """Return the verdict, its basis, and what was removed, in words. The last may be empty."""
    left, about = check.error_left, "an estimated " * (check.method == "estimate")
    if left is None:
        verdict = "Cannot tell whether the restoration helped."
    elif left > HARM:
        growth = f"by {about}{left - 1:.0%}" if left < 2 else f"to {about}{left:.1f} times its size"
        verdict = f"The result is worse than the input: the error grew {growth}."
    elif check._harms_whole:
        verdict = "The result is worse than the input: it has lost more anatomy than noise."
    elif left >= NO_GAIN:
        verdict = f"The restoration gained next to nothing: {about}{left:.0%} of the error is left."
    else:
        verdict = f"The restoration removed {about}{1 - left:.0%} of the error."
    return verdict, check._basis, _REMOVED[check.structure]


def trial_settings(settings: Settings, iterations: int, converged: bool) -> Settings:
    """Return the settings that reproduce a run: the fastest solver, unless the run stopped early."""
    if converged:
        return replace(settings, solver="auto", max_iter=Settings.max_iter)
    return replace(settings, max_iter=max(iterations, 1))


@single_threaded_blas()
def check_of(iterate: Iterate, settings: Settings, region: Array | None) -> Check:
    """Check the `iterate` that these settings gave. `region` is the mask of the image that was restored."""
    with step("Checking the gain"):
        trial, removed = trial_for(iterate.problem, region), removed_by(iterate)
        error_left, reason, anisotropy, of_whole = trial.measure(settings)
    harms_whole = (of_whole or 0) > HARM
    if error_left is not None and isinstance(trial, HalvesTrial):
        where = " over the whole scan" * trial.covers_more
        whole = (
            f"The whole scan is left with about {of_whole:.1f} times its error"
            if harms_whole
            else "The whole scan is less noisy, and gains somewhat less"
        )
        basis = (
            f"This was measured{where} by restoring half of the {trial.volumes} DWI volumes, and comparing "
            f"with the other half. {whole}. The restored half has {1 + (anisotropy or 0):.0%} of the true "
            "anisotropy."
        )
    elif error_left is not None:
        basis = (
            "This is an estimate from the noise model, not a measurement. If the image has real detail about "
            "one voxel wide, that passes for noise, and the estimate is too hopeful."
        )
    else:
        basis = f"{reason[0].upper()}{reason[1:]}."
    structure = removed and (removed.holds_structure or harms_whole or (error_left or 0) > HARM)
    # Without a sound noise model, nothing can be said to look like noise.
    if not settings.alpha or (error_left is None and not structure):
        structure = None
    return Check(error_left, trial.method, structure, basis, harms_whole)
