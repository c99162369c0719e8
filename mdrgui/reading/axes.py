"""Checking the axes of tensors by the continuity of the fibres, and choosing among tools with one header."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.formats.common.conventions import FLIPS, parse_convention, without_flips_and_swaps
from mdrgui.image import Axes, Image, grid_of, rotation_of, with_meta, with_notes
from mdrgui.notes import Note, SuggestedFix, Topic, warning
from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.progress import reached, step
from mdrgui_engine.tensors.continuity import Continuity, advantage

_SWAPS = ("", "swap-xy", "swap-xz", "swap-yz", "swap-xy,swap-xz", "swap-xy,swap-yz")
# Thresholds of the paired z score. The right axes lead by 15 or more in a brain, and by under 3 in a cord.
_DECISIVE, _CLEAR = 6.0, 3.0
# A winner must also lead by this fraction of its score, since z overstates when neighbours' errors correlate.
_LEAST_LEAD = 0.1
_MOST_TIED = 4  # thick slices hide one flip, and an oblique scan has a second frame near each of the two
_SAME = np.cos(np.radians(12))  # frames that are closer than this cannot be told apart


def _same_frame(first: Array, second: Array) -> bool:
    """Return whether two frames, as 3×3 matrices, are too close for the fibres to tell them apart."""
    return bool(np.abs(np.trace(first.T @ second)) > 1 + 2 * _SAME)


def _guesses(name: str, rivals: Mapping[str, str], frame_of: Callable[[str], Array]) -> dict[str, Array]:
    """Return the conventions to compare, with their frames: `name`, its `rivals`, then every flip and swap.

    Of conventions with nearly the same frame, only the first is kept.
    """
    plain, frames = without_flips_and_swaps(name), {name: frame_of(name)}
    changes = product(("", "voxel", "scanner"), _SWAPS, ("", *FLIPS))
    variants = [",".join(filter(None, (plain, frame, flip, swap))) for frame, swap, flip in changes]
    for text in (*rivals, *variants):
        frame = frame_of(text)
        if not any(_same_frame(frame, other) for other in frames.values()):
            frames[text] = frame
    return frames


def _beats(scores: Mapping[str, Array], first: str, second: str, by: float) -> bool:
    """Return whether the convention `first` scores higher than `second`, with a z score above `by`."""
    lead = scores[first].mean() - scores[second].mean()
    return advantage(scores[first], scores[second]) > by and lead > _LEAST_LEAD * abs(scores[first].mean())


def _judge(
    scores: Mapping[str, Array], name: str, rivals: Mapping[str, str], fibres: Continuity
) -> tuple[str, list[str]]:
    """Return the verdict on the convention `name`, and those that the fibres favour, the simplest first."""
    best = max(scores, key=lambda text: scores[text].mean())
    if not (bundles := fibres.has_bundles(scores[best].mean())) and fibres.one_way:
        return "assumed", [name]
    tied = [text for text in scores if not _beats(scores, best, text, _CLEAR)]
    if not _beats(scores, best, name, _DECISIVE):
        return "confirmed" if tied == [name] else "assumed", [name]
    # Where several guesses fit alike, any of them may beat the right one a little, but not by this much.
    far_behind = bundles and 2 * scores[name].mean() < scores[best].mean()
    most = 1 if not far_behind else _MOST_TIED if _beats(scores, best, name, 2 * _DECISIVE) else 2
    if len(tied) > most and tied[0] not in rivals:
        return "assumed", [name]
    return "corrected" if tied[0] in rivals else "doubtful", tied


@single_threaded_blas()
@step("Checking the axes")
def checked(
    image: Image, tissue: Array, frame_of: Callable[[str], Array], rivals: Mapping[str, str] | None = None
) -> Image:
    """Return the image with a verdict on its axes (see `Axes`), and with corrected axes if a rival fits.

    `tissue` marks the voxels to use. `frame_of` returns the rotation from the tensors' axes to the scanner's
    under any convention. `rivals` maps the other conventions that the file's header allows to their tools'
    names.
    """
    name, rivals, grid = image.convention or "upper,header", rivals or {}, grid_of(image)
    if len(grid) < 3 or min(grid) < 2:
        return with_meta(image, axes=Axes("assumed", "The axes are assumed: one slice cannot be checked."))
    frame_of = cache(frame_of)
    continuity = Continuity(image.values, tissue, voxel_sizes(image.affine))
    guesses = _guesses(name, rivals, frame_of)
    verdict, choice, others = "assumed", name, list[str]()
    if continuity.enough:
        to_grid = rotation_of(image.affine).T
        scores: dict[str, Array] = {}
        for text, frame in guesses.items():
            reached(len(scores) / len(guesses))
            scores[text] = continuity.scores(to_grid @ frame)
        verdict, (choice, *others) = _judge(scores, name, rivals, continuity)
    if verdict == "doubtful":
        text = f"The axes look wrong: the fibres are far more continuous with --convention {choice}."
        if others:
            tied = " or ".join(others)
            text += f" They are about as continuous with {tied}, so check the glyphs in all three planes."
        image = with_meta(image, axes=Axes(verdict, text, choice))
        return with_notes(image, warning(Topic.AXES, text, SuggestedFix("convention", choice)))
    if verdict == "corrected":
        evidence = f"the fibres are far more continuous as {choice} than as {name}"
        text = f"The axes are {rivals[choice]}'s: {evidence}."
        image = with_meta(replace(image, convention=choice), frame=guesses[choice])
    elif verdict == "confirmed":
        text = "The axes are confirmed: the fibres are most continuous in these axes."
    else:
        why = "all run one way, so they cannot confirm this" if continuity.one_way else "do not confirm this"
        text = f"The axes are assumed to be {parse_convention(name).axes()}. The fibres {why}."
    return with_notes(with_meta(image, axes=Axes(verdict, text)), Note(Topic.AXES, text))
