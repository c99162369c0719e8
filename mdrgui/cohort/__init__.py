"""Restoring many files with one set of parameters, and reporting on them."""
