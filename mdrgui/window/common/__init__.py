"""Widgets, dialogs and colours that every part of the window uses."""
