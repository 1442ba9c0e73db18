"""Shaded images: whether flat regions will do, how much the values vary, and their sampler."""
