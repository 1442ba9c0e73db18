"""A structure on each side of a matrix (Kim and Gao, section 5)."""
