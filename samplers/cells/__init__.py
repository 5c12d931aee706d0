"""The estimators and the sampler of cells."""
