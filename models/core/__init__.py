"""What every factory stands on: specifications, priors and compiled kernels."""
