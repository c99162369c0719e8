"""File formats, one module each, which convert between a file and a `FileArray`. Internal.

`mdrgui.reading` makes images of these arrays. To add a format, see `Format` in `common/base.py`.
"""
