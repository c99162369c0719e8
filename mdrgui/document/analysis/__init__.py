"""Measurements of an image and its result. None of them changes the project."""
