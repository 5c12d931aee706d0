"""Record the trajectories of a Hamiltonian move of fixed length, under the names that ArviZ reads."""

import numpy as np

from choicezoo.samplers.moves.nuts import LARGEST_ENERGY_ERROR

# The last tells these divergences from those of NUTS, which the verdict takes more seriously.
ENERGY_STATS: dict[str, type] = {"energy": np.float64, "diverging": bool, "short_diverging": bool}


class Energies:
    """The energy with which the last trajectory began, and whether any has diverged since the last report."""

    def __init__(self) -> None:
        self._energy = np.nan
        self._diverging = False

    def note(self, height: float | np.ndarray, log_ratio: float | np.ndarray) -> None:
        """Take a trajectory's first log density, momentum included, and its gain in that.

        A gain of minus infinity means that it left the support, which is a rejection and no divergence.
        """
        self._energy = -float(height)
        self._diverging |= not (log_ratio > -LARGEST_ENERGY_ERROR or log_ratio == -np.inf)

    def report(self) -> dict[str, float]:
        """Return the statistics of one draw."""
        diverging, self._diverging = self._diverging, False
        return dict(zip(ENERGY_STATS, (self._energy, diverging, diverging)))
