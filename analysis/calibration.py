"""The result of simulation-based calibration: where true values fell among their posterior draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.analysis.plots import BLUE, GREY, RED, Plot, panels, plain
from choicezoo.analysis.uniformity import Uniformity
from choicezoo.data.display import as_html
from choicezoo.data.errors import few, require_count

# With this many draws a rank takes 40 values, and the middle 36 are a 90% interval.
RANKED_DRAWS = 39
FALSE_ALARMS = 0.01
# Above this autocorrelation the ranked draws are too alike for their ranks to be uniform.
STICKY = 0.2


class Replication(NamedTuple):
    """Each quantity's rank and its draws' autocorrelation, and how many simulated data sets were `refused` first.

    The autocorrelation is None for a quantity whose draws all equal its true value.
    """

    ranks: dict[str, int]
    autocorrelations: dict[str, float | None]
    refused: int

    @classmethod
    def of(
        cls, rng: np.random.Generator, truth: pd.Series, draws: pd.DataFrame, refused: int
    ) -> "Replication":
        """Rank true values among draws, breaking ties at random."""
        values = draws[truth.index].to_numpy()
        true = truth.to_numpy()
        tied = np.isclose(values, true, rtol=1e-12, atol=0)
        ranks = ((values < true) & ~tied).sum(axis=0) + rng.integers(tied.sum(axis=0) + 1)
        order = draws[truth.index].rank().to_numpy() - (len(values) + 1) / 2
        spread = (order**2).sum(axis=0)
        alike = np.divide(
            (order[1:] * order[:-1]).sum(axis=0), spread, out=np.ones(len(true)), where=spread > 0
        )
        found = [None if same else round(float(one), 3) for same, one in zip(tied.all(axis=0), alike)]
        return cls(dict(zip(truth.index, map(int, ranks))), dict(zip(truth.index, found)), refused)


class Calibration:
    """What `choicezoo.calibrate` found. If the sampler is right, every quantity's ranks are uniform.

    Attributes
    ----------
    ranks : DataFrame
        How many of 39 posterior draws lay below the true value, by replication and quantity.
    refused : int
        The simulated data sets that the factory refused, and that were drawn again. That leaves the ranks uniform.
    """

    def __init__(self, replications: Sequence[Replication]) -> None:
        alike = pd.DataFrame([one.autocorrelations for one in replications], dtype=float).mean().dropna()
        self.ranks = pd.DataFrame([one.ranks for one in replications])[alike.index]
        self.ranks.index.name = "replication"
        self.ranks.columns.name = "quantity"
        self.refused = sum(one.refused for one in replications)
        self._autocorrelations = alike
        self._test = Uniformity(len(replications), RANKED_DRAWS + 1)

    @property
    def p_value(self) -> float:
        """The least of the quantities' p-values, times their number."""
        return float(min(self._p_values.min() * len(self._p_values), 1))

    @property
    def passed(self) -> bool:
        """Whether all ranks stay within their bands, as a right sampler's do at least 99 times in 100."""
        return self.p_value > FALSE_ALARMS

    @property
    def verdict(self) -> str:
        """The result in words."""
        size = f"{len(self.ranks):,} replications of {self.ranks.shape[1]} quantities"
        if self.passed:
            return f"Calibrated as far as {size} can tell (p = {self.p_value:.2g})."
        failed = self._p_values[self._p_values <= self._level].sort_values().index
        text = f"NOT CALIBRATED in {size}: the ranks of {few(failed)} are not uniform."
        if (self._autocorrelations[failed] > STICKY).any():
            text += " Their draws are autocorrelated, so try longer chains first."
        return text

    def summary(self) -> pd.DataFrame:
        """Return each quantity's coverage by 90% intervals, its p-value, and its ranked draws' autocorrelation."""
        tail = (RANKED_DRAWS + 1) // 20
        covered = (self.ranks >= tail) & (self.ranks <= RANKED_DRAWS - tail)
        columns = {
            "coverage": covered.mean(),
            "p_value": self._p_values,
            "autocorrelation": self._autocorrelations,
        }
        return pd.DataFrame(columns).rename_axis("quantity")

    def plot(self, *, most: int = 12) -> Plot:
        """Plot the ranks' distribution function less the uniform one, for the `most` least uniform quantities.

        The bands hold all quantities at once. A hump means draws that are too high, and a dip too low. A hump and
        then a dip means a posterior that is too narrow, and the reverse one too wide.

        Parameters
        ----------
        most
            How many quantities to plot.
        """
        require_count("most", most)
        shown = self._p_values.sort_values(kind="stable")[:most]
        test = self._test
        figure, axes = panels(len(shown), 4, 1.7, None if self.passed else "NOT CALIBRATED")
        cuts = np.r_[0, test.cuts]
        low, high = (np.r_[0, counts] / test.count - cuts for counts in test.band(self._level))
        for ax, (name, p_value) in zip(axes, shown.items()):
            found = np.r_[0, test.counts_below(self.ranks[name].to_numpy())] / test.count
            ax.fill_between(cuts, low, high, color=GREY, alpha=0.18, linewidth=0)
            ax.axhline(0, color=GREY, linewidth=0.7)
            ax.plot(cuts, found - cuts, color=BLUE if p_value > self._level else RED)
            ax.set_title(plain(name, 30), fontsize=9, loc="left")
        figure.supxlabel("rank of the true value among the draws, as a fraction", fontsize=9)
        figure.supylabel("excess of ranks below", fontsize=9)
        return figure

    def __repr__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        return as_html(self, self.summary().sort_values("p_value"))

    @cached_property
    def _p_values(self) -> pd.Series:
        return self.ranks.apply(lambda ranks: self._test.p_value(ranks.to_numpy()))

    @property
    def _level(self) -> float:
        return FALSE_ALARMS / self.ranks.shape[1]
