"""Test ranks for uniformity by their whole distribution function, after Säilynoja, Bürkner and Vehtari (2022).

Among n uniform ranks, the number below each cut is binomial. The statistic is the least of these counts' two-sided
tail probabilities. Its null distribution is worked out exactly, so a band and a p-value always agree.
"""

import numpy as np
from scipy import stats


class Uniformity:
    """The test of `count` ranks that each take one of `levels` values, from 0 up."""

    def __init__(self, count: int, levels: int) -> None:
        self.count = count
        self.cuts = np.arange(1, levels + 1) / levels
        below = np.arange(count + 1)
        cuts = self.cuts[:, None]
        tails = stats.binom.cdf(below, count, cuts), stats.binom.sf(below - 1, count, cuts)
        self._tails = np.minimum(2 * np.minimum(*tails), 1)
        # Independent Poisson counts of the levels are multinomial given their total.
        self._step = np.trim_zeros(stats.poisson.pmf(below, count / levels), "b")

    def counts_below(self, ranks: np.ndarray) -> np.ndarray:
        """Count the ranks below each cut."""
        return np.bincount(ranks, minlength=len(self.cuts)).cumsum()

    def p_value(self, ranks: np.ndarray) -> float:
        """Return the chance that uniform ranks stray as far at some cut."""
        return self._chance(self._tails[np.arange(len(self.cuts)), self.counts_below(ranks)].min())

    def band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each cut's least and greatest count among ranks whose p-value is above `level`."""
        candidates = np.unique(self._tails)
        rejected = int(np.searchsorted(candidates, level / len(self.cuts) / 2, side="right")) - 1
        accepted = len(candidates) - 1
        while accepted - rejected > 1:
            middle = (accepted + rejected) // 2
            rejected, accepted = (
                (rejected, middle) if self._chance(candidates[middle]) > level else (middle, accepted)
            )
        inside = self._tails >= candidates[accepted]
        return inside.argmax(axis=1), self.count - inside[:, ::-1].argmax(axis=1)

    def _chance(self, tail: float) -> float:
        mass = np.ones(1)
        for inside in self._tails > tail * (1 + 1e-9):  # mirrored counts tie, up to rounding
            mass = (
                np.convolve(np.pad(mass, (0, self.count + 1 - len(mass))), self._step)[: self.count + 1]
                * inside
            )
        return float(np.clip(1 - mass[-1] / stats.poisson.pmf(self.count, self.count), 0, 1))
