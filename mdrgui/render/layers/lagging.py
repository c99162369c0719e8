"""Stripes over the voxels that the run in hand has not come to yet."""

from mdrgui.render.shot import Shot


def draw(shot: Shot) -> None:
    document, draft = shot.document, shot.document.draft
    if draft and not (document.shown and document.shown.task.revision == draft.newest):
        lagging = (shot.here(draft.revisions) != draft.newest) & (shot.seen(document.states(shot.plane)) > 0)
        shot.striped = lagging if lagging.any() else None
