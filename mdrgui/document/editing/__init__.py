"""Edits that are worked out here, and then handed to the document."""
