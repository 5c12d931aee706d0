"""Sample a model in which a factory meets variables of the user's own."""
