"""Calibration of `absorb=`, whose flat prior `cz.calibrate` cannot draw from.

In a plain logit with exact shares, the other parameters' posterior depends only on what the effects cannot explain. So
their ranks are uniform whichever effects are true. For the effects, and with counts or tastes, that holds only roughly.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from distributed import Client
from pymc.distributions.shape_utils import change_dist_size
from scipy import special

import choicezoo as cz
from benchmarks import calibration_cases as cases
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.analysis.calibration import RANKED_DRAWS, Calibration, Replication
from choicezoo.analysis.draws import by_parameter
from choicezoo.calibration.calibrating import MOST_REFUSALS
from choicezoo.calibration.log import Log
from choicezoo.data.workers import run_each
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.pytensor_compat import UNCOMPILED

WEEKS, BRANDS = 8, "ABCD"
EFFECT_SD = 0.5
SHAPES = {"beta": 3, "first_stage": 3, "residual_sd": (1, 1), "control": (1, 1), "shock_scale": 1}
NODES = 64


class Study(NamedTuple):
    """Sales with an endogenous price and the effects of weeks and brands. Without a `market_size`, shares are exact."""

    market_size: int | None = None
    has_tastes: bool = False

    @property
    def shapes(self) -> dict[str, Any]:
        """The variables that have a proper prior."""
        return SHAPES | ({"taste_sd": 1} if self.has_tastes else {})

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, Values]:
        """Draw the true values and a table, by the model's equations and none of its code."""
        priors = cases.priors(*self.shapes)
        dists = [change_dist_size(priors[name], self.shapes[name]) for name in priors]
        truth = dict(zip(priors, pm.draw(dists, random_seed=rng, mode=UNCOMPILED)))
        table = cases.table(week=range(WEEKS), brand=BRANDS)
        ones = np.ones(len(table))

        residual = rng.normal(0, truth["residual_sd"].item(), len(table))
        expected = np.column_stack([ones, table["size"], table.cost]) @ truth["first_stage"]
        table["price"] = expected + _effects(rng)[1] + residual

        truth["fixed_effect"], effect = _effects(rng)
        shock = rng.normal(truth["control"].item() * residual, truth["shock_scale"].item())
        utility = np.column_stack([ones, table.price, table["size"]]) @ truth["beta"] + effect + shock

        z, weights = special.roots_hermitenorm(NODES)
        tastes = np.outer(table.price, truth.get("taste_sd", 0) * z)
        odds = np.exp(utility[:, None] + tastes).reshape(WEEKS, len(BRANDS), NODES)
        shares = odds / (1 + odds.sum(axis=1, keepdims=True)) @ weights / weights.sum()
        if self.market_size is None:
            return table.assign(share=shares.ravel()), truth
        units = rng.multinomial(self.market_size, np.column_stack([shares, 1 - shares.sum(axis=1)]))
        return table.assign(units=units[:, :-1].ravel()), truth

    def model(self, table: pd.DataFrame) -> pm.Model:
        """Absorb both kinds of effect."""
        size = self.market_size
        sold: dict[str, Any] = {"units": "units", "market_size": size} if size else {"share": "share"}
        return cz.models.aggregate_logit(
            cz.data.Sales(table, market="week", product="brand", **sold),
            "price + size",
            random=["price"] if self.has_tastes else None,
            instruments={"price": ["cost"]},
            absorb=["week", "brand"],
            priors=cases.priors(*self.shapes),
        )


def calibrate(
    study: Study,
    *,
    replications: int,
    random_seed: int,
    client: Client | None,
    checkpoint: Path | None,
    progressbar: bool,
    **settings: int,
) -> Calibration:
    """Rank the parameters and the effects. The arguments are those of `cz.calibrate`, and no bar is shown."""
    log = Log(checkpoint, f"{study} {settings}", random_seed, any_seed=False)
    arguments = ((study, settings, log.seed, number) for number in range(len(log.done), replications))
    for replication in run_each(_replicate, arguments, client):
        log.add(replication)
    return Calibration(log.done[:replications])


def _effects(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the effects of weeks and then of brands, each kind averaging zero, and their sums by row."""
    weeks, brands = (rng.normal(0, EFFECT_SD, count) for count in (WEEKS, len(BRANDS)))
    weeks -= weeks.mean()
    brands -= brands.mean()
    return np.append(weeks, brands), np.add.outer(weeks, brands).ravel()


def _replicate(study: Study, settings: dict[str, int], seed: int, number: int) -> Replication:
    rng = np.random.default_rng([seed, number])
    refused = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one short chain never has a verdict
        while True:
            table, truth = study.simulate(rng)
            try:
                model = study.model(table)
                break
            except cz.DataError:
                if (refused := refused + 1) == MOST_REFUSALS:
                    raise
        fit = cz.fit(model, chains=1, keep=["fixed_effect"], random_seed=rng, progressbar=False, **settings)
    spacing = settings["draws"] // RANKED_DRAWS
    draws = groups_of(fit.idata)["posterior"][list(truth)].isel(draw=slice(spacing - 1, None, spacing))
    true = draws.isel(draw=[0]).copy(data={name: value[None, None] for name, value in truth.items()})
    rows = by_parameter(xr.concat([true, draws], "draw"), list(truth))[0].to_pandas()
    return Replication.of(rng, rows.iloc[0], rows.iloc[1:], refused)
