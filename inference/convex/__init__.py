"""Convex biclustering: the certified solver, the path, the choice of gamma, and the sampler."""
