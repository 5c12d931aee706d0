"""Predicted baskets, and the measures of section 5.4 in Kosyakova et al."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import Plot, plot_predicted
from choicezoo.data.errors import DataError


@dataclass(frozen=True)
class MenuForecast:
    """Posterior draws of what people take from menus. Along `task`, `person` and `task_label` are your labels.

    Attributes
    ----------
    probabilities
        Each item's chance of being taken, by (chain, draw, task, item). It is 0 where the item is not offered.
    basket_probabilities
        The chance of exactly each basket that was asked for, by (chain, draw, basket, task).
    most_likely
        Each task's most frequent simulated basket, with NaN for what is not offered.
    observed, log_likelihood
        The actual baskets and their log probabilities, if the tasks came with their choices.
    warning
        Set if the fit has not converged.
    """

    probabilities: xr.DataArray
    basket_probabilities: xr.DataArray | None
    most_likely: xr.DataArray
    observed: xr.DataArray | None
    log_likelihood: xr.DataArray | None
    warning: str | None = None

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return each item's expected share of the tasks that offer it, with a central interval.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        offers = self.most_likely.count("task")
        table = interval_table((self.probabilities.sum("task") / offers)[..., offers > 0], prob)
        if self.observed is not None:
            table["observed"] = self.observed.mean("task").to_series()
        return table.rename_axis(columns=self.warning)

    def accuracy(self) -> pd.Series:
        """Return hit rates and log predictive likelihoods.

        An item is a hit if its mean probability is on the right side of one half, and a menu if the most likely
        basket is the one chosen. The item likelihood is equation 25. The basket likelihood scores each whole
        basket, and is NaN for interacting menus of more than 22 items.
        """
        if self.observed is None or self.log_likelihood is None:
            raise DataError(
                "Accuracy needs observed choices. Pass predict a cz.data.Menus, not a plain table."
            )
        observed = self.observed.to_numpy()
        p = self.probabilities.mean(SAMPLE_DIMS).to_numpy()
        offered = ~np.isnan(observed)
        size = np.where(offered.any(axis=1), np.nansum(observed, axis=1), -1)  # an empty menu is no hit
        item_hit = (p > 0.5) == observed
        menu_hit = ((self.most_likely.to_numpy() == observed) | ~offered).all(axis=1)
        draws = self.log_likelihood.to_numpy().reshape(-1, len(observed))
        hits = {
            "item hit rate": item_hit[offered],
            "item hit rate, chosen": item_hit[observed == 1],
            "item hit rate, not chosen": item_hit[observed == 0],
            "menu hit rate": menu_hit[size >= 0],
            "menu hit rate, no item": menu_hit[size == 0],
            "menu hit rate, one item": menu_hit[size == 1],
            "menu hit rate, several items": menu_hit[size > 1],
        }
        scores = {name: values.mean() if values.size else np.nan for name, values in hits.items()}
        chosen = np.log(p[observed == 1]).sum()
        not_chosen = np.log1p(-p[observed == 0]).sum()
        scores["item log likelihood"] = chosen + not_chosen
        scores["basket log likelihood"] = special.logsumexp(draws, axis=0, b=1 / len(draws)).sum()
        scores |= {"item log likelihood, chosen": chosen, "item log likelihood, not chosen": not_chosen}
        return pd.Series(scores, name=self.warning)

    def plot(self, *, prob: float = 0.95) -> Plot:
        """Plot the rows of `summary`, with any observed shares as dots.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        table = self.summary(prob=prob)
        return plot_predicted(table.index, table, "share of tasks in which the item is taken", self.warning)

    def __repr__(self) -> str:
        return repr(self.summary() if self.observed is None else self.accuracy())
