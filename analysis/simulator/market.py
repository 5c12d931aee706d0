"""What every family's simulator has: its options, checked before any draw is needed, and the content of its page."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.draws import Draws
from choicezoo.analysis.simulator.attributes import MOST_PRODUCTS, Attributes, Start
from choicezoo.analysis.simulator.formula import term_trees
from choicezoo.analysis.simulator.packing import Arrays, affordable_draws, pack
from choicezoo.analysis.simulator.pricing import describe_price, price_column
from choicezoo.data.errors import DataError, require_count
from choicezoo.data.labels import label_text
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.table import TableLike
from choicezoo.models.core.arrays import Draw
from choicezoo.models.core.specification import Specification
from choicezoo.models.rules.logit import Logit
from choicezoo.models.rules.nested import LOG_OF_ZERO, Nested
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.rules.two_step import TwoStep

# The rules that `rules.js` has too.
RULES = {Logit: "logit", Nested: "nested", TwoStep: "twoStep"}
USUAL_SIZE = 1000

# Takes a generator and a draw, and returns the arrays that the page keeps of that draw.
Reader = Callable[[np.random.Generator, Draw], Arrays]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `Fit.simulator`, which documents them."""

    title: str | None = None
    products: TableLike | None = None
    like: Mapping[Any, Any] | None = None
    price: str | None = None
    market_size: float | None = None
    segments: str | Iterable[str] = ()
    people: str | None = None
    shocks: str | None = None
    prob: float = 0.95
    draws: int | None = None
    random_seed: Seed = 0

    def __post_init__(self) -> None:
        if not isinstance(self.title, str | None):
            raise DataError(f"title is text, not {self.title!r}.")
        if self.market_size is not None and not _is_positive(self.market_size):
            raise DataError(f"market_size is a number above 0, not {self.market_size!r}.")
        if self.like is not None and self.products is None:
            raise DataError("like= describes the new labels in products=, and there is no such table.")
        if self.draws is not None:
            require_count("draws", self.draws, minimum=2)
        if not _is_positive(self.prob) or self.prob >= 1:
            raise DataError(f"prob is the probability of an interval, between 0 and 1, not {self.prob!r}.")
        generator(self.random_seed)

    @property
    def segment_columns(self) -> list[str]:
        """The columns of `segments`, each once."""
        given = () if self.segments is None else self.segments
        names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        if not all(isinstance(name, str) for name in names):
            raise DataError("segments= takes the names of columns, as in segments=['region', 'age_band'].")
        return list(dict.fromkeys(names))


class Market(ABC):
    """A model with the products that its page opens with. Whatever the page cannot show is refused here."""

    def __init__(self, spec: Specification, options: Options, attributes: Attributes) -> None:
        if spec.offset:
            raise DataError(
                "The simulator's page cannot evaluate an offset=. Put its columns in the formula."
            )
        self.options = options
        self.attributes = attributes
        self._trees = term_trees(spec.design, attributes.names)
        self._price = price_column(spec.design, options.price)
        self._start = self.start()

    @abstractmethod
    def start(self) -> Start:
        """Return the opening products."""

    @abstractmethod
    def posterior(self, analysis: Any) -> xr.Dataset:
        """Return the draws from which the page takes some."""

    @abstractmethod
    def reader(self, analysis: Any) -> Reader:
        """Return what gives a draw's (buyer, term) `coefficients`, the buyers' `weights` and `groups`, and the rest."""

    @abstractmethod
    def rule(self, draw: Draw) -> ChoiceRule:
        """Return the choice rule among the fitted options."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the family's own part of `content`: its `outside` option, `filters`, `groups` and `notes`."""

    @property
    def usual_size(self) -> float:
        """The number of choices that the shares are of, unless the options say."""
        return USUAL_SIZE

    def content(self, analysis: Any) -> dict[str, Any]:
        """Return everything that the page's scripts read."""
        attributes = self.attributes
        start = self._start
        entrants = set(map(label_text, self.options.like or ()))
        columns = attributes.describe(start, self._price)
        return {
            "columns": columns,
            "identity": attributes.identity,
            "unseen": attributes.unseen_pairs(columns),
            "price": describe_price(attributes, self._price),
            "terms": self._trees,
            "products": [
                {"name": name, "values": own, "isEntrant": name in entrants}
                for name, own in zip(start.names, start.values.tolist())
            ],
            "mostProducts": MOST_PRODUCTS,
            "size": float(self.options.market_size or self.usual_size),
            "prob": float(self.options.prob),
            **self.describe(),
            **self._draws(analysis),
        }

    def _draws(self, analysis: Any) -> dict[str, Any]:
        posterior = self.posterior(analysis)
        read = self.reader(analysis)
        rng = generator(self.options.random_seed)
        first = next(iter(Draws(posterior, 1)))
        rule = _rule_name(self.rule(first))
        chains = posterior.sizes["chain"]
        count = self.options.draws or max(affordable_draws(read(rng, first)) // chains, 1) * chains
        return {
            "rule": rule,
            "logOfZero": LOG_OF_ZERO,
            **pack([read(rng, draw) for draw in Draws(posterior, count)]),
        }


def _rule_name(rule: ChoiceRule) -> str:
    if type(rule) not in RULES:
        raise DataError(
            f"The simulator's page cannot evaluate the choice rule {type(rule).__name__}. Use fit.predict instead."
        )
    return RULES[type(rule)]


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf
