"""Everything that defines a model of aggregate sales, checked and ready for kernels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.data.labels import label_text, positions
from choicezoo.data.sales import Sales
from choicezoo.models.core.priors import Prior
from choicezoo.models.distributions.covariances import split_covariance
from choicezoo.models.population.nodes import normal_nodes
from choicezoo.models.population.tastes import TASTE_DIMS, Tastes
from choicezoo.models.sales.default_priors import resolve_priors
from choicezoo.models.sales.first_stage import FirstStage
from choicezoo.models.sales.joint_shocks import Shocks
from choicezoo.models.sales.markets import Markets

# One stored set of choice probabilities, in numbers: 4 GB.
LARGEST_WORK = 500_000_000


class SalesSpecification:
    """The arguments of a factory for aggregate sales, which `aggregate_logit` describes.

    Attributes
    ----------
    counts : ndarray
        Consumers who chose each slot, or its share if the shares are `exact`.
    x_random : ndarray
        The columns of the design that have random coefficients.
    row_product : ndarray
        Each row's position among the inside products: all but the reference.
    present : ndarray of bool
        Which (market, inside product) cells have a row.
    """

    unit_variables: tuple[str, ...] = ("shock",)
    thinned_variables: tuple[str, ...] = ()
    takes_exact_shares = False
    panel = False

    def __init__(
        self,
        factory: str,
        sales: Sales,
        formula: str,
        *,
        random: Iterable[str] | None,
        correlated: bool,
        signs: Mapping[str, str] | None,
        shocks: str | None,
        instruments: Mapping[str, Iterable[str]] | None,
        first_stage: str,
        nodes: int | None,
        priors: str | Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(sales, Sales):
            raise DataError(f"The first argument must be a cz.data.Sales, not a {type(sales).__name__}.")
        self.exact = sales.units is None
        if self.exact and not self.takes_exact_shares:
            raise DataError(f"{factory} counts consumers, so shares need a market_size= in cz.data.Sales.")
        require_one_of(
            "form of demand shocks",
            shocks,
            ["full", "independent", "none", *[None] * self.takes_exact_shares],
        )
        self.factory, self.sales = factory, sales
        self.design = _design(sales, formula)
        self.markets = markets = Markets(sales._layout, self.design, sales.reference)
        self.counts = markets.slots(self.all_counts)
        if self.exact and not (self.counts > 0).all():
            empty = few(map(label_text, markets.labels[np.unique(markets.slot_market[self.counts <= 0])]))
            raise DataError(
                f"Market {empty} has a share of zero, which no finite utility explains exactly. "
                "Give a market_size=, under which zeros are data, or remove those rows."
            )
        self.tastes = Tastes.read(
            self.design, self.design.terms if random is None else random, signs, correlated
        )
        self.x_random = np.ascontiguousarray(markets.x[:, self.tastes.positions])
        inside, self.row_product = np.unique(markets.row_option, return_inverse=True)
        self.products = [markets.options[option] for option in inside]
        self.present = markets.offered[:, inside]
        if instruments and shocks == "none":
            raise DataError(
                'Instruments correct for demand shocks, so they need shocks="full" or "independent".'
            )
        self.first_stage = FirstStage(instruments, first_stage, self.design, markets) if instruments else None
        columns = self.first_stage.columns if self.first_stage else []
        self.slopes = [self._slope(column) for column in columns]
        self.shocks = (
            Shocks(shocks == "full", columns, self.products) if shocks in ("full", "independent") else None
        )
        self.nodes = self._nodes(nodes)
        self.priors = self._resolve_priors(priors)

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of every dimension."""
        random = [self.design.terms[position] for position in self.tastes.positions]
        coords = {
            "market": self.markets.labels,
            "product": self.markets.options,
            "inside_product": self.products,
            "term": self.design.terms,
        }
        if random:
            coords |= {"random_term": random, "random_term_2": random}
        if self.shocks:
            coords |= {
                "inside_product_2": self.products,
                "residual": self.shocks.labels,
                "residual_2": self.shocks.labels,
            }
        if self.first_stage:
            columns = self.first_stage.columns
            coords |= {"first_stage_term": self.first_stage.labels, "endogenous_column": columns}
            coords |= {
                "endogenous_cell": [f"{column}[{product}]" for column in columns for product in self.products]
            }
        return coords

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of every variable that such a model can have."""
        blocks = () if self.shocks and self.shocks.full else ("inside_product",)
        return {
            **TASTE_DIMS,
            "shock_sd": ("inside_product",),
            "shock_corr": ("inside_product", "inside_product_2"),
            "endogeneity": ("endogenous_column", "inside_product"),
            "first_stage": ("first_stage_term",),
            "shock_cov": (*blocks, "residual", "residual_2"),
            "shock": ("market", "inside_product"),
        }

    def derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Work out the variables that restate the covariances, from NumPy draws or PyTensor variables."""
        derived = self.tastes.derived(values)
        if self.shocks:
            sd, corr = split_covariance(self.shocks.dense(values["shock_cov"]))
            places = np.arange(self.shocks.kinds * len(self.products)).reshape(self.shocks.kinds, -1)
            derived["shock_sd"] = sd[..., places[-1]]
            if self.shocks.full and len(self.products) > 1:
                derived["shock_corr"] = corr[..., places[-1][:, None], places[-1]]
            if self.first_stage:
                derived["endogeneity"] = corr[..., places[:-1], places[-1]]
        return derived

    @property
    def signs(self) -> dict[str, np.ndarray]:
        """The fixed signs of variables' elements."""
        return {"beta": self.tastes.signs}

    @property
    def smoothed_shares(self) -> np.ndarray:
        """Observed shares by slot, with half a consumer added to each so that none is zero."""
        counts = self.counts + 0.5 * (not self.exact)
        return counts / np.bincount(self.markets.slot_market, counts)[self.markets.slot_market]

    @property
    def all_counts(self) -> np.ndarray:
        """The counts of the whole market as (market, option), even if the likelihood takes a subsample."""
        if self.sales.market_size is None:
            shares = self.markets.with_outside(self.sales.shares, 1.0)
            return shares / shares.sum(axis=1, keepdims=True)
        return self.markets.with_outside(self.sales.units, self.sales.market_size.to_numpy())

    def least_squares(self) -> np.ndarray:
        """Return the matrix that fits the coefficients without a sign to mean utilities, and gives the others 0."""
        x, free = self.markets.x, self.tastes.signs == 0
        fit, lengths = np.zeros(x.T.shape), np.linalg.norm(x[:, free], axis=0)
        fit[free] = np.linalg.pinv(x[:, free] / lengths) / lengths[:, None]
        return fit

    def cells(self, rows: np.ndarray) -> np.ndarray:
        """Lay values for (..., row) out as (market, ..., inside product), with zeros for what is not offered."""
        grid = np.zeros((len(self.markets), *rows.shape[:-1], len(self.products)))
        grid[self.markets.row_market, ..., self.row_product] = np.moveaxis(rows, -1, 0)
        return grid

    def inside_positions(self, products: Iterable[str]) -> np.ndarray:
        """Find products among the inside products. Any other gets -1."""
        return positions(products, self.products)

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        text = {"Model": self.factory, "Data": repr(self.sales), "Formula": self.design.formula}
        text |= self.tastes.describe(self.design.terms)
        shocks = self.shocks and (
            "correlated across products" if self.shocks.full else "independent across products"
        )
        text["Demand shocks"] = shocks or "none"
        if self.first_stage:
            pairs = self.first_stage.instruments.items()
            text["Instruments"] = "; ".join(f"{', '.join(names)} for {column}" for column, names in pairs)
        return text

    def _resolve_priors(self, given: Any) -> dict[str, Prior]:
        return resolve_priors(self, given)

    def _nodes(self, count: int | None) -> Any:
        if count is not None:
            require_count("nodes", count, minimum=2 * len(self.tastes) + 1)
            if count * len(self.counts) > LARGEST_WORK and len(self.tastes):
                raise DataError(
                    f"{count:,} nodes for {len(self.counts):,} options need {count * len(self.counts) * 8e-9:,.0f} GB "
                    f"per chain. Use nodes={LARGEST_WORK // len(self.counts)} or fewer."
                )
        return normal_nodes(len(self.tastes), count)

    def _slope(self, column: str) -> np.ndarray:
        """Differentiate the design's rows by an endogenous column."""
        slope = self.design.slope(self.markets.layout.table, column)
        if self.sales.reference is not None and not np.allclose(slope, slope[0], rtol=1e-6):
            raise DataError(
                f"Without an outside good the first stage explains differences in {column!r}, so the formula must "
                "use it as it is, with one coefficient. Put any transform of it in a column of its own."
            )
        return self.markets.grid(slope)[self.markets.row_market, self.markets.row_option]


def _design(sales: Sales, formula: str) -> Design:
    layout, reference = sales._layout, sales.reference
    factors = {layout.product: None if reference is None else label_text(reference)}
    return Design(
        formula,
        layout.table,
        factors=factors,
        choice_sets=None if reference is None else layout.market_of_row,
    )
