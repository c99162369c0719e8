"""Drawing a document, for the window and for figures. This package is internal, and does not use Qt."""
