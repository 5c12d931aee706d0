"""Predicted choices, and how they compare with observed ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.plots import Plot, plot_predicted
from choicezoo.data.errors import DataError

MOST_SHOWN_TASKS = 10


@dataclass(frozen=True)
class ChoiceForecast:
    """Posterior draws of choice probabilities. Their mean is the posterior predictive share.

    Attributes
    ----------
    shares
        Dimensions (chain, draw, task, alternative). Each task's sum to 1, and what is not offered has 0.
    offered, weights, tasks
        Which alternatives each task offers, how often it counts, and its label.
    chosen
        The position of each task's observed choice, if there is one.
    warning
        Set if the fit has not converged.
    """

    shares: xr.DataArray
    offered: np.ndarray
    weights: np.ndarray
    tasks: pd.Index
    chosen: np.ndarray | None = None
    warning: str | None = None

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return the mean, standard deviation and central interval of each alternative's share in each task.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        table = interval_table(self.shares, prob)[self.offered.ravel()]
        table.index = task_index(self.tasks, self.shares["alternative"].to_numpy(), self.offered)
        return table.rename_axis(columns=self.warning)

    def totals(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each alternative's share of all the tasks together, beside any observed share.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        weights = xr.DataArray(self.weights / self.weights.sum(), dims="task")
        table = interval_table(xr.dot(self.shares, weights, dim="task"), prob)
        if self.chosen is not None:
            table["observed"] = np.bincount(self.chosen, weights, len(table))
        return table.rename_axis(columns=self.warning)

    def accuracy(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Score the predictions.

        The `hit rate` is how often the likeliest alternative was chosen, with ties shared. The `hit probability` and
        `log likelihood` are means over tasks. `predictive` scores the posterior predictive probabilities, and the
        other columns describe the scores of single draws.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        if self.chosen is None:
            raise DataError(
                "Accuracy needs observed choices. Pass predict a cz.data.Choices, not a plain table."
            )

        def scores(shares: np.ndarray) -> np.ndarray:
            own = shares[..., np.arange(len(self.weights)), self.chosen]
            top = shares.max(axis=-1)
            hits = (own == top) / (shares == top[..., None]).sum(axis=-1)
            return (
                np.stack([hits, own, np.log(np.maximum(own, 1e-300))], axis=-2)
                @ self.weights
                / self.weights.sum()
            )

        names = {"measure": ["hit rate", "hit probability", "log likelihood"]}
        table = interval_table(
            xr.DataArray(scores(self.shares.to_numpy()), names, [*SAMPLE_DIMS, "measure"]), prob
        )
        table.insert(0, "predictive", scores(self.shares.mean(SAMPLE_DIMS).to_numpy()))
        return table.rename_axis(columns=self.warning)

    def plot(self, *, prob: float = 0.95) -> Plot:
        """Plot the shares of a few what-if tasks, or else the totals with the observed shares as dots.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        table = self.summary(prob=prob) if self._is_small else self.totals(prob=prob)
        return plot_predicted(row_labels(table.index), table, "share", self.warning)

    def __repr__(self) -> str:
        return repr(self._shown())

    def _repr_html_(self) -> str | None:
        return self._shown()._repr_html_()

    @property
    def _is_small(self) -> bool:
        return self.chosen is None and len(self.tasks) <= MOST_SHOWN_TASKS

    def _shown(self) -> pd.DataFrame:
        return self.summary() if self._is_small else self.totals() if self.chosen is None else self.accuracy()


def task_index(tasks: pd.Index, alternatives: np.ndarray, offered: np.ndarray) -> pd.Index:
    """Label the cells on offer. A single task needs no label of its own."""
    task, alternative = np.nonzero(offered)
    if len(tasks) == 1:
        return pd.Index(alternatives[alternative], name="alternative")
    return pd.MultiIndex.from_frame(
        tasks[task].to_frame(index=False).assign(alternative=alternatives[alternative])
    )


def row_labels(index: pd.Index) -> list[str]:
    """Write each row's label on one line."""
    return [": ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index]
