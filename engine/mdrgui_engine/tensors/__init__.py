"""What can be read from tensors: components, measures, the axes' fit and streamlines."""
