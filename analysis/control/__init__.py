"""Analysis of models with a control function."""
