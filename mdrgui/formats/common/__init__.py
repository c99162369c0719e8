"""The types and helpers that the file formats share."""
