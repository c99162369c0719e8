"""Interpreting a file's `FileArray` as an image, a mask or labels. Internal."""
