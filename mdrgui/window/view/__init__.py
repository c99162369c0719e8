"""The central widget of the window: the panes, their legends, and the mouse tools."""
