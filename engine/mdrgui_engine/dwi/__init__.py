"""Denoising the diffusion-weighted images themselves, given their restored tensors."""
