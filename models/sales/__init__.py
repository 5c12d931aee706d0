"""Models of aggregate sales."""
