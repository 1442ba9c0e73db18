"""EM and a Gibbs sampler for spiked Laplacian graphs."""
