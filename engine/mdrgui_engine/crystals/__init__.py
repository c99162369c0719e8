"""Maps of crystal orientations: their symmetries, their lattice of points, and their grains."""
