"""Everything that defines a model of aggregate sales, checked and ready for kernels."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.data.labels import label_text, positions
from choicezoo.data.sales import Sales
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors, Values, math_of
from choicezoo.models.core.offset import Rows
from choicezoo.models.core.priors import Priors
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import Variable
from choicezoo.models.population.nodes import Links, Nodes
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.rules.nesting import Nests, refuse_loose_options
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.sales.buyers import Buyers
from choicezoo.models.sales.default_priors import priors_of
from choicezoo.models.sales.demographics import Demographics
from choicezoo.models.sales.first_stage import FirstStage, group_variances
from choicezoo.models.sales.fixed_effects import FixedEffects
from choicezoo.models.sales.households import OBSERVED, Households
from choicezoo.models.sales.integration import FollowingIntegration, Integration
from choicezoo.models.sales.joint_shocks import JointShocks
from choicezoo.models.sales.laplace import MarketData
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.mixture import Mixture
from choicezoo.models.sales.nests import SalesNesting, links_of
from choicezoo.models.sales.node_choice import integration_for
from choicezoo.models.sales.shocks import Shocks
from choicezoo.models.sales.tables import require_linear, with_sales

# A sampling variance of the log odds below which the counts all but fix the utilities.
SMALL_NOISE = 0.005

ShockForm = Callable[["SalesSpecification"], Shocks]


class SalesSpecification(Specification):
    """The arguments of a factory for aggregate sales, which `aggregate_logit` describes.

    Attributes
    ----------
    exact : bool
        Whether the shares have no sampling error.
    counts : ndarray
        Consumers who chose each slot, or its share if the shares are exact.
    x_random : ndarray
        The columns of the design that have random coefficients.
    row_product : ndarray
        Each row's position among the inside `products`: all but the reference.
    present : ndarray of bool
        Which (market, inside product) cells have a row.
    endogenous, instruments
        The endogenous columns by (column, row), and the matrix that takes `first_stage` to their expected values.
    shocks : Shocks
        The form of the demand shocks.
    demographics, nesting, mixture, households, effects
        What `agents=`, `nests=`, `components=`, `households=` and `absorb=` gave, or None.
    """

    thinned_group = "markets"
    potentials = ("effect_prior",)
    panel = False

    def __init__(
        self,
        factory: str,
        sales: Sales,
        formula: str,
        *,
        shocks: ShockForm,
        random: Iterable[str] | None,
        correlated: bool = True,
        signs: Mapping[str, str] | None = None,
        instruments: Mapping[str, Iterable[str]] | None = None,
        first_stage: str = "product",
        nodes: int | None = None,
        priors: str | Priors | None = None,
        agents: object = None,
        covariates: object = None,
        nests: Nests | None = None,
        logsum: object = "each",
        allocations: object = None,
        components: int = 1,
        households: object = None,
        absorb: object = None,
        random_may_repeat: bool = False,
    ) -> None:
        require_sales(sales)
        self.factory = factory
        self.sales = sales
        self.exact = sales.units is None
        random = [random] if isinstance(random, str) else random if random is None else list(random)
        self.design = _design(sales, formula, random if random_may_repeat else None)
        self.terms = self.design.terms
        self.markets = Markets(sales._layout, self.design, sales.reference)
        self.counts = self.markets.slots(self.all_counts)
        inside, self.row_product = np.unique(self.markets.row_option, return_inverse=True)
        self.products = [self.markets.options[option] for option in inside]
        self.present = self.markets.offered[:, inside]

        self.tastes = Tastes.read(self.design, self.terms if random is None else random, signs, correlated)
        self.x_random = np.ascontiguousarray(self.markets.x[:, self.tastes.positions])
        self.demographics = None
        if agents is not None or covariates is not None:
            self.demographics = Demographics(
                agents, covariates, self.design, self.tastes, self.markets.labels
            )
        require_count("components", components)
        self.mixture = Mixture(components, self.tastes, correlated, priors) if components > 1 else None
        self.integration = integration_for(self, nodes, random or [])
        self.nesting = None if nests is None else SalesNesting(self.markets, nests, logsum, allocations)
        if nests is None:
            refuse_loose_options(logsum, allocations)
        self.effects = None if absorb is None else FixedEffects(absorb, self.markets)
        if self.effects:
            slots = np.column_stack([self.markets.slot_of_row, self.markets.base_slot_of_row])
            self.effects.require_estimable(
                self.design, self.markets.x, self.tastes.positions, self.counts[slots] > 0
            )
        if self.effects and self.nesting:
            self.nesting.require_scale(self.effects, self.markets)

        self.first_stage = None
        self.endogenous_columns: list[str] = []
        if instruments:
            self.first_stage = FirstStage(instruments, first_stage, self.design, self.markets, self.effects)
            self.endogenous_columns = self.first_stage.columns
            self.endogenous, self.instruments = self.first_stage.data(self.markets, {})
        self.slopes = [self._slope(column) for column in self.endogenous_columns]

        self.shocks = shocks(self)
        if self.exact:
            self._require_invertible()
        self.households = None if households is None else Households(households, self)
        self.priors = priors_of(self, priors)

    @property
    def variables(self) -> dict[str, Variable]:
        found = self.tastes.variables(any_prior=True)
        for part in self._parts:
            found |= part.variables
        found |= {"first_stage": Variable(("first_stage_term",), tuned=None)} | self.shocks.variables
        if self.effects and self.first_stage:
            found |= self.effects.first_stage_variables
        if self.households and "shock" in found:  # the counts alone could not draw them again
            found["shock"] = replace(found["shock"], thinned=True)
        return found

    @property
    def coords(self) -> Coords:
        coords: Coords = {
            "market": self.markets.labels,
            "product": self.markets.options,
            "inside_product": self.products,
        }
        if self.first_stage:
            columns = self.endogenous_columns
            coords["first_stage_term"] = self.first_stage.labels
            coords["endogenous_column"] = columns
            coords["endogenous_cell"] = [
                f"{column}[{product}]" for column in columns for product in self.products
            ]
        for part in self._parts:
            coords |= part.coords
        return coords | self.tastes.coords(self.terms) | self.shocks.coords

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        effects = self.demographics.derived(values) if self.demographics else {}
        nests = self.nesting.derived(values, math_of(values["beta"])) if self.nesting else {}
        return (self.mixture or self.tastes).derived(values) | effects | nests | self.shocks.derived(values)

    def describe(self) -> dict[str, str]:
        text = {"Model": self.factory, "Data": repr(self.sales), "Formula": self.design.formula}
        text |= self.tastes.describe(self.terms) | self.shocks.describe()
        for part in self._parts:
            text |= part.describe()
        if self.integration.given:
            text["Nodes"] = f"the agents' own, in {few(self.integration.given, 20)}"
        if self.first_stage:
            pairs = self.first_stage.instruments.items()
            text["Instruments"] = "; ".join(f"{', '.join(names)} for {column}" for column, names in pairs)
        return text

    def with_outcomes(self, frame: pd.DataFrame, observed: Draw) -> pd.DataFrame:
        return with_sales(self, frame, self._sold(observed), observed)

    def other_outcomes(self, observed: Draw) -> dict[str, object]:
        return {"households": self.households.with_choices(observed[OBSERVED])} if self.households else {}

    def rows(self) -> Rows:
        if self.households or self.effects:
            raise DataError("offset= does not combine with households= or absorb=.")
        layout = self.markets.layout
        used = np.ones(len(layout.table), dtype=bool)
        return Rows(layout.table, [layout.market, layout.product], layout.product, used, "sales.to_frame()")

    def lay_out(self, by_row: Tensor) -> Tensor:
        return self.markets.lay_out(by_row)

    def offset_of(self, markets: Markets, like: Mapping[str, str]) -> Callable[[Draw], np.ndarray | float]:
        """Return what gives any offset of these markets' rows, or their fixed effects."""
        if self.effects:
            dummies = self.effects.dummies_of(markets, like)
            return lambda draw: dummies @ draw["fixed_effect"]
        if not self.offset:
            return lambda draw: 0.0
        values = self.offset.on(markets.layout.table)
        return lambda draw: markets.lay_out(values(draw))

    def offset_under(self, draw: Draw) -> np.ndarray | float:
        """Return the same for the fitted rows."""
        if self.effects:
            return self.effects.by_row(draw["fixed_effect"])
        return self.lay_out(self.offset(draw)) if self.offset else 0.0

    @property
    def has_effect_prior(self) -> bool:
        """Whether there are fixed effects whose prior is not flat. In a plain logit it is."""
        return bool(self.effects and (len(self.tastes) or self.nesting))

    @property
    def has_separate_markets(self) -> bool:
        """Whether a market can be left out of the likelihood, and the others still tell all that it depends on."""
        return not (self.households or (self.effects and self.effects.are_local))

    @property
    def can_absorb(self) -> bool:
        return self.shocks.has_shock and not (self.exact or self.households)

    def utility_change(self, change: Tensor, shift: Tensor) -> Tensor:
        return change + self.markets.x @ shift

    def absorbed(self, values: Tensors, change: Tensor) -> dict[str, Tensor]:
        return self.shocks.absorbed(values, change)

    @property
    def pins_utility(self) -> bool:
        return bool(np.median(self.markets.log_odds_variance(self.counts)) < SMALL_NOISE)

    def require_replicable(self) -> None:
        require_linear(self)
        if self.effects:
            raise DataError(
                "The effects of absorb= have an improper prior, from which nothing can be simulated."
            )
        if self.households and self.first_stage:
            raise DataError("Simulated prices would not reach the households' table. Leave instruments= out.")

    @property
    def row_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's market and inside product."""
        return self.markets.row_market, self.row_product

    @property
    def smoothed_shares(self) -> np.ndarray:
        """The observed shares by slot, none of which is zero."""
        return self.counts if self.exact else self.markets.smoothed_shares(self.counts)

    @property
    def market_data(self) -> MarketData:
        """What the kernels of `laplace` take."""
        return MarketData(self.counts, self.smoothed_shares, self.x_random, self.markets.starts)

    @property
    def units(self) -> np.ndarray:
        """For each term, the coefficient with which it typically moves utility by 1."""
        return 1 / np.sqrt(np.mean(self.markets.x**2, axis=0))

    def nodes_under(self, draw: Draw, integration: Integration | None = None) -> Nodes:
        """Return the deviations of one draw's tastes, by the model's rule or by another."""
        nodes = (integration or self.integration).under(draw)
        return (
            nodes._replace(links=self.nesting.links(draw, self.markets.slot_option))
            if self.nesting
            else nodes
        )

    def nodes_at(
        self, values: Draw, integration: Integration, slot_option: np.ndarray | None = None
    ) -> tuple[Nodes, Callable[[Nodes], Values]]:
        """Return `Integration.at`, with any links of the fitted slots or of others."""
        nodes, pullback = integration.at(values)
        if not (nesting := self.nesting):
            return nodes, pullback
        links = nesting.links(values, self.markets.slot_option if slot_option is None else slot_option)
        return nodes._replace(links=links), lambda by: pullback(by) | nesting.through_links(values, by.links)

    def read_like(self, like: Mapping[Any, Any] | None) -> dict[str, str]:
        """Check a map from unseen labels to fitted levels, products or absorbed levels."""
        absorbed = self.effects.levels.values() if self.effects else ()
        return self.design.read_like(
            like, self.markets.products, *(list(map(label_text, own)) for own in absorbed)
        )

    def rules_of(self, markets: Markets, like: Mapping[str, str]) -> Callable[[Draw], ChoiceRule]:
        """Return what gives the choice rule among any markets' options."""
        return self.nesting.rules_of(markets, like) if self.nesting else self.rule

    def links_of(self, markets: Markets, like: Mapping[str, str]) -> Callable[[Draw], Links | None]:
        """Return what gives that rule to the kernels."""
        if not self.nesting:
            return lambda draw: None
        rules = self.nesting.rules_of(markets, like)
        return lambda draw: links_of(rules(draw), markets.slot_option)

    def following(self, count: int, scramble: int = 0) -> FollowingIntegration:
        """Return a rule whose nodes follow the buyers."""
        buyers = Buyers(self.markets, self.x_random, self.smoothed_shares)
        return FollowingIntegration(self.tastes, buyers, buyers.sizes(count, buyers.rarity), scramble)

    def residuals(self, values: Draw) -> np.ndarray:
        """Return the fitted rows' first-stage residuals as (column, row). Effects not given are fitted to them."""
        if not self.first_stage:
            return np.zeros((0, len(self.row_product)))
        expected = (self.instruments @ values["first_stage"]).reshape(self.endogenous.shape)
        if self.effects and "first_stage_effect" in values:
            expected += self.effects.by_row(values["first_stage_effect"])
        return self.endogenous - expected

    def residual_variances(self, group: np.ndarray) -> np.ndarray:
        """Return the least squares residuals' variances by (column, group of rows)."""
        assert self.first_stage is not None
        residuals = self.residuals({"first_stage": self.first_stage.estimate})
        return np.array([group_variances(column, group) for column in residuals])

    @property
    def all_counts(self) -> np.ndarray:
        """The counts of the whole market as (market, option), even if the likelihood takes a subsample."""
        if self.sales.market_size is None:
            shares = self.markets.with_outside(self.sales.shares, 1.0)
            return shares / shares.sum(axis=1, keepdims=True)
        return self.markets.with_outside(self.sales.units, self.sales.market_size.to_numpy())

    def least_squares(self) -> np.ndarray:
        """Return the matrix that fits the coefficients without a sign to mean utilities, and gives the others 0."""
        x = self.markets.x
        free = self.tastes.signs == 0
        lengths = np.linalg.norm(x[:, free], axis=0)
        fit = np.zeros(x.T.shape)
        fit[free] = np.linalg.pinv(self.within(x[:, free]) / lengths, rtol=1e-10) / lengths[:, None]
        return fit

    def within(self, values: np.ndarray) -> np.ndarray:
        """Return what any fixed effects leave of (row, ...) values."""
        return self.effects.within(values) if self.effects else values

    def cells(self, rows: np.ndarray) -> np.ndarray:
        """Lay values for (..., row) out as (market, ..., inside product), with zeros for what is not offered."""
        grid = np.zeros((len(self.markets), *rows.shape[:-1], len(self.products)))
        grid[self.markets.row_market, ..., self.row_product] = np.moveaxis(rows, -1, 0)
        return grid

    def inside_positions(self, products: Iterable[str]) -> np.ndarray:
        """Find products among the inside products. Any other gets -1."""
        return positions(products, self.products)

    @property
    def _parts(self) -> list[Mixture | Demographics | SalesNesting | Households | FixedEffects]:
        return list(
            filter(None, (self.mixture, self.demographics, self.nesting, self.households, self.effects))
        )

    def _sold(self, observed: Draw) -> np.ndarray:
        """Return the (market, option) units or shares in a draw of the observed variables."""
        return observed["share" if self.exact else "units"]

    def _require_invertible(self) -> None:
        markets = self.markets
        if not (self.counts > 0).all():
            empty = few(map(label_text, markets.labels[np.unique(markets.slot_market[self.counts <= 0])]))
            raise DataError(
                f"Market {empty} has a share of zero, which no finite utility explains exactly. "
                "Give a market_size=, under which zeros are data, or remove those rows."
            )
        if not self.shocks.has_shock:
            raise DataError(
                "Exact shares need a demand shock to explain them. Keep it, or give a market_size=."
            )

    def _slope(self, column: str) -> np.ndarray:
        """Differentiate the design's rows by an endogenous column."""
        slope, _ = self.design.slope_between_jumps(self.markets.layout.table, column)
        if self.sales.reference is not None and not np.allclose(slope, slope[0], rtol=1e-6):
            raise DataError(
                f"Without an outside good the first stage explains differences in {column!r}, so the formula must "
                "use it as it is, with one coefficient. Put any transform of it in a column of its own."
            )
        return self.markets.grid(slope)[self.markets.row_market, self.markets.row_option]


def require_sales(sales: object) -> None:
    """Refuse any other first argument of a factory."""
    if not isinstance(sales, Sales):
        raise DataError(f"The first argument must be a cz.data.Sales, not a {type(sales).__name__}.")


def joint_form(shocks: str, has_instruments: bool) -> ShockForm:
    """Read the argument `shocks` of Musalem, Bradlow and Raju's models."""
    require_one_of("form of demand shocks", shocks, ["full", "independent", "none"])
    if shocks != "none":
        return partial(JointShocks, full=shocks == "full")
    if has_instruments:
        raise DataError('Instruments correct for demand shocks, so they need shocks="full" or "independent".')
    return Shocks


def _design(sales: Sales, formula: str, random: list[str] | None) -> Design:
    layout = sales._layout
    reference = sales.reference
    factors = {layout.product: None if reference is None else label_text(reference)}
    return Design(
        formula,
        layout.table,
        factors=factors,
        choice_sets=None if reference is None else layout.market_of_row,
        may_repeat=random or (),
    )
