"""The text formats of EBSD orientation maps."""
