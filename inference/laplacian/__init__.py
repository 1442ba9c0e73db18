"""Inference for the spike-and-slab Laplacian models of Kim and Gao."""
