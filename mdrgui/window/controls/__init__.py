"""The docks: parameters, display and plots."""
