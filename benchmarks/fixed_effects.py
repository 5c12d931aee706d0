"""Thousands of fixed effects for products and markets: the time against the number of rows."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import choicezoo as cz
from benchmarks.common import best_time, cycle_maker, scored_fit, show, timed
from choicezoo.models.population.nodes import normal_nodes
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.adaptation import summit

ON_OFFER = 10
MARKETS = (100, 1000)
TRUTH = {"beta[price]": -1.5, "taste_sd[price]": 0.4}


def simulated(markets: int) -> cz.data.Sales:
    """Each market offers ten of as many products as there are markets. Prices follow both effects and the shocks."""
    rng = np.random.default_rng(0)
    product = np.array([rng.choice(markets, ON_OFFER, replace=False) for _ in range(markets)])
    effects = rng.normal(0, 0.7, markets)[product] + rng.normal(0, 0.5, (markets, 1))
    cost, shock, noise = rng.normal(0, 0.3, (3, markets, ON_OFFER))
    price = 2 + 0.5 * effects + 2 * cost + 0.5 * shock + noise / 2
    nodes = normal_nodes(1)
    slopes = TRUTH["beta[price]"] + TRUTH["taste_sd[price]"] * nodes.points[0, 0]
    utility = (effects + shock)[..., None] + price[..., None] * slopes
    shares = special.softmax(np.pad(utility, [(0, 0), (0, 1), (0, 0)]), axis=1)[:, :-1] @ nodes.weights[0]
    columns = {"product": product, "price": price, "cost": cost, "share": shares}
    table = pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})
    table["market"] = np.repeat(range(markets), ON_OFFER)
    return cz.data.Sales(table, market="market", product="product", share="share")


def model_of(sales: cz.data.Sales) -> pm.Model:
    """Absorb both sets of effects."""
    return cz.models.aggregate_logit(
        sales, "price", random=["price"], instruments={"price": ["cost"]}, absorb=["product", "market"]
    )


def gradient_seconds(model: pm.Model) -> float:
    """Time the density and its gradient between two nearby points."""
    cycle = cycle_maker(model)(np.random.default_rng(0))
    (density,) = cycle.moves.likelihoods
    start = density.hold(cycle.state)
    positions = itertools.cycle([start + 0.01, start])
    return best_time(lambda: [density(next(positions)) for _ in range(4)]) / 4


def spreads_at_the_mode(model: pm.Model) -> dict[str, float]:
    """Find the most likely `taste_sd` under our prior of the effects, and under one that is flat in utility."""
    found = {}
    for name, is_ours in {"our prior": True, "flat in utility": False}.items():
        with mock.patch.object(SalesSpecification, "has_effect_prior", is_ours):
            cycle = cycle_maker(model)(np.random.default_rng(0))
            (density,) = cycle.moves.likelihoods
            start = density(density.hold(cycle.state))
            mode, _ = summit(density, start, np.ones(len(start.position)))
            found[name] = float(mode.extra.values["taste_sd"][0])
    return found


def main() -> None:
    """Print the times of building, of a gradient and of a converged fit, and the estimates beside the truth."""
    rows = {}
    for markets in MARKETS:
        sales = simulated(markets)
        model, building = timed(lambda sales=sales: model_of(sales))  # type: ignore[misc]
        gradient = gradient_seconds(model)
        fit, score = scored_fit(model)
        show(fit.summary(["beta", "taste_sd"]).assign(true=pd.Series(TRUTH)))
        own = {"effects": len(model.coords["level"]), "building": building, "ms a gradient": 1000 * gradient}
        rows[markets * ON_OFFER] = own | score | spreads_at_the_mode(model)
    show(pd.DataFrame(rows).astype(float).rename_axis(columns="rows"))
