"""The open project, with its edits, analyses and storage. This package is internal, and does not use Qt."""
