"""Case 1 of Park and Gupta with 200 consumers in each of 100 markets, beside pyblp."""

import resource
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyblp

import choicezoo as cz
from benchmarks.common import show, timed
from benchmarks.rounds import Round, Score, installed

REPLICATIONS, CONSUMERS = 100, 200
pyblp.options.verbose = False


def ours(study: cz.models.SimulatedCase) -> np.ndarray:
    """Estimate the price coefficient and its spread."""
    estimates = cz.mle(cz.models.control_function_logit(study.sales, study.formula, **study.options))
    return estimates.params[["price", "taste_sd[price]"]].to_numpy()


def theirs(study: cz.models.SimulatedCase) -> list[np.ndarray]:
    """Run two-step GMM, and then again with pyblp's approximately optimal instruments. Return each with its time.

    pyblp cannot take a zero share, so every option gets half a consumer more. The spread is identified by the square
    of predicted price, and by the rival's predicted price and its square.
    """
    table = study.sales.to_frame()
    expected = table.z1 + table.z2
    rival = expected.groupby(table.week).transform("sum") - expected
    instruments = [table.z1, table.z2, expected**2, rival, rival**2, expected * rival]
    data = table.assign(
        market_ids=table.week,
        shares=(table.units + 0.5) / (CONSUMERS + 1.5),
        prices=table.price,
        brand=table.brand.astype(object),
    )
    data = data.assign(**{f"demand_instruments{number}": column for number, column in enumerate(instruments)})
    formulations = pyblp.Formulation("0 + prices + display + C(brand)"), pyblp.Formulation("0 + prices")
    options = {"optimization": pyblp.Optimization("l-bfgs-b", {"gtol": 1e-5}), "check_optimality": "gradient"}
    first, seconds = timed(
        lambda: pyblp.Problem(formulations, data, integration=pyblp.Integration("product", 15)).solve(
            0.7, **options
        )
    )
    second, more = first, 0.0
    if first.sigma.item() > 0.01:  # at a spread of zero the optimal instruments are collinear
        second, more = timed(
            lambda: (
                first.compute_optimal_instruments().to_problem().solve(first.sigma, method="1s", **options)
            )
        )
    return [
        np.array([found.beta[found.beta_labels.index("prices"), 0], abs(found.sigma.item()), time])
        for found, time in ((first, seconds), (second, seconds + more))
    ]


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Print root mean squared errors, and time each fit, building the model included. Each replication is a seed."""
    studies = [
        cz.models.simulate_control_function(consumers=CONSUMERS, random_seed=seed)
        for seed in range(max(REPLICATIONS, len(seeds)))
    ]
    ours(studies[0])
    found = {"choicezoo": np.array([np.append(*timed(lambda study=study: ours(study))) for study in studies])}
    print(f"Our peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")
    found["pyblp"], found["pyblp, optimal instruments"] = np.transpose(
        [theirs(study) for study in studies], (1, 0, 2)
    )
    rows = {
        name: [*np.sqrt(np.mean((runs[:, :2] - [-1, 1]) ** 2, axis=0)), runs[:, 2].mean()]
        for name, runs in found.items()
    }
    show(pd.DataFrame(rows, ["RMSE of price", "RMSE of its spread", "seconds per fit"]).T)
    for seed, (own, peer) in enumerate(zip(found["choicezoo"][:, 2], found["pyblp"][:, 2])):
        yield Round(
            "Small markets, one fit", f"{installed('pyblp')}, two-step GMM", seed, Score(own), Score(peer)
        )
