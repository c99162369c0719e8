"""From raw measurements to manifold-valued images."""
