"""The PyMC step methods, one to a file."""
