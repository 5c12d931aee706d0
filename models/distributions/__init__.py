"""The distributions that PyMC lacks and that several families share."""
