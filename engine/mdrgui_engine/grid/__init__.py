"""The voxels of an image: their states, their neighbours, and boxes and tiles of them."""
