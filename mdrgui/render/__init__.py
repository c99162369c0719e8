"""Pictures of a document, for the window and for files. No Qt. Internal."""
