"""Posterior predictive plots. Each family says which distributions to look at, and ArviZ draws them."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from choicezoo.analysis.arviz_compat import draw_predictive
from choicezoo.analysis.draws import Draws
from choicezoo.analysis.plots import BLUE, Plot, panels, set_title
from choicezoo.data.seeds import Seed, generator

REPLICATES = 24
MOST_VIEWS = 4
# A distribution is passed on as this many quantiles, which carry any weights and keep big data small.
POINTS = 500


class View(NamedTuple):
    """The `values` of some quantity in one data set, with their `weights` if those differ."""

    values: np.ndarray
    weights: np.ndarray | None = None


Outcomes = Mapping[str, np.ndarray]
Views = dict[str, View]
# Each view's (data set, point) quantiles. The observed data come first.
Quantiles = dict[str, np.ndarray]


def predictive_views(analysis: Any, draws: int, random_seed: Seed) -> Quantiles:
    """Simulate data sets as `Fit.to_arviz` does, and take a family's first few views of them and of the data."""
    observed: xr.Dataset
    observed, replicates = analysis.replicate(generator(random_seed), Draws(analysis.posterior, draws))
    data = {str(name): values.to_numpy() for name, values in observed.items()}
    views = [analysis.views(outcomes) for outcomes in [data, *Draws(replicates)]]
    titles = list(views[0])[:MOST_VIEWS]
    return {title: np.array([quantiles(own[title]) for own in views]) for title in titles}


def quantiles(view: View) -> np.ndarray:
    """Return equally likely points whose cumulative distribution is the view's, to within 1 / `POINTS`."""
    values = np.ravel(view.values).astype(float)
    weights = np.ones(len(values)) if view.weights is None else np.ravel(view.weights)
    return np.quantile(values, (np.arange(POINTS) + 0.5) / POINTS, weights=weights, method="inverted_cdf")


def plot_predictive(views: Quantiles, warning: str | None) -> Plot:
    """Give each view a panel."""
    figure, axes = panels(len(views), 2, 1.9, warning)
    for ax, (title, points) in zip(axes, views.items()):
        with warnings.catch_warnings():
            # ArviZ would rather see another plot of zeros and ones, but their cumulative distribution is right.
            warnings.filterwarnings("ignore", "(?s).*binary")
            draw_predictive(ax, points[0], points[1:], BLUE)
        ax.set(xlabel="", ylabel="cumulative share", yticks=[0, 0.5, 1])
        set_title(ax, title)
    return figure
