"""Analysis of individual choices."""
