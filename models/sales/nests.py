"""The nests of a model of sales, as the share kernels and the analysis take them."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from choicezoo.data.errors import DataError, few
from choicezoo.data.table import Table
from choicezoo.models.core.arrays import Draw, Tensors, Values
from choicezoo.models.population.nodes import Links
from choicezoo.models.rules.nested import Nested
from choicezoo.models.rules.nesting import Nesting, Nests
from choicezoo.models.sales.fixed_effects import FixedEffects
from choicezoo.models.sales.markets import Markets


class _Options(NamedTuple):
    """Markets, as `Nesting` reads them. The outside good is an alternative without rows."""

    alternatives: list[str]
    rows: Table
    alternative_of_row: np.ndarray

    @classmethod
    def of(cls, markets: Markets) -> "_Options":
        return cls(markets.options, markets.layout.table, markets.layout.product_of_row)


class SalesNesting(Nesting):
    """The arguments `nests`, `logsum` and `allocations` of `aggregate_logit`."""

    def __init__(self, markets: Markets, nests: Nests, logsum: object, allocations: object) -> None:
        super().__init__(_Options.of(markets), nests, logsum, allocations)

    def links(self, values: Tensors, slot_option: np.ndarray, math: ModuleType = np) -> Links:
        """Return the links of slots that hold the fitted options."""
        parameters = self.log_allocations(values, math), self.logsums(values)
        return Links(slot_option, self.first, self.nest, *parameters)

    def through_links(self, values: Draw, by_links: Links | None) -> Values:
        """Turn a gradient in `links` into those in the variables."""
        assert by_links is not None
        return self.pull_back(values, np.append(by_links.logsum, by_links.log_allocation))

    def require_scale(self, effects: FixedEffects, markets: Markets) -> None:
        """Refuse effects that explain every nest's total in every market, unless some coefficient is held.

        Only the shares within nests are then left, and those tell only the ratio of utility to `logsum`.
        """
        nest = self.nest[self.first[markets.row_option]]
        cell = np.unique(np.column_stack([markets.row_market, nest]), axis=0, return_inverse=True)[1].ravel()
        left = effects.within(np.sin(1.0 + cell[:, None] ** 2))  # any numbers without a pattern would do
        if not np.ptp(left) and self.takes[:, nest].any(axis=0).all():
            raise DataError(
                f"The effects of {few(effects.levels)} explain each nest's share of each market, so logsum cannot be "
                "told from the size of the coefficients. Absorb fewer effects, or hold it with logsum={nest: value}."
            )

    def rules_of(self, markets: Markets, like: Mapping[str, str]) -> Callable[[Draw], Nested]:
        """Return what gives the rule among any markets' options."""
        return self.rules(_Options.of(markets), like)


def links_of(rule: Nested, slot_option: np.ndarray) -> Links:
    """List a rule's links."""
    option, nest = np.array(np.nonzero(rule.members))
    first = option.searchsorted(np.arange(len(rule.members) + 1))
    return Links(slot_option, first, nest, rule.log_allocation[option, nest], rule.logsum)
