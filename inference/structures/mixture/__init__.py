"""The default model of `clustering`: a mixture of latent normals and of categories."""
