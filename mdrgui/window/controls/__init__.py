"""The docks for parameters, display and plots, the status bar, and the analysis dialogs."""
