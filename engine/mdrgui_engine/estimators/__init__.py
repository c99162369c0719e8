"""The estimation of manifold-valued images, and of their masks, from raw measurements."""
