"""One file a format, from bytes to a `FileArray` and back. None of them makes an image. Internal."""
