"""What a file's array is taken for: from a `FileArray` to an image or a mask. Internal."""
