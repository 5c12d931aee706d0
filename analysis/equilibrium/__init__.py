"""Marginal costs and equilibrium prices, when firms set prices against each other (Bertrand and Nash)."""
