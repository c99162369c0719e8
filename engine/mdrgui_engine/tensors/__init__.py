"""Tensor components, scalar measures, tractography, and the check of the tensors' coordinate frame."""
