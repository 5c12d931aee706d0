"""Markov moves that several cycles share."""
