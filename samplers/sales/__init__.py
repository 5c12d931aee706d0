"""The likelihood of aggregate sales, with its estimator and its sampler."""
