"""Stripes over the voxels that the run in hand has not come to yet."""

from mdrgui.render.context import RenderContext


def draw(context: RenderContext) -> None:
    document, preview = context.document, context.document.preview
    if preview and not (document.shown and document.shown.task.revision == preview.newest):
        pending = (context.here(preview.revisions) != preview.newest) & (
            context.seen(document.states(context.plane)) > 0
        )
        context.striped = pending if pending.any() else None
