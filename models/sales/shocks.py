"""What a model of sales asks of its demand shocks. `joint_shocks` and `control_function` are the two papers' forms."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.variables import Variable
from choicezoo.models.distributions.covariances import InverseWishart

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification

# Musalem, Bradlow and Raju's vague normal priors have a variance of 100,000.
VAGUE_SD = 1e5**0.5


class UtilityPrior(NamedTuple):
    """Each market's mean utilities, given its prices and the other markets: a mixture of normals over the regimes.

    `means` is by (regime, row) and `chances` by (regime, market). Market t's covariance is the leading block of
    ``covariances[t]``, and there are none without a shock.
    """

    means: np.ndarray
    covariances: np.ndarray | None
    chances: np.ndarray


class Shocks:
    """No shocks at all, and the base of the other forms.

    Attributes
    ----------
    has_shock
        Whether utilities have a random part that the parameters and the prices do not fix.
    regimes
        Among how many the mean coefficients switch.
    autoregressive
        Whether a market's shocks follow from the last one's.
    headline
        The variables that a summary shows.
    """

    has_shock = False
    regimes = 1
    autoregressive = False
    headline: tuple[str, ...] = ()

    def __init__(self, spec: "SalesSpecification") -> None:
        self.spec = spec

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables that this form adds to the model."""
        return {}

    @property
    def coords(self) -> Coords:
        """The labels of their dimensions."""
        return {}

    def default_priors(self) -> dict[str, TensorVariable]:
        """Return the priors of the free ones."""
        return {}

    def paper_priors(self) -> dict[str, TensorVariable] | None:
        """Return all the priors that the paper uses, if it has any: here those of Musalem et al.'s section 2.4."""
        return {"beta": pm.Normal.dist(0, VAGUE_SD)} | paper_taste_prior(len(self.spec.tastes))

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Work out the variables that restate the free ones."""
        return {}

    def absorbed(self, values: Tensors, change: Tensor) -> dict[str, Tensor]:
        """Return the free variable behind the shocks, after `change` is taken from each row's shock."""
        raise NotImplementedError

    def describe(self) -> dict[str, str]:
        """Put the shocks in words."""
        return {"Demand shocks": "none"}

    def utility_prior(self, draw: Draw) -> UtilityPrior:
        """Return the distribution of the fitted markets' mean utilities under one draw."""
        markets = self.spec.markets
        means = markets.x @ draw["beta"] + self.spec.offset_under(draw)
        return UtilityPrior(means[None], None, np.ones((1, len(markets))))


def paper_taste_prior(size: int) -> dict[str, TensorVariable]:
    """Return Musalem, Bradlow and Raju's prior on the covariance of this many tastes."""
    if not size:
        return {}
    return {"taste_cov": InverseWishart.dist(size + 2, (size + 2) * np.eye(size))}
