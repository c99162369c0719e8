"""Measuring whether a restoration has helped."""
