"""Point estimates with their covariance."""
