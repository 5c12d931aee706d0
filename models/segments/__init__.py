"""Populations made of segments: latent classes, and mixtures of normals."""
