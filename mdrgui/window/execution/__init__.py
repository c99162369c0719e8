"""The open document, and the threads that solve, read and write for it."""
