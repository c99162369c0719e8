"""The middle of the window: panes, and what the mouse does in them."""
