"""The nests of a model of sales, as the share kernels and the analysis take them."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from choicezoo.data.table import Table
from choicezoo.models.core.arrays import Draw, Tensors, Values
from choicezoo.models.population.nodes import Links
from choicezoo.models.rules.nested import Nested
from choicezoo.models.rules.nesting import Nesting, Nests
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

    def rules_of(self, markets: Markets, like: Mapping[str, str]) -> Callable[[Draw], Nested]:
        """Return what gives the rule among any markets' options."""
        return self.rules(_Options.of(markets), like)


def links_of(rule: Nested, slot_option: np.ndarray) -> Links:
    """List a rule's links."""
    option, nest = np.array(np.nonzero(rule.members))
    first = option.searchsorted(np.arange(len(rule.members) + 1))
    return Links(slot_option, first, nest, rule.log_allocation[option, nest], rule.logsum)
