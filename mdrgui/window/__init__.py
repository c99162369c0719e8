"""The Qt window. This package is internal, and not part of the Python API."""
