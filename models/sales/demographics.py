"""Tastes that follow each market's demographics (Nevo, 2001). For agent i of market t,

    taste[i, t] = link(location + demographics[i, t] @ covariate_effect + factor @ z[i, t]).

The demographics are centred on the fitted markets' people, so that `beta` stays the mean taste over those markets.
"""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.agents import Agents
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few
from choicezoo.data.table import Table
from choicezoo.models.core.arrays import Coords, Tensor, Tensors, Values
from choicezoo.models.core.variables import Variable
from choicezoo.models.population.tastes import Tastes

# Weights that add up to 1 within this much were meant to.
ROUNDED_WEIGHTS = 1e-3


class Demographics:
    """The arguments `agents` and `covariates` of `aggregate_logit`.

    Attributes
    ----------
    terms, values
        The covariates, and their centred (agent, covariate) values.
    is_listed : ndarray of bool
        Which (covariate, random term) effects are estimated. The others are zero.
    name : str
        The free variable: `covariate_effect`, or `listed_effect` if some effects are left out.
    weights : ndarray
        Each agent's part of the people of all fitted markets, which count alike.
    """

    def __init__(
        self, agents: object, covariates: object, design: Design, tastes: Tastes, markets: pd.Index
    ) -> None:
        if not isinstance(agents, Agents):
            raise DataError(
                "covariates= describes the people of each market, so it needs agents=cz.data.Agents(...)."
            )
        if not len(tastes):
            raise DataError(
                "Agents differ in their random coefficients, and there are none. Name some in random=."
            )
        self.agents = agents
        self._random_terms = [design.terms[position] for position in tastes.positions]
        self.places = agents._places(markets)
        self.weights = agents._weights * np.isin(agents._market_of_row, self.places) / len(markets)

        self._designs: list[Design] = []
        listed = set()
        for formula, affected in _by_formula(covariates, design, tastes):
            self._designs.append(self._learn(formula))
            listed |= {(covariate, term) for covariate in self._designs[-1].terms for term in affected}
        self.terms = list(dict.fromkeys(term for own in self._designs for term in own.terms))
        self._mean = self.weights @ self._uncentred(agents._rows)
        self.values = self.values_of(agents._rows)
        self.is_listed = np.zeros((len(self.terms), len(tastes)), dtype=bool)
        for covariate, term in listed:
            self.is_listed[self.terms.index(covariate), term] = True
        self.name = "covariate_effect" if self.is_listed.all() else "listed_effect"
        self._warn_of_importance_weights()

    @property
    def variables(self) -> dict[str, Variable]:
        """Declare the effects."""
        return {
            "listed_effect": Variable(("effect",), tuned=None),
            "covariate_effect": Variable(("covariate", "random_term"), tuned=None),
        }

    @property
    def coords(self) -> Coords:
        """Label their dimensions."""
        pairs = [f"{self.terms[row]}, {self._random_terms[k]}" for row, k in np.argwhere(self.is_listed)]
        return {"covariate": self.terms} | ({} if self.is_listed.all() else {"effect": pairs})

    @property
    def spreads(self) -> np.ndarray:
        """The covariates' standard deviations."""
        return np.sqrt(self.weights @ self.values**2)

    def values_of(self, rows: Table) -> np.ndarray:
        """Return any people's (row, covariate) values, coded and centred as the agents' are."""
        return self._uncentred(rows) - self._mean

    def free_part(self, effects: np.ndarray) -> Values:
        """Pick the free variable out of (covariate, random term) values."""
        return {self.name: effects if self.is_listed.all() else effects[self.is_listed]}

    def effects(self, values: Tensors) -> Tensor:
        """Return the (covariate, random term) effects, from any draws of the free variable."""
        free = values[self.name]
        if self.is_listed.all():
            return free
        place = np.maximum(self.is_listed.cumsum().reshape(self.is_listed.shape) - 1, 0)
        return free[..., place] * self.is_listed + 0.0  # the sum turns -0.0 into 0.0

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Restate listed effects as the whole matrix."""
        return {} if self.is_listed.all() else {"covariate_effect": self.effects(values)}

    def priors(self, taste_spreads: np.ndarray) -> dict[str, TensorVariable]:
        """Let a typical difference in a covariate move a taste as far as the prior of its spread does."""
        (sd,) = self.free_part(taste_spreads / self.spreads[:, None]).values()
        return {self.name: pm.Normal.dist(0, sd)}

    def sample(self, uniform: np.ndarray) -> np.ndarray:
        """Return the covariates of the fitted markets' people at these quantiles of their weights."""
        totals = self.weights.cumsum()
        return self.values[totals.searchsorted(uniform * totals[-1])]

    def describe(self) -> dict[str, str]:
        """Put the agents and the effects in words."""
        effects = [
            f"{few(np.array(self.terms)[own], 20)} for {term}"
            for term, own in zip(self._random_terms, self.is_listed.T)
            if own.any()
        ]
        return {"Agents": repr(self.agents), "Covariates": "; ".join(effects)}

    def _learn(self, formula: str) -> Design:
        """Learn the coding from the fitted markets' agents."""
        fitted = self.agents._rows.take(self.weights > 0)
        return Design(
            formula, fitted, factors={}, choice_sets=np.zeros(len(fitted), dtype=int), unit="people"
        )

    def _uncentred(self, rows: Table) -> np.ndarray:
        columns = {
            term: column for own in self._designs for term, column in zip(own.terms, own.matrix(rows).T)
        }
        return np.array(list(columns.values())).T

    def _warn_of_importance_weights(self) -> None:
        totals = self.agents._totals[self.places]
        if self.agents._node_columns() and np.abs(totals - 1).max() > ROUNDED_WEIGHTS:
            warnings.warn(
                f"The agents' weights add up to {np.median(totals):.3g} in a typical market, and are scaled to 1. If "
                "they are importance weights that leave out people who never buy, divide the shares by that sum.",
                stacklevel=2,
            )


def _by_formula(covariates: object, design: Design, tastes: Tastes) -> Iterable[tuple[str, Iterable[int]]]:
    """Yield each formula, with the random terms that it moves."""
    if isinstance(covariates, str):
        yield covariates, range(len(tastes))
        return
    if not (isinstance(covariates, Mapping) and covariates):
        raise DataError(
            'agents= needs covariates=: a formula of the agents\' columns, such as "income + age", or a dict of '
            "such formulas by random term."
        )
    for name, formula in covariates.items():
        chosen = design.select([name])
        if not np.isin(chosen, tastes.positions).all():
            raise DataError(
                f"covariates= names {name!r}, whose coefficient is not random. Add it to random=."
            )
        yield formula, tastes.positions.searchsorted(chosen)
