"""How much 200 households narrow the posterior of a model of sales, on simulated data."""

import numpy as np
import pandas as pd
from scipy import special

import choicezoo as cz
from benchmarks.common import scored_fit, show
from choicezoo.models.population.nodes import normal_nodes

WEEKS, HOUSEHOLDS, TRIPS, CONSUMERS = 50, 200, 10, 100_000
TRUTH = {"beta[price]": -1.5, "beta[display]": 0.5, "taste_sd[price]": 0.5, "taste_sd[display]": 0.8}


def simulated(seed: int) -> tuple[cz.data.Sales, cz.data.Choices]:
    """Three brands, of which each household sees ten weeks' offers."""
    rng = np.random.default_rng(seed)
    x = np.stack([rng.uniform(1, 2, (WEEKS, 3)), rng.random((WEEKS, 3)) < 0.3], axis=-1)
    constants = np.array([1.5, 1.0, 0.5]) + rng.normal(0, 0.3, (WEEKS, 3))
    beta, sd = np.reshape(list(TRUTH.values()), (2, 2))

    def probabilities(z: np.ndarray) -> np.ndarray:
        utility = constants[..., None] + x @ (beta + sd * z).T
        return special.softmax(np.pad(utility, [(0, 0), (0, 1), (0, 0)]), axis=1)  # week, option, person

    nodes = normal_nodes(2, 4096)
    units = rng.multinomial(CONSUMERS, probabilities(nodes.points[0].T) @ nodes.weights[0])
    offers = pd.DataFrame(x.reshape(-1, 2), columns=["price", "display"])
    offers = offers.assign(week=np.repeat(range(WEEKS), 3), brand=list("ABC") * WEEKS)
    sales = offers.assign(units=units[:, :3].ravel())

    own = probabilities(rng.standard_normal((HOUSEHOLDS, 2)))
    trips = [
        (home, week, "ABC-"[rng.choice(4, p=own[week, :, home])])
        for home in range(HOUSEHOLDS)
        for week in rng.choice(WEEKS, TRIPS, replace=False)
    ]
    panel = pd.DataFrame(trips, columns=["home", "week", "taken"]).merge(offers)
    panel["chosen"] = panel.pop("taken") == panel.brand
    return (
        cz.data.Sales(sales, market="week", product="brand", units="units", market_size=CONSUMERS),
        cz.data.Choices(panel, person="home", task="week", alternative="brand", chosen="chosen", none=True),
    )


def main() -> None:
    """Fit three data sets with and without their households."""
    tables = {}
    for seed in range(3):
        sales, panel = simulated(seed)
        for name, households in {"sales": None, "both": panel}.items():
            model = cz.models.aggregate_logit(
                sales, "brand + price + display", random=["price", "display"], households=households
            )
            fit, _ = scored_fit(model)
            table = fit.summary(["beta", "taste_sd"]).loc[list(TRUTH), ["mean", "sd"]]
            tables[name, seed] = table.assign(z=(table["mean"] - pd.Series(TRUTH)) / table.sd)
    table = pd.concat(tables, names=["data", "seed"])
    show(table)
    show(table.groupby(["parameter", "data"]).sd.mean().unstack().eval("ratio = both / sales"))
