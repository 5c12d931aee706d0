"""Store what pyblp computes for a merger in Nevo's cereal data, at fixed parameters and nodes.

Renew it with ``python tests/references/nevo.py``, which needs pyblp. Reading it does not.

The data are Nevo's (2000, "A practitioner's guide to estimation of random-coefficients logit models of demand"), who
made them up to resemble real sales. They come from pyblp (Conlon and Gortmaker, 2020; MIT licence).
"""

from pathlib import Path

import numpy as np
import pandas as pd

from choicezoo.analysis.equilibrium.game import Consumers, Firms

PATH = Path(__file__).with_suffix(".npz")
# Rounded GMM estimates. The rows are the tastes for 1, price, sugar and mushy.
SIGMA = np.diag([0.5581, 3.3125, -0.0058, 0.0934])
PI = np.array(
    [[2.292, 0, 1.284, 0], [588.33, -30.192, 0, 11.055], [-0.385, 0, 0.0522, 0], [0.748, 0, -1.353, 0]]
)
DEMOGRAPHICS = ["income", "income_squared", "age", "child"]
RHO = 0.5


def pyblp_results(rho=None):
    """Return pyblp's results at these parameters, and its two tables. With `rho`, mushy cereals form a nest."""
    import pyblp

    pyblp.options.verbose = False
    products, agents = (  # in the order in which pyblp gives its answers by market
        pd.read_csv(path).sort_values("market_ids", kind="stable", ignore_index=True)
        for path in (pyblp.data.NEVO_PRODUCTS_LOCATION, pyblp.data.NEVO_AGENTS_LOCATION)
    )
    problem = pyblp.Problem(
        (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        ),
        products if rho is None else products.assign(nesting_ids=products["mushy"]),
        pyblp.Formulation(" + ".join(["0", *DEMOGRAPHICS])),
        agents,
    )
    results = problem.solve(SIGMA, PI, rho=rho, optimization=pyblp.Optimization("return"), method="1s")
    return results, products, agents


def merged(firm_ids):
    """Let firm 2 join firm 1."""
    return np.where(firm_ids == 2, 1, firm_ids)


def is_maximum(hessians, firm_ids, markets):
    """Tell in which markets every firm meets the second-order conditions, given the Hessians of products' profits."""
    hessians = hessians.reshape(markets, -1, *hessians.shape[1:])
    holdings = firms(firm_ids[: hessians.shape[1]]).holdings
    own = (hessians[:, held].sum(axis=1)[:, held][..., held] for held in holdings)
    return np.all([np.linalg.eigvalsh(hessian).max(axis=1) < 0 for hessian in own], axis=0)


def answers(rho=None):
    """Return the inputs and pyblp's answers, with the markets as the first axis."""
    results, products, agents = pyblp_results(rho)
    costs = results.compute_costs()
    firm_ids = merged(products["firm_ids"])
    prices = results.compute_prices(firm_ids=firm_ids, costs=costs)
    shares = results.compute_shares(prices)
    markets = len(results.problem.unique_market_ids)
    by_row = {
        "x": products.assign(one=1.0)[["one", "prices", "sugar", "mushy"]],
        "firm_ids": products["firm_ids"],
        "delta": results.delta[:, 0],
        "weights": agents["weights"],
        "nodes": agents.filter(like="nodes"),
        "demographics": agents[DEMOGRAPHICS],
        "shares": results.compute_shares()[:, 0],
        "elasticities": results.compute_elasticities(),
        "costs": costs[:, 0],
        "merger_prices": prices[:, 0],
        "merger_shares": shares[:, 0],
    }
    return {
        name: np.reshape(np.array(rows), (markets, -1, *rows.shape[1:])) for name, rows in by_row.items()
    } | {
        "alpha": np.repeat(results.beta[0], markets),
        "is_maximum": is_maximum(results.compute_profit_hessians(costs=costs), products["firm_ids"], markets),
        "surplus": results.compute_consumer_surpluses()[:, 0],
        "merger_surplus": results.compute_consumer_surpluses(prices)[:, 0],
        "merger_hhi": results.compute_hhi(firm_ids=firm_ids, shares=shares)[:, 0],
    }


def consumers(found):
    """Turn the inputs among `answers` into what our solver takes."""
    tastes = found["nodes"] @ SIGMA.T + found["demographics"] @ PI.T
    inside = found["delta"][:, None] + tastes @ found["x"].swapaxes(1, 2)
    slope = found["alpha"][:, None, None] + tastes[..., 1:2] + np.zeros(inside.shape)
    return Consumers(found["x"][..., 1], found["weights"], np.pad(inside, [(0, 0), (0, 0), (0, 1)]), slope)


def firms(firm_ids):
    """Number one market's firms, whose prices are all free."""
    return Firms(pd.factorize(firm_ids)[0], np.ones(len(firm_ids), dtype=bool))


def read(kind):
    """Return the stored `answers` of the "plain" or the "nested" model."""
    with np.load(PATH) as stored:
        return {name.removeprefix(f"{kind} "): stored[name] for name in stored if name.startswith(kind)}


def some_markets(kind, found, every):
    """Keep a few markets. One in which a consumer likes higher prices has no equilibrium, and is passed over."""
    kept = np.flatnonzero((consumers(found).slope < 0).all(axis=(1, 2)))[::every]
    return {f"{kind} {name}": values[kept] for name, values in found.items()}


if __name__ == "__main__":
    np.savez_compressed(
        PATH, **some_markets("plain", answers(), 16), **some_markets("nested", answers(RHO), 32)
    )
