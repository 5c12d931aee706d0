"""Samplers for models of aggregate sales."""
