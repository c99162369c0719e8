"""Orientation maps from EBSD, as tables of text."""
