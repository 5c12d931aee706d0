"""A mixture of normals as the population of `mixed_logit` (Rossi, Allenby and McCulloch, 2005, section 5.5).

normal_taste[i] ~ Normal(component_mean[k] + w[i] @ covariate_effect, component_cov[k]),  k ~ component_share
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors, math_of
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import Variable
from choicezoo.models.distributions.covariances import InverseWishart, split_covariance
from choicezoo.models.individual.people import Normal, NormalPeople
from choicezoo.models.population.link import inverse_link, link
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.segments.segmented import Segmented, normalised, segment_of

# As in bayesm, the shares' prior counts as five people in each component, which so seldom empties.
CONCENTRATION = 5.0
# Degrees of freedom beyond the number of tastes. Fewer would let an empty log-normal component run off with the mean.
FIRMNESS = 8
COMPONENT_VARIABLES = {
    "component_share": Variable(("segment",), tuned=("Dirichlet",)),
    "component_mean": Variable(("segment", "random_term")),
    "component_sd": Variable(("segment", "random_term")),
    "component_cov": Variable(("segment", "random_term", "random_term_2"), tuned=("InverseWishart",)),
}


class MixtureSpecification(Segmented):
    """The arguments of `mixed_logit` with several components."""

    argument = "components"
    share = "component_share"

    def __init__(self, choices: Choices, formula: str, components: int, **options: Any) -> None:
        if options["nests"] is not None:
            raise DataError("components= does not combine with nests=.")
        refuse_other_spreads(options["correlated"], options["priors"])
        super().__init__("mixed_logit", choices, formula, components, **options)

    @property
    def people(self) -> "MixedPeople":
        return MixedPeople(self)

    @property
    def coords(self) -> Coords:
        fixed = [self.terms[k] for k in self.tastes.fixed]
        return super().coords | ({"fixed_term": fixed} if fixed else {})

    @property
    def variables(self) -> dict[str, Variable]:
        fixed = Variable(("fixed_term",), signs=self.tastes.signs[self.tastes.fixed])
        return super().variables | {"fixed_beta": fixed} | COMPONENT_VARIABLES

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Describe the whole population: its mean coefficients, and its covariance on the normal scale."""
        tastes = self.tastes
        share, mean, cov = (values[f"component_{name}"] for name in ("share", "mean", "cov"))
        math = math_of(mean)
        sd, _ = split_covariance(cov)
        beta = (share[..., None] * link(mean + tastes.lognormal * sd**2 / 2, tastes.random_signs, math)).sum(
            axis=-2
        )
        if len(tastes.fixed):
            order = np.argsort(np.concatenate([tastes.positions, tastes.fixed]))
            beta = math.concatenate([beta, values["fixed_beta"]], axis=-1)[..., order]
        overall = overall_covariance(share, mean, cov)
        means = self.money.split(beta) if self.money else {"beta": beta}
        return {**means, **tastes.derived({"taste_cov": overall}), "component_sd": sd}

    def memberships(self, draw: Draw) -> np.ndarray:
        normal = inverse_link(draw["taste"], self.tastes.random_signs)
        return memberships_of(normal, self.people.normals(draw, self.covariate_values))

    def describe(self) -> dict[str, str]:
        return super().describe() | {"Population": f"a mixture of {self.segments} normals"}

    def _default_priors(self) -> dict[str, TensorVariable]:
        tastes = self.tastes
        if not len(tastes):
            raise DataError(
                "components= mixes random coefficients, and there are none. Name some in random=."
            )
        single = super()._default_priors()
        sd = Prior.read("beta", single["beta"], (len(self.terms) - bool(self.money),)).broadcast()[1]
        if self.money:
            sd = self.money.joined(sd, self._default_sd()[self.money.place, ...])
        own = np.tile(sd[tastes.positions], (self.segments, 1))
        dists = component_priors(self.segments, tastes, self._spreads(single)) | {
            "component_mean": pm.Normal.dist(
                tastes.lognormal * np.log(own / 5), np.where(tastes.lognormal, 1.5, own)
            ),
        }
        dists |= {"fixed_beta": pm.Normal.dist(0, sd[tastes.fixed])} if len(tastes.fixed) else {}
        return dists | {name: dist for name, dist in single.items() if name == "covariate_effect"}


def refuse_other_spreads(correlated: bool, priors: object) -> None:
    """Refuse the options that describe the covariance of a single normal."""
    if not correlated:
        raise DataError("components= does not combine with correlated=False. Each has a full covariance.")
    if isinstance(priors, Mapping) and "taste_cov" in priors:
        raise DataError("With components=, give a prior to component_cov in place of taste_cov.")


def component_priors(components: int, tastes: Tastes, taste_spreads: np.ndarray) -> dict[str, TensorVariable]:
    """Return the priors of the shares and the covariances, given the scales of a single normal's spreads."""
    spread = np.where(tastes.lognormal, 0.7, taste_spreads / 4)
    return {
        "component_share": pm.Dirichlet.dist(np.full(components, CONCENTRATION)),
        "component_cov": InverseWishart.dist(len(tastes) + FIRMNESS, (FIRMNESS - 1) * np.diag(spread**2)),
    }


def overall_covariance(share: Tensor, mean: Tensor, cov: Tensor) -> Tensor:
    """Return the covariance of a mixture."""
    apart = mean - (share[..., None] * mean).sum(axis=-2, keepdims=True)
    return (share[..., None, None] * (cov + apart[..., :, None] * apart[..., None, :])).sum(axis=-3)


class MixedPeople(NormalPeople):
    """A new person's last standard normal number picks their component."""

    def __init__(self, spec: MixtureSpecification) -> None:
        super().__init__(spec)
        self.noise += 1

    def normals(self, draw: Draw, covariates: np.ndarray | None) -> list[Normal]:
        shift = np.zeros((1, 1)) if covariates is None else covariates @ draw["covariate_effect"]
        parts = zip(
            draw["component_share"], draw["component_mean"], np.linalg.cholesky(draw["component_cov"])
        )
        return [Normal(share, mean + shift, factor) for share, mean, factor in parts]

    def _normal_values(self, normals: list[Normal], z: np.ndarray) -> np.ndarray:
        member = segment_of(np.array([normal.share for normal in normals]), z[:, -1])
        each = np.array([normal.means + z[:, :-1] @ normal.factor.T for normal in normals])
        return each[member, np.arange(len(z))]


def memberships_of(normal: np.ndarray, components: list[Normal]) -> np.ndarray:
    """Return (person, component) probabilities, given people's normal values."""
    logs = []
    for share, means, factor in components:
        z = (normal - means) @ np.linalg.inv(factor).T
        logs.append(np.log(share) - np.log(factor.diagonal()).sum() - np.einsum("id,id->i", z, z) / 2)
    return normalised(np.array(logs))[0].T


def add_mixed_tastes(spec: Specification, values: Tensors, covariates: np.ndarray | None) -> TensorVariable:
    """Add everyone's random coefficients, with their components summed out."""
    tastes = spec.tastes
    dims = spec.dims["taste"]
    mean = values["component_mean"]
    if covariates is not None:
        mean = mean + (covariates @ values["covariate_effect"])[:, None]
    components = pm.MvNormal.dist(mean, values["component_cov"])
    if not tastes.lognormal.any():
        return pm.Mixture("taste", values["component_share"], components, dims=dims)
    normal = pm.Mixture("normal_taste", values["component_share"], components, dims=dims)
    return pm.Deterministic("taste", link(normal, tastes.random_signs, pt), dims=dims)
