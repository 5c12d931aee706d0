"""A mixture of normals as the population of `aggregate_logit`. For a consumer of component k,

    taste = link(component_mean[k] + demographics @ covariate_effect + factor[k] @ z),    k ~ component_share.

Sales tell the mean taste far better than any component's. So `beta` stays a free variable, and `component_contrast`
says how the components differ. Its K - 1 rows are orthonormal contrasts, whose prior treats all labels alike.
"""

from collections.abc import Callable, Mapping
from types import ModuleType

import numpy as np
import pandas as pd
import pymc as pm
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor import TensorVariable
from scipy import linalg

from choicezoo.data.errors import DataError, require_count
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors, Values, math_of
from choicezoo.models.core.dependence import parameters
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.variables import Variable
from choicezoo.models.distributions.covariances import split_covariance
from choicezoo.models.population.link import inverse_link, link, link_slope
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.sales.integration import Integration
from choicezoo.models.segments.mixture import (
    COMPONENT_VARIABLES,
    component_priors,
    overall_covariance,
    refuse_other_spreads,
)
from choicezoo.models.segments.segmented import reordered, require_exchangeable, segment_of


class Mixture:
    """The argument `components`.

    Attributes
    ----------
    contrasts : ndarray
        By (component, contrast). Each column adds up to 0.
    """

    def __init__(self, components: int, tastes: Tastes, correlated: bool, priors: object) -> None:
        require_count("components", components, minimum=2)
        refuse_other_spreads(correlated, priors)
        if not len(tastes):
            raise DataError(
                "components= mixes random coefficients, and there are none. Name some in random=."
            )
        self.segments = components
        self.tastes = tastes
        self.contrasts = linalg.helmert(components).T

    @property
    def variables(self) -> dict[str, Variable]:
        """Declare the components' variables."""
        return {"component_contrast": Variable(("contrast", "random_term"))} | COMPONENT_VARIABLES

    @property
    def coords(self) -> Coords:
        """Label their dimensions."""
        return {"segment": np.arange(1, self.segments + 1), "contrast": np.arange(1, self.segments)}

    def describe(self) -> dict[str, str]:
        """Put the population in words."""
        return {"Population": f"a mixture of {self.segments} normals"}

    def priors(self, taste_spreads: np.ndarray) -> dict[str, TensorVariable]:
        """Return the default priors, given the scales of a single normal's standard deviations."""
        apart = np.tile(np.where(self.tastes.lognormal, 1, taste_spreads / 2), (self.segments - 1, 1))
        own = component_priors(self.segments, self.tastes, taste_spreads)
        return own | {"component_contrast": pm.Normal.dist(0, apart)}

    def require_symmetric(self, priors: Mapping[str, Prior]) -> None:
        """Refuse priors that tell the components apart."""
        require_exchangeable(
            priors, {name: one.dims for name, one in self.variables.items()}, "component_share"
        )
        for name in self.variables.keys() & priors:
            if rvs_in_graph(parameters(priors[name].dist)):
                raise DataError(
                    f"The prior of {name} takes numbers, because the components' labels can switch."
                )
        prior = priors["component_contrast"]
        if (
            prior.family != "Normal"
            or prior.broadcast()[0].any()
            or np.ptp(prior.broadcast()[1], axis=0).any()
        ):
            raise DataError(
                "The prior of component_contrast must be normal around 0, and the same for every contrast, because "
                "the components' labels can switch."
            )

    def means(self, values: Tensors, variances: Tensor, math: ModuleType = np) -> Tensor:
        """Return the (..., component, random term) means on the normal scale, at which the mean taste is `beta`."""
        tastes = self.tastes
        offsets = self.contrasts @ values["component_contrast"]
        sizes = link(offsets + tastes.lognormal * variances / 2, 1 * tastes.lognormal, math)
        centre = inverse_link(
            (values["component_share"][..., None] * sizes).sum(axis=-2), 1 * tastes.lognormal, math
        )
        location = inverse_link(values["beta"][..., tastes.positions], tastes.random_signs, math)
        return offsets + (location - centre)[..., None, :]

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Describe the components, and the whole population's covariance on the normal scale."""
        cov = values["component_cov"]
        sd, _ = split_covariance(cov)
        mean = self.means(values, sd**2, math_of(cov))
        overall = overall_covariance(values["component_share"], mean, cov)
        return self.tastes.derived({"taste_cov": overall}) | {"component_mean": mean, "component_sd": sd}

    def members(self, draw: Draw, z: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
        """Return (person, term) coefficients. A person's last z picks the component."""
        tastes = self.tastes
        member = segment_of(draw["component_share"], z[:, -1])
        spread = np.einsum("iqd,id->iq", np.linalg.cholesky(draw["component_cov"])[member], z[:, :-1])
        coefficients = np.tile(draw["beta"], (len(z), 1))
        coefficients[:, tastes.positions] = link(
            draw["component_mean"][member] + spread + shift, tastes.random_signs
        )
        return coefficients

    def permuted(self, draw: Draw, order: np.ndarray) -> Values:
        """Return the same draw, with component ``order[k]`` as the k-th."""
        offsets = self.contrasts @ draw["component_contrast"]
        dims = {name: one.dims for name, one in self.variables.items()}
        return reordered(draw, dims, order) | {"component_contrast": self.contrasts.T @ offsets[order]}

    def in_order(self, draw: Draw, units: np.ndarray) -> Values:
        """Sort the components by the taste in which they differ most, measured in these `units`."""
        offsets = self.contrasts @ draw["component_contrast"] / units
        return self.permuted(draw, np.argsort(offsets[:, np.ptp(offsets, axis=0).argmax()]))


class MixedIntegration(Integration):
    """Each component takes all the `count` nodes of a `base` rule, so that their labels make no difference."""

    def __init__(self, mixture: Mixture, base: Integration) -> None:
        self.mixture = mixture
        self.base = base
        self.tastes = base.tastes
        self.count = base.count
        self.given = base.given

    def finer(self, count: int) -> "MixedIntegration":
        return MixedIntegration(self.mixture, self.base.finer(count))

    def for_markets(self, markets: pd.Index | None) -> "MixedIntegration":
        return MixedIntegration(self.mixture, self.base.for_markets(markets))

    def for_people(self, covariates: np.ndarray) -> "MixedIntegration":
        return MixedIntegration(self.mixture, self.base.for_people(covariates))

    def under(self, draw: Draw) -> Nodes:
        return self.in_graph(draw, np)

    def in_graph(self, values: Tensors, math: ModuleType) -> Nodes:
        factors = math.linalg.cholesky(values["component_cov"])
        return self._nodes(values, self._coefficients(values, factors, math), math)

    def at(self, values: Draw) -> tuple[Nodes, Callable[[Nodes], Values]]:
        """Here the population has a `component_factor` for each covariance."""
        coefficients = self._coefficients(values, values["component_factor"], np)
        return self._nodes(values, coefficients, np), lambda by_nodes: self._pullback(
            values, coefficients, by_nodes
        )

    def _coefficients(self, values: Tensors, factors: Tensor, math: ModuleType) -> Tensor:
        """Return the tastes by (market, component, random term, node)."""
        means = self.mixture.means(values, (factors**2).sum(axis=-1), math)
        normal = means[..., None] + factors @ self.base.standard.points[:, None]
        if (shift := self.base.shift(values)) is not None:
            normal = normal + shift[:, None]
        return link(normal, self.tastes.random_signs[:, None], math)

    def _nodes(self, values: Tensors, coefficients: Tensor, math: ModuleType) -> Nodes:
        components = range(self.mixture.segments)
        points = math.concatenate([coefficients[:, k] for k in components], axis=-1)
        weights = [values["component_share"][k] * self.base.standard.weights for k in components]
        return Nodes(
            points - values["beta"][self.tastes.positions][:, None], math.concatenate(weights, axis=-1)
        )

    def _pullback(self, values: Draw, coefficients: np.ndarray, by_nodes: Nodes) -> Values:
        tastes, standard = self.tastes, self.base.standard
        share, factors = values["component_share"], values["component_factor"]
        by_coefficients = np.stack(np.split(by_nodes.points, len(share), axis=-1), axis=1)
        by_normal = by_coefficients * link_slope(coefficients, tastes.random_signs[:, None])
        by_means = by_normal.sum(axis=(0, 3))
        by_location = by_means.sum(axis=0)

        # The means all give way, so that the mean taste stays `beta`.
        offsets = self.mixture.contrasts @ values["component_contrast"]
        sizes = np.exp(tastes.lognormal * (offsets + (factors**2).sum(axis=-1) / 2))
        sizes /= share @ sizes
        by_lift = -share[:, None] * sizes * by_location
        by_share = -np.where(tastes.lognormal, sizes, offsets) @ by_location
        by_share += [
            (part * standard.weights).sum() for part in np.split(by_nodes.weights, len(share), axis=-1)
        ]

        by_beta = np.zeros(len(values["beta"]))
        slope = link_slope(values["beta"][tastes.positions], tastes.random_signs)
        by_beta[tastes.positions] = by_location / slope - by_nodes.points.sum(axis=(0, 2))
        by_factors = (by_normal @ standard.points[:, None].mT).sum(axis=0)
        return self.base.through_shift(by_normal.sum(axis=1)) | {
            "beta": by_beta,
            "component_share": by_share,
            "component_contrast": self.mixture.contrasts.T @ (by_means + by_lift),
            "component_factor": by_factors + (tastes.lognormal * by_lift)[..., None] * factors,
        }
