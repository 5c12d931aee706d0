"""A chain's joint residuals and their covariance, for the samplers with and without individual consumers."""

import numpy as np

from choicezoo.models.core.arrays import Draw, Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.distributions.covariances import draw_inverse_wishart
from choicezoo.models.sales.joint_shocks import JointShocks, masked


class JointResiduals:
    """The residuals as a `grid`, which `JointShocks` describes, and their covariance `cov` by block.

    Cells that were not offered hold augmented values. The covariance has an inverse Wishart prior.
    """

    scratch = ("nu", "scale", "_known")

    def __init__(self, joint: JointShocks) -> None:
        self.joint = joint
        self._spec = joint.spec
        self._known = np.repeat(self._spec.present[:, None], joint.kinds, axis=1)
        self.grid = np.zeros(self._known.shape)
        self.take_prior(self._spec.priors["shock_cov"])
        self.cov = self.scale.copy()

    def take_prior(self, prior: Prior) -> None:
        """Read the covariance's prior."""
        nu, scale = prior.parameters
        self.nu = float(nu.flat[0])
        self.scale = np.broadcast_to(scale, self.joint.shape).reshape(-1, *scale.shape[-2:])

    def grid_at(self, values: Draw, shock: np.ndarray) -> np.ndarray:
        """Return the grid under this first stage and these rows' shocks."""
        market, product = self._spec.row_cells
        grid = self.grid.copy()
        grid[market, :-1, product] = self._spec.residuals(values).T
        grid[market, -1, product] = shock
        return grid

    def update(self, values: Draw, delta: np.ndarray) -> None:
        """Follow new parameters or mean utilities."""
        self.grid = self.grid_at(values, delta - self._spec.markets.x @ values["beta"])

    def draw_cov(self, rng: np.random.Generator) -> None:
        """Draw the covariance given the residuals, and then the residuals of what was not offered."""
        blocks = self.joint.to_blocks(self.grid)
        self.cov = draw_inverse_wishart(rng, self.nu + len(self.grid), self.scale + blocks.mT @ blocks)
        if not self._known.all():
            self.grid = self.joint.draw(rng, self.cov, self.grid, self._known)

    @property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance, as one matrix over (kind, product)."""
        return self.joint.dense(np.linalg.inv(self.cov).reshape(self.joint.shape))

    @property
    def shock_sd(self) -> np.ndarray:
        """The standard deviation of each product's shocks."""
        variances = self.joint.dense(self.cov.reshape(self.joint.shape)).diagonal()
        return np.sqrt(variances[-len(self._spec.products) :])

    def stretch(self, ratio: np.ndarray) -> None:
        """Multiply each product's shocks, and their standard deviation, by its `ratio`."""
        ratios = np.ones(self.grid.shape[1:])
        ratios[-1] = ratio
        by_block = self.joint.to_blocks(ratios[None])
        self.cov = self.cov * by_block * by_block.mT
        self.grid = self.grid * ratios

    def shock_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each row's shock and the precision by product, given all the other residuals."""
        products = len(self._spec.products)
        present = self._spec.present
        precision = self.precision[-products:]
        own = np.ascontiguousarray(precision[:, -products:])
        weighted = self.grid.reshape(len(self.grid), -1) @ precision.T
        if present.all():
            excess = np.linalg.solve(own, weighted.T).T
        else:
            excess = np.linalg.solve(masked(own, present), weighted[..., None])[..., 0]
        return (self.grid[:, -1] - excess)[self._spec.row_cells], own

    def price_log_density(self) -> float:
        """Return the log density of the endogenous columns given the shocks."""
        shocks_alone = np.zeros(self._known.shape, dtype=bool)
        shocks_alone[:, -1] = True
        return self._log_density(self._known | shocks_alone) - self._log_density(shocks_alone)

    def _log_density(self, known: np.ndarray) -> float:
        return self.joint.log_density(self.cov.reshape(self.joint.shape), self.grid, known)

    def variables(self) -> Values:
        """Return the model's variables."""
        return {"shock_cov": self.cov.reshape(self.joint.shape), "shock": self.grid[:, -1]}
