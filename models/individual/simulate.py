"""Simulated individual choices with known truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.population.tastes import SIGNS, Tastes
from choicezoo.models.rules.logit import LOGIT

BETA = {"price": -1.0, "quality": 0.8, "size": 0.4}


@dataclass(frozen=True)
class SimulatedChoices:
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    choices
        Its table has the columns person, task, alternative and chosen, and one for each attribute and covariate.
    truth
        The true values, named and labelled as in a posterior.
    formula, options
        The arguments of `mixed_logit` that give the true model. Without random coefficients `mnl` takes the formula.
    """

    choices: Choices
    truth: xr.Dataset
    formula: str
    options: dict[str, Any]


def simulate_choices(
    *,
    people: int = 300,
    tasks: int = 12,
    alternatives: int = 3,
    beta: Mapping[str, float] | None = None,
    taste_sd: Mapping[str, float] | None = None,
    correlation: float = 0.0,
    signs: Mapping[str, str] | None = None,
    covariate_effect: Mapping[str, Mapping[str, float]] | None = None,
    none: bool = False,
    random_seed: Seed = None,
) -> SimulatedChoices:
    """Simulate logit choices among alternatives whose attributes are uniform from 0 to 3.

    Parameters
    ----------
    people, tasks, alternatives
        The size of the study, with `tasks` for each person.
    beta
        Each attribute's mean coefficient: by default price -1, quality 0.8 and size 0.4.
    taste_sd, correlation
        The standard deviations of the coefficients that vary, by default none, and the correlation of any two.
    signs
        As in `mixed_logit`.
    covariate_effect
        For each standard normal covariate, its effects on random coefficients, as in ``{"age": {"price": 0.3}}``.
    none
        Whether people may take nothing.
    random_seed
        Fixes the result.
    """
    for name, count in {"people": people, "tasks": tasks, "alternatives": alternatives}.items():
        require_count(name, count)
    beta = dict(beta or BETA)
    taste_sd = taste_sd or {}
    effects = covariate_effect or {}
    signs = dict(signs or {})
    terms = list(beta)
    rng = generator(random_seed)
    for name in [*taste_sd, *signs]:
        require_one_of("attribute in beta called", name, terms)
    for name in (name for row in effects.values() for name in row):
        require_one_of("attribute in taste_sd called", name, taste_sd)
    for name, sign in signs.items():
        require_one_of("sign", sign, SIGNS)
        if not beta[name] * SIGNS[sign] > 0:
            raise DataError(f"beta[{name!r}] is {beta[name]}, which is not {sign}.")
    random = [name for name in terms if name in taste_sd]
    if not all(taste_sd[name] > 0 for name in random) or not -1 / max(len(random) - 1, 1) < correlation < 1:
        raise DataError("taste_sd must be positive, and correlation must give a valid correlation matrix.")
    directions = np.array([SIGNS.get(signs.get(name, ""), 0.0) for name in terms])
    tastes = Tastes(np.array([terms.index(name) for name in random], dtype=int), directions, len(random) > 1)
    values = {
        "beta": np.array(list(beta.values()), dtype=float),
        "taste_sd": np.array([taste_sd[name] for name in random], dtype=float),
        "taste_corr": np.where(np.eye(len(random)), 1, correlation),
        "covariate_effect": np.reshape(
            [[row.get(n, 0.0) for n in random] for row in effects.values()], (len(effects), len(random))
        ),
    }
    covariates = rng.standard_normal((people, len(effects)))
    covariates -= covariates.mean(axis=0)
    coefficients = tastes.members(values, rng.standard_normal((people, len(random))), covariates)
    x = rng.uniform(0, 3, (people, tasks, alternatives, len(terms)))
    utility = np.pad(np.einsum("itjk,ik->itj", x, coefficients), [(0, 0), (0, 0), (0, int(none))])
    chosen = LOGIT.choose(rng, utility)[..., None] == np.arange(alternatives)
    labels = [np.arange(1, count + 1) for count in (people, tasks, alternatives)]
    index = pd.MultiIndex.from_product(labels, names=["person", "task", "alternative"])
    table = pd.DataFrame(x.reshape(-1, len(terms)), index, terms).assign(chosen=chosen.ravel().astype(int))
    table[list(effects)] = np.repeat(covariates, tasks * alternatives, axis=0)
    columns: dict[str, Any] = {name: name for name in ("person", "task", "alternative", "chosen")}
    coords = {
        "person": labels[0],
        "term": terms,
        "random_term": random,
        "random_term_2": random,
        "covariate": list(effects),
    }
    dims = [
        "term",
        "random_term",
        ("random_term", "random_term_2"),
        ("covariate", "random_term"),
        ("person", "random_term"),
    ]
    values["taste"] = coefficients[:, tastes.positions]
    truth = xr.Dataset(
        {name: (dim, value) for dim, (name, value) in zip(dims, values.items()) if value.size}, coords
    )
    return SimulatedChoices(
        Choices(table.reset_index(), **columns, none=none),
        truth,
        " + ".join(["0", *(name if name.isidentifier() else f"`{name}`" for name in terms)]),
        {"random": random, "signs": signs, "covariates": " + ".join(effects) or None},
    )
