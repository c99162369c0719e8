"""The values that describe a project: the requested restoration, its results, the view and the history."""
