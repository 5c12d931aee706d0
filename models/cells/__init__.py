"""Logit models of big tables, counted into cells."""
