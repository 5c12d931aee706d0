"""The samplers and estimators of individual choices."""
