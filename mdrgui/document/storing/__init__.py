"""Opening inputs and examples, reading and writing projects and parameter files, and preparing exports."""
