"""Blocks with their own variances, shifts and offsets: their evidence, search and chain."""
