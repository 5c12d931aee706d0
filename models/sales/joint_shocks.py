"""Price residuals and demand shocks that are jointly normal within a market: section 4 of Musalem et al."""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.variables import Variable
from choicezoo.models.distributions.covariances import InverseWishart, split_covariance
from choicezoo.models.sales.shocks import VAGUE_SD, Shocks, UtilityPrior, paper_taste_prior

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification

# A standard deviation of 0.5 moves a small share by about half from week to week.
TYPICAL_SHOCK_VARIANCE = 0.25
PAPER_BETA_SD = 10


class JointShocks(Shocks):
    """How a market's residuals covary.

    A grid of residuals has the axes (market, kind, product). The kinds are each endogenous column's
    residual and then the demand shock. The same numbers as blocks have the axes (block, market, residual),
    with different blocks independent: one block in all if `full`, else one for each product.
    """

    has_shock = True
    headline = ("shock_sd", "endogeneity")

    def __init__(self, spec: "SalesSpecification", *, full: bool) -> None:
        super().__init__(spec)
        self.full = full
        self.columns = spec.endogenous_columns
        self.products = spec.products

    @property
    def variables(self) -> dict[str, Variable]:
        blocks = () if self.full else ("inside_product",)
        return {
            "shock_sd": Variable(("inside_product",)),
            "shock_corr": Variable(("inside_product", "inside_product_2")),
            "endogeneity": Variable(("endogenous_column", "inside_product")),
            "shock_cov": Variable((*blocks, "residual", "residual_2"), tuned=("InverseWishart",)),
            "shock": Variable(("market", "inside_product"), level="unit"),
        }

    @property
    def coords(self) -> Coords:
        return {"inside_product_2": self.products, "residual": self.labels, "residual_2": self.labels}

    def default_priors(self) -> dict[str, TensorVariable]:
        variances = np.full((self.kinds, len(self.products)), TYPICAL_SHOCK_VARIANCE)
        if self.columns:
            variances[:-1] = self.spec.residual_variances(self.spec.row_product)
        diagonals = self.to_blocks(variances[None])[:, 0]
        side = diagonals.shape[1]
        scale = (diagonals[..., None] * np.eye(side)).reshape(self.shape)
        # The fewest whole degrees of freedom with a finite mean, which is then the scale matrix.
        return {"shock_cov": InverseWishart.dist(side + 2, scale)}

    def paper_priors(self) -> dict[str, TensorVariable]:
        """Return the priors of section 4.

        The paper's prior on the shock covariance has one degree of freedom and is improper. This one has the
        same scale and the fewest whole degrees of freedom that make it proper.
        """
        side = self.shape[-1]
        dists = {
            "beta": pm.Normal.dist(0, PAPER_BETA_SD),
            "shock_cov": InverseWishart.dist(side, np.eye(side)),
        }
        if self.columns:
            dists["first_stage"] = pm.Normal.dist(0, VAGUE_SD)
        return dists | paper_taste_prior(len(self.spec.tastes))

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        sd, corr = split_covariance(self.dense(values["shock_cov"]))
        places = np.arange(self.kinds * len(self.products)).reshape(self.kinds, -1)
        prices = places[:-1]
        shocks = places[-1]
        derived = {"shock_sd": sd[..., shocks]}
        if self.full and len(self.products) > 1:
            derived["shock_corr"] = corr[..., shocks[:, None], shocks]
        if self.columns:
            derived["endogeneity"] = corr[..., prices, shocks]
        return derived

    def describe(self) -> dict[str, str]:
        return {"Demand shocks": "correlated across products" if self.full else "independent across products"}

    def utility_prior(self, draw: Draw) -> UtilityPrior:
        spec = self.spec
        markets = spec.markets
        mean, cov = self.given_prices(draw["shock_cov"], self.price_grid(draw), spec.present)
        product = np.zeros((len(markets), np.diff(markets.starts).max()), dtype=int)
        product[markets.row_market, markets.place_of_row] = spec.row_product
        covariances = cov[np.arange(len(markets))[:, None, None], product[:, :, None], product[:, None, :]]
        means = markets.x @ draw["beta"] + spec.offset_under(draw) + mean[spec.row_cells]
        return UtilityPrior(means[None], np.ascontiguousarray(covariances), np.ones((1, len(markets))))

    def absorbed(self, values: Tensors, change: Tensor) -> dict[str, Tensor]:
        return {"shock": values["shock"][self.spec.row_cells].inc(-change)}

    def price_grid(self, draw: Draw) -> np.ndarray:
        """Return the fitted markets' grid of price residuals, with zeros for the shocks."""
        residuals = self.spec.residuals(draw)
        return self.spec.cells(np.vstack([residuals, np.zeros(residuals.shape[1])]))

    @property
    def kinds(self) -> int:
        """The number of residuals that each product has."""
        return len(self.columns) + 1

    @property
    def labels(self) -> list[str]:
        """The residuals of one block."""
        kinds = [*(f"{column} residual" for column in self.columns), "shock"]
        return [f"{kind}[{product}]" for kind in kinds for product in self.products] if self.full else kinds

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the variable `shock_cov`."""
        side = len(self.labels)
        return (side, side) if self.full else (len(self.products), side, side)

    def to_blocks(self, grid: np.ndarray) -> np.ndarray:
        """Rearrange a grid as blocks."""
        return grid.reshape(1, len(grid), -1) if self.full else grid.transpose(2, 0, 1)

    def to_grid(self, blocks: np.ndarray) -> np.ndarray:
        """Rearrange blocks as a grid."""
        return blocks.reshape(-1, self.kinds, len(self.products)) if self.full else blocks.transpose(1, 2, 0)

    def dense(self, cov: Tensor) -> Tensor:
        """Return one matrix over (kind, product), from NumPy or PyTensor values of `shock_cov`."""
        if self.full:
            return cov
        kind, product = np.divmod(np.arange(self.kinds * len(self.products)), len(self.products))
        return cov[..., product[:, None], kind[:, None], kind] * (product[:, None] == product)

    def given_prices(
        self, cov: np.ndarray, grid: np.ndarray, present: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each market's mean and covariance of the shocks, given the price residuals of what is `present`."""
        cov = self.dense(cov)
        count = len(self.products)
        known = np.tile(present[:1] if present.all() else present, len(self.columns))
        cross = cov[:-count, -count:] * known[:, :, None]
        slope = np.linalg.solve(masked(cov[:-count, :-count], known), cross)
        mean = (grid[:, :-1].reshape(len(grid), 1, -1) @ slope)[:, 0]
        return mean, np.broadcast_to(cov[-count:, -count:] - cross.mT @ slope, (len(grid), count, count))

    def log_density(self, cov: np.ndarray, grid: np.ndarray, known: np.ndarray) -> float:
        """Return the log density of a grid's `known` residuals."""
        values = (grid * known).reshape(len(known), -1, 1)
        cov = masked(self.dense(cov), known.reshape(len(known), -1))
        distance = (values * np.linalg.solve(cov, values)).sum()
        return -(np.linalg.slogdet(2 * np.pi * cov)[1].sum() + distance) / 2

    def draw(
        self, rng: np.random.Generator, cov: np.ndarray, grid: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Return `grid` with the residuals that are not `known` drawn given those that are.

        An unconditional draw is corrected by its regression on the errors in the known entries.
        """
        values = self.to_blocks(grid)
        mask = self.to_blocks(known)
        cov = cov.reshape(len(values), *cov.shape[-2:])
        free = rng.standard_normal(values.shape) @ np.linalg.cholesky(cov).mT
        error = np.where(mask, values - free, 0)
        if (mask == mask[:, :1]).all():
            weights = np.linalg.solve(masked(cov, mask[:, 0]), error.mT).mT
        else:
            weights = np.linalg.solve(masked(cov[:, None], mask), error[..., None])[..., 0]
        return self.to_grid(np.where(mask, values, free + weights @ cov))


def masked(cov: Tensor, known: np.ndarray) -> Tensor:
    """Make the entries that are not `known` independent of the rest, with a density of 1 at zero."""
    both = known[..., :, None] & known[..., None, :]
    return cov * both + np.eye(known.shape[-1]) * ~both / (2 * np.pi)
