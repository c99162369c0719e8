"""Opening and saving, with their dialogs."""
