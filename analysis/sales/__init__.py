"""Analysis of models of aggregate sales."""
