"""The estimation of an image's noise: its level at each voxel, its covariance and its spatial correlation."""
