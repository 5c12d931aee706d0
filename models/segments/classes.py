"""Everything that defines a latent class logit (Kamakura and Russell, 1989)."""

from functools import cached_property
from types import ModuleType

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import linalg

from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors, Values
from choicezoo.models.core.variables import Variable
from choicezoo.models.individual.likelihood import score_groups
from choicezoo.models.individual.people import People
from choicezoo.models.segments.segmented import Segmented, normalised, segment_at, segment_of

# The shares' prior counts as two people in each class.
CONCENTRATION = 2.0


class ClassSpecification(Segmented):
    """The arguments of `latent_class_logit`. Its `covariates` are those of membership.

    A covariate's effects add up to zero over the classes. They are `membership_contrast` in an orthonormal basis, so a
    normal prior on that treats all classes alike.
    """

    argument = "classes"
    share = "class_share"

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The (contrast, class) basis."""
        return linalg.helmert(self.segments)

    @property
    def people(self) -> "ClassPeople":
        return ClassPeople(self)

    @property
    def coords(self) -> Coords:
        return super().coords | ({"contrast": list(range(1, self.segments))} if self.covariates else {})

    @property
    def variables(self) -> dict[str, Variable]:
        return {
            "beta": Variable(("term",)),
            "class_beta": Variable(("segment", "term")),
            "class_share": Variable(("segment",), tuned=("Dirichlet",)),
            "membership_contrast": Variable(("covariate", "contrast")),
            "membership_effect": Variable(("covariate", "segment")),
        }

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """`beta` is the mean over the classes, at average covariates."""
        found = {"beta": (values["class_share"][..., None] * values["class_beta"]).sum(axis=-2)}
        if self.covariates:
            found["membership_effect"] = values["membership_contrast"] @ self.contrasts
        return found

    def membership_logits(
        self, values: Tensors, covariates: np.ndarray | None, math: ModuleType = np
    ) -> Tensor:
        """Return the (person, class) logits of people with these covariates, or one row for everyone."""
        logits = math.log(values["class_share"])[None]
        return (
            logits
            if covariates is None
            else logits + covariates @ values["membership_contrast"] @ self.contrasts
        )

    def class_priors(self, draw: Draw, covariates: np.ndarray | None) -> np.ndarray:
        """Return their probabilities, before any choice is seen."""
        return normalised(self.membership_logits(draw, covariates).T)[0].T

    def joint_logs(self, draw: Draw) -> np.ndarray:
        """Return the log probability of each (class, person) together with that person's answers."""
        packed = self.packed_under(draw)
        logs = [score_groups(packed, beta[None].copy())[0] for beta in draw["class_beta"]]
        return logs + np.log(self.class_priors(draw, self.covariate_values).T)

    def memberships(self, draw: Draw) -> np.ndarray:
        return normalised(self.joint_logs(draw))[0].T

    def permuted(self, draw: Draw, order: np.ndarray) -> Values:
        found = super().permuted(draw, order)
        if self.covariates:
            found["membership_contrast"] = (
                draw["membership_contrast"] @ self.contrasts[:, order] @ self.contrasts.T
            )
        return found

    def describe(self) -> dict[str, str]:
        text = super().describe()
        del text["Random coefficients"]
        return text | {"Population": f"{self.segments} latent classes"}

    def _default_priors(self) -> dict[str, TensorVariable]:
        sd = self._default_sd()
        dists = {
            "class_beta": pm.Normal.dist(0, np.tile(sd, (self.segments, 1))),
            "class_share": pm.Dirichlet.dist(np.full(self.segments, CONCENTRATION)),
        }
        if self.covariates:
            sizes = 1.5 / self.covariates.values.std(axis=0)
            dists["membership_contrast"] = pm.Normal.dist(0, np.tile(sizes[:, None], self.segments - 1))
        return dists


class ClassPeople(People):
    """Everyone has the coefficients of their class."""

    spec: ClassSpecification
    noise = 1

    def new(self, draw: Draw, z: np.ndarray, covariates: np.ndarray | None) -> np.ndarray:
        return draw["class_beta"][segment_of(self.spec.class_priors(draw, covariates), z[:, 0])]

    def fitted(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        memberships = self.spec.memberships(draw)
        return draw["class_beta"][segment_at(memberships, rng.random(len(memberships)))]

    def kinds(self, draw: Draw, *, fitted: bool) -> tuple[np.ndarray, np.ndarray]:
        spec = self.spec
        chances = spec.memberships(draw) if fitted else spec.class_priors(draw, spec.covariate_values)
        return draw["class_beta"], chances.mean(axis=0)
