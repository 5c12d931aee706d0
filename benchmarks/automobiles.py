"""Exact shares of 2,217 cars, with a random price coefficient, beside pyblp's GMM estimate of the same demand."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyblp
import pymc as pm

import choicezoo as cz
from benchmarks.common import scored_fit, show, timed
from benchmarks.rounds import Round, Score, installed

FORMULA, YEAR = "hpwt + air + mpd + space + price", 1990
pyblp.options.verbose = False


def our_model() -> pm.Model:
    """Price is instrumented by the usual eight sums of rivals' attributes."""
    cars = cz.data.load_automobiles()
    instruments = {"price": [name for name in cars if name.startswith("demand_instruments")]}
    sales = cz.data.Sales(cars, market="year", product="car", share="share")
    return cz.models.aggregate_logit(sales, FORMULA, random=["price"], instruments=instruments)


def gmm() -> pyblp.ProblemResults:
    """Two steps of GMM, for demand alone."""
    cars = cz.data.load_automobiles()
    data = cars.drop(columns=[name for name in cars if name.startswith("supply")]).assign(
        market_ids=cars.year, shares=cars.share, prices=cars.price
    )
    formulations = pyblp.Formulation(FORMULA.replace("price", "prices")), pyblp.Formulation("0 + prices")
    return pyblp.Problem(formulations, data, integration=pyblp.Integration("product", 25)).solve(0.1)


def compare(fit: cz.Fit, estimates: cz.Estimates, theirs: pyblp.ProblemResults) -> None:
    """Print the estimates, and own-price elasticities in the last year by fifths of price."""
    optimal = theirs.compute_optimal_instruments().to_problem().solve(theirs.sigma)
    print(f"Hansen's J, on 6 degrees of freedom: {theirs.run_hansen_test():.0f}")
    table = fit.summary(["beta", "taste_sd"])[["mean", "sd"]].assign(ML=estimates.params.to_numpy()[:7])
    last = cz.data.load_automobiles().query("year == @YEAR")
    draws = fit.elasticities("price", market=YEAR, draws=200).mean(("chain", "draw")).to_pandas()
    own = {"price": last.price.to_numpy(), "choicezoo": [draws.loc[str(car), str(car)] for car in last.car]}
    for name, found in {"pyblp": theirs, "pyblp, optimal instruments": optimal}.items():
        table[name] = np.append(found.beta, found.sigma)
        table[f"{name}: se"] = np.append(found.beta_se, found.sigma_se)
        own[name] = found.compute_elasticities(market_id=YEAR).diagonal()
    show(table)
    show(pd.DataFrame(own).groupby(pd.qcut(own["price"], 5, labels=False)).mean().rename_axis("fifth"))
    print(fit.check(draws=100, random_seed=0))


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Time our posterior and our estimate beside theirs, and compare the last seed's answers."""
    peer = f"{installed('pyblp')}, two-step GMM"
    cz.mle(our_model())  # compiles
    for seed in seeds:
        theirs, their_seconds = timed(gmm)
        estimates, seconds = timed(lambda: cz.mle(our_model()))
        yield Round("Automobiles, estimate", peer, seed, Score(seconds), Score(their_seconds))
        fit, ours = scored_fit(our_model(), random_seed=seed)
        task = "Automobiles, a posterior beside an estimate"
        yield Round(task, peer, seed, Score(ours["seconds"]), Score(their_seconds))
    compare(fit, estimates, theirs)
