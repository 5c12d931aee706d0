"""The samplers of latent classes and of mixtures of normals."""
