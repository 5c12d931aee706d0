"""Analysis of logit models of cells."""
