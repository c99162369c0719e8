"""Edits that are computed here and then handed to the document, and the command that repeats a result."""
