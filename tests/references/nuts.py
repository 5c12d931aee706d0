"""Posteriors from PyMC's own NUTS, against which the tests hold our samplers.

Each is stored as three quantiles of every parameter, with their Monte Carlo errors. It also holds its model's log
density at a few points, so that it cannot outlive that model. To sample some again:

    python tests/references/nuts.py mixed_logit
"""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parent))

import support  # noqa: E402

import choicezoo as cz  # noqa: E402
from choicezoo.analysis.draws import by_parameter  # noqa: E402
from choicezoo.models.core.pytensor_compat import UNCOMPILED  # noqa: E402

RUN = {"chains": 2, "draws": 2500, "tune": 700, "cores": 1, "random_seed": 0, "progressbar": False}
PANEL_X = np.random.default_rng(1).normal(size=(4, 3, 2))
PANEL_COUNTS = np.array([[2, 1, 1], [0, 4, 0], [1, 1, 2], [3, 0, 1]])


def endogenous():
    return cz.models.aggregate_logit(
        support.sales(support.sales_table(weeks=16, brands="AB", size=60, absent=3)),
        "brand + display + price",
        random=["price", "display"],
        signs={"price": "negative"},
        instruments={"price": ["cost"]},
        nodes=60,
        priors={"beta": pm.Normal.dist(0, 1.5), "taste_sd": pm.HalfNormal.dist(0.7)},
    )


def reference_product():
    data = support.sales(support.sales_table(weeks=20, size=300), market_size=None)
    return cz.models.aggregate_logit(
        data, "brand + price", random=["price"], shocks="independent", priors="paper"
    )


def mixed_logit():
    return cz.models.mixed_logit(
        support.choices(support.choice_table(8, 5).assign(w=lambda t: 1 + t.task % 2), weight="w"),
        "alternative + price + size",
        random=["price", "size"],
        signs={"price": "negative"},
        covariates="age",
        priors={
            "beta": pm.Normal.dist(0, 1),
            "covariate_effect": pm.Normal.dist(0, 0.5),
            "taste_cov": cz.models.InverseWishart.dist(12, 3 * np.eye(2)),
        },
    )


def cross_price():
    return cz.models.menu_cross_price(
        support.menus(support.menu_table(people=10, absent=2)),
        "item + price",
        random=["price"],
        effects=[("A", "B")],
        priors={"taste_cov": cz.models.InverseWishart.dist(8, [[6.0]])},
    )


def enumerated_panel():
    """Four consumers, whose choices in each period are summed over every arrangement that gives its counts."""
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 1, shape=2)
        cov = cz.models.InverseWishart("cov", 6, 3 * np.eye(2))
        theta = mean + pm.Normal("z", shape=(4, 2)) @ pt.linalg.cholesky(cov).T
        for x, row in zip(PANEL_X, PANEL_COUNTS):
            states = np.array(sorted(set(itertools.permutations(np.repeat(range(3), row)))))
            log_p = pt.special.log_softmax(theta @ x.T, axis=1)
            pm.Potential(f"period {row}", pm.math.logsumexp((np.eye(3)[states] * log_p).sum(axis=(1, 2))))
    return model


COMPARED = {
    endogenous: ["beta", "taste_sd", "taste_corr", "first_stage", "shock_cov", "shock"],
    reference_product: ["beta", "taste_cov", "shock_cov"],
    mixed_logit: ["beta", "taste_sd", "taste_corr", "covariate_effect", "taste"],
    cross_price: ["beta", "taste_sd"],
    enumerated_panel: ["mean", "cov"],
}


def log_densities(model):
    rng = np.random.default_rng(0)
    shapes = sorted((name, value.shape) for name, value in model.initial_point().items())
    density = model.compile_fn(model.logp(), mode=UNCOMPILED)
    return [float(density({name: rng.normal(0, 0.3, shape) for name, shape in shapes})) for _ in range(3)]


def store(build):
    model = build()
    idata = pm.sample(model=model, step=pm.NUTS(model=model, target_accept=0.9), **RUN)
    stored = {"log densities": log_densities(model)}
    for name in COMPARED[build]:
        values = by_parameter(support.posterior(idata), [name]).to_numpy()
        cuts = np.quantile(values, support.QUANTILES, axis=(0, 1))
        chances, errors = support.chances_below(values, cuts)
        stored[name] = {
            "cuts": cuts.round(6).tolist(),
            "chances": chances.round(5).tolist(),
            "errors": errors.round(5).tolist(),
        }
    (FOLDER / f"{build.__name__}.json").write_text(json.dumps(stored) + "\n")


def read(build):
    return json.loads((FOLDER / f"{build.__name__}.json").read_text())


def z_against_nuts(build, idata, names=None):
    """Return the largest difference between a posterior and its reference, in Monte Carlo standard errors."""
    stored = read(build)
    largest = []
    for name in names or COMPARED[build]:
        reference = stored[name]
        values = by_parameter(support.posterior(idata), [name]).to_numpy()
        chances, errors = support.chances_below(values, np.array(reference["cuts"]))
        largest.append(np.max(np.abs(chances - reference["chances"]) / np.hypot(errors, reference["errors"])))
    return np.max(largest)


if __name__ == "__main__":
    for build in COMPARED:
        if build.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            store(build)
