"""The noise of an image: how strong it is where, and how it is correlated."""
