"""Coordinates for the covariance's factor L in which neither small spreads nor strong correlations make a funnel.

Each row of L is a standard deviation times a direction. The first moves through a softplus. The second is that of a
free vector, whose length is an auxiliary variable near 1. The vectors' entries follow the standard deviations.
"""

import numpy as np
from scipy import special

from choicezoo.samplers.moves.taste_coordinates import TasteCovariance, inverse_softplus, softplus

# A vector's squared length is a chi-square over this many degrees of freedom.
DEGREES = 30


class SphereCoordinates:
    """`entries` has the rows and columns of L that are free. A softplus bends within about `units` of zero."""

    def __init__(self, entries: np.ndarray) -> None:
        self._entries = entries
        self._per_row = np.bincount(entries[0])
        self.units = np.ones(len(self._per_row))
        self.size = len(self.units) + entries.shape[1]

    def draw(self, rng: np.random.Generator, factor: np.ndarray) -> np.ndarray:
        """Return coordinates of a factor, with new lengths."""
        sd, root = TasteCovariance.of(factor)
        lengths = np.sqrt(rng.chisquare(DEGREES, (len(sd), 1)) / DEGREES)
        return np.append(self.units * inverse_softplus(sd / self.units), (lengths * root)[*self._entries])

    def factor(self, position: np.ndarray) -> np.ndarray:
        """Return L."""
        sd, _, _, root = self._parts(position)
        return sd[:, None] * root

    def log_density(self, position: np.ndarray) -> float:
        """Return the log Jacobian, plus the lengths' log density."""
        sd, bends, lengths, _ = self._parts(position)
        own = (DEGREES - self._per_row) * np.log(lengths) - DEGREES * lengths**2 / 2
        return ((self._per_row - 1) * np.log(sd) + np.log(bends) + own).sum()

    def gradient(self, position: np.ndarray, by_factor: np.ndarray) -> np.ndarray:
        """Return the gradient of `log_density`, plus that of a function whose gradient in L is `by_factor`."""
        sd, bends, lengths, root = self._parts(position)
        by_sd = (by_factor * root).sum(axis=1)
        by_length = (DEGREES - self._per_row) / lengths - DEGREES * lengths
        by_vector = (sd / lengths)[:, None] * (by_factor - by_sd[:, None] * root) + by_length[:, None] * root
        by_bent = (by_sd + (self._per_row - 1) / sd) * bends + (1 - bends) / self.units
        return np.append(by_bent, by_vector[*self._entries])

    def slopes(self, factor: np.ndarray) -> np.ndarray:
        """Return the derivatives of L's entries in the standard deviations, and in vectors of length 1."""
        sd, root = TasteCovariance.of(factor)
        rows = self._entries[0]
        along = self._along(root)
        return np.hstack([along, sd[rows, None] * (np.eye(len(rows)) - along @ along.T)])

    def length_curvature(self, factor: np.ndarray) -> np.ndarray:
        """Return the curvature that the lengths' density has in the vectors."""
        along = self._along(TasteCovariance.of(factor).root)
        return 2 * DEGREES * along @ along.T

    def _along(self, root: np.ndarray) -> np.ndarray:
        """Return each row's direction, as a column over all entries."""
        return root[*self._entries][:, None] * (self._entries[0][:, None] == np.arange(len(root)))

    def _parts(self, position: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the standard deviations, the slopes of their softplus, the vectors' lengths, and their directions."""
        size = len(self.units)
        bent = position[:size] / self.units
        vectors = np.zeros((size, size))
        vectors[*self._entries] = position[size:]
        return self.units * softplus(bent), special.expit(bent), *TasteCovariance.of(vectors)
