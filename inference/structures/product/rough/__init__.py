"""The solver and the sampler of a biclustering whose blocks are rough."""
