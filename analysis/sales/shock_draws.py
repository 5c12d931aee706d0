"""Draw the demand shocks of any markets, by one of the rules of `Fit.predict`."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import label_text, positions
from choicezoo.models.core.arrays import Draw
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.specification import SalesSpecification


class ShockDraws:
    """For a model without shocks, and the base of the others.

    Attributes
    ----------
    inside
        Each option's position among the fitted inside products, or -1.
    entrants, models
        The options that were not fitted, and the inside product that each is `like`, or -1.
    """

    def __init__(
        self, spec: SalesSpecification, markets: Markets, rule: str, like: Mapping[str, str]
    ) -> None:
        self.spec = spec
        self.markets = markets
        self.rule = rule
        self._like = like
        self.inside = spec.inside_positions(markets.options)
        self.entrants = np.flatnonzero(positions(markets.options, spec.markets.options) < 0)
        self.models = spec.inside_positions(like.get(markets.options[option], "") for option in self.entrants)

    def shifts(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw what each market adds to `beta`."""
        return np.zeros((len(self.markets), len(draw["beta"])))

    def shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the rows' shocks."""
        return np.zeros(len(self.markets.x))

    def fitted_positions(self) -> np.ndarray:
        """Find the markets among the fitted ones, or refuse them."""
        found = positions(self.markets.labels, self.spec.markets.labels)
        if (found < 0).any():
            unseen = few(map(label_text, self.markets.labels[found < 0]))
            raise DataError(
                f'Markets {unseen} were not fitted, so they have no fitted shocks. Use shocks="new".'
            )
        return found

    def price_residuals(self, draw: Draw) -> np.ndarray:
        """Return what the first stage leaves unexplained in these markets, as (column, row)."""
        observed, instruments = self._first_stage
        expected = (instruments @ draw["first_stage"]).reshape(observed.shape)
        if "first_stage_effect" in draw:
            expected += draw["first_stage_effect"] @ self._dummies.T
        return observed - expected

    @cached_property
    def _dummies(self) -> sparse.csr_array:
        assert self.spec.effects is not None
        return self.spec.effects.dummies_of(self.markets, self._like)

    @cached_property
    def _first_stage(self) -> tuple[np.ndarray, sparse.csr_array]:
        stage = self.spec.first_stage
        assert stage is not None
        return stage.data(self.markets, self._like)


def with_typical(sd: np.ndarray) -> np.ndarray:
    """Append the root mean square, which the position -1 then gives to an entrant that is like no product."""
    return np.append(sd, np.sqrt(np.mean(sd**2)))
