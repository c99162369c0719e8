"""The guided fill: missing voxels predicted from their surroundings, along the fibres."""
