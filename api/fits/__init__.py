"""Fitting a model, and what a fit can do."""
