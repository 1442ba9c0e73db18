"""Connected pieces of a graph (Kim and Gao, section 3)."""
