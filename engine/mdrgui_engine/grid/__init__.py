"""Which voxels there are, in which states, and which are neighbours."""
