"""From an image, a map or a mask to a `FileArray`, and which formats can hold it. Internal."""
