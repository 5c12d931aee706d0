"""The joint normal distribution of price residuals and demand shocks within a market."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Shocks:
    """How a market's residuals covary.

    A grid of residuals has the axes (market, kind, product). The kinds are each endogenous column's
    residual and then the demand shock. The same numbers as blocks have the axes (block, market, residual),
    with different blocks independent: one block in all if `full`, else one for each product.
    """

    full: bool
    columns: list[str]
    products: list[str]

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

    def dense(self, cov: Any) -> Any:
        """Return one matrix over (kind, product), from NumPy or PyTensor values of `shock_cov`."""
        if self.full:
            return cov
        kind, product = np.divmod(np.arange(self.kinds * len(self.products)), len(self.products))
        return cov[..., product[:, None], kind[:, None], kind] * (product[:, None] == product)

    def given_prices(
        self, cov: np.ndarray, grid: np.ndarray, present: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each market's mean and covariance of the shocks, given the price residuals of what is `present`."""
        cov, count = self.dense(cov), len(self.products)
        known = np.tile(present[:1] if present.all() else present, len(self.columns))
        cross = cov[:-count, -count:] * known[:, :, None]
        slope = np.linalg.solve(masked(cov[:-count, :-count], known), cross)
        mean = (grid[:, :-1].reshape(len(grid), 1, -1) @ slope)[:, 0]
        return mean, np.broadcast_to(cov[-count:, -count:] - cross.mT @ slope, (len(grid), count, count))

    def draw(
        self, rng: np.random.Generator, cov: np.ndarray, grid: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Return `grid` with the residuals that are not `known` drawn given those that are.

        An unconditional draw is corrected by its regression on the errors in the known entries.
        """
        values, mask = self.to_blocks(grid), self.to_blocks(known)
        cov = cov.reshape(len(values), *cov.shape[-2:])
        free = rng.standard_normal(values.shape) @ np.linalg.cholesky(cov).mT
        error = np.where(mask, values - free, 0)
        if (mask == mask[:, :1]).all():
            weights = np.linalg.solve(masked(cov, mask[:, 0]), error.mT).mT
        else:
            weights = np.linalg.solve(masked(cov[:, None], mask), error[..., None])[..., 0]
        return self.to_grid(np.where(mask, values, free + weights @ cov))


def masked(cov: Any, known: np.ndarray) -> Any:
    """Make the entries that are not `known` independent of the rest, with a density of 1 at zero."""
    both = known[..., :, None] & known[..., None, :]
    return cov * both + np.eye(known.shape[-1]) * ~both / (2 * np.pi)
