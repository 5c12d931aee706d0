"""Maximisers."""
