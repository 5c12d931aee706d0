"""Shares from point estimates, and the plot that sets them beside the posterior's."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.analysis.individual.forecast import row_labels, task_index
from choicezoo.analysis.individual.offers import Offers
from choicezoo.analysis.plots import BLUE, CHAIN_COLOURS, GREY, Plot, draw_intervals, panels
from choicezoo.analysis.stochastic import stochastic_shares
from choicezoo.models.rules.logit import LOGIT


def normal_shares(
    x: np.ndarray, offered: np.ndarray, params: np.ndarray, cov: np.ndarray, **options: object
) -> np.ndarray:
    """Return shares and their errors as (2, task, alternative), working on utilities as in section 2.2."""
    found = stochastic_shares(np.where(offered, x @ params, -np.inf), x @ cov @ x.mT, **options)  # type: ignore[arg-type]
    return np.array([found["share"], found["mcse"]])


def resampled_shares(x: np.ndarray, offered: np.ndarray, replicates: Iterable[np.ndarray]) -> np.ndarray:
    """Return the same over bootstrap estimates."""
    total = np.zeros(offered.shape)
    squares = np.zeros(offered.shape)
    count = 0
    for params in replicates:
        shares = LOGIT.probabilities(np.where(offered, x @ params, -np.inf))
        total = total + shares
        squares = squares + shares**2
        count = count + 1
    return np.array([total / count, np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1) / count)])


def share_table(offers: Offers, values: np.ndarray) -> pd.DataFrame:
    """Label shares and their errors."""
    sets = offers.sets
    index = task_index(offers.labels, np.array(sets.alternatives, dtype=object), sets.offered)
    return pd.DataFrame(values[:, sets.offered].T, index, ["share", "mcse"])


def plot_shares(
    bayesian: pd.DataFrame, plug_in: pd.Series, stochastic: pd.Series, warning: str | None
) -> Plot:
    """Plot the three predictions, and beside them their differences, which the intervals would dwarf."""
    figure, (levels, gaps) = panels(2, 2, 1.1 + 0.3 * len(bayesian), warning)
    rows = np.arange(len(bayesian))
    draw_intervals(levels, row_labels(bayesian.index), bayesian)
    series = {"plug-in": (plug_in, GREY, "x", -0.2), "stochastic": (stochastic, CHAIN_COLOURS[1], "o", 0.2)}
    for name, (shares, colour, marker, shift) in (
        series | {"Bayesian": (bayesian["mean"], BLUE, "D", 0)}
    ).items():
        style = {"color": colour, "marker": marker, "markersize": 4, "linestyle": ""}
        levels.plot(shares.to_numpy(), rows + shift, label=name, **style)  # type: ignore[arg-type]
        gaps.plot(100 * (shares.to_numpy() / plug_in.to_numpy() - 1), rows + shift, **style)  # type: ignore[arg-type]
    gaps.axvline(0, color=GREY, linewidth=0.7)
    gaps.set(ylim=levels.get_ylim(), yticks=rows, yticklabels=[])
    levels.set_xlabel("share, with its posterior interval", fontsize=9)
    gaps.set_xlabel("% above the plug-in share", fontsize=9)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
