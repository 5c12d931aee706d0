"""A model of menus whose posterior is approximated through the pseudo-likelihood, and its shrinkage prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError
from choicezoo.data.menus import Menus
from choicezoo.models.core.arrays import Tensor, Tensors
from choicezoo.models.core.dependence import can_change, parameters
from choicezoo.models.core.variables import POSITIVE, Variable
from choicezoo.models.menu.limits import require_pseudo_items, require_pseudo_tastes
from choicezoo.models.menu.specification import MenuSpecification

# Of the Student t prior on the interactions. Its tails leave strong pairs alone.
DEGREES = 3
TYPICAL_SCALE = 0.25


class PseudoSpecification(MenuSpecification):
    """The arguments of ``menu_choice(likelihood="pseudo")``.

    The model is the usual one with homogeneous interactions. What differs is its route, and its default prior.

    Attributes
    ----------
    shrinks : bool
        Whether the interactions have the shrinkage prior, and not one that the user gave.
    """

    approximation = (
        "the draws come from a pseudo-posterior with its mode and curvature corrected, "
        "and not from the exact posterior."
    )

    def __init__(self, factory: str, menus: Menus, formula: str, **options: Any) -> None:
        if options["interactions"] != "homogeneous":
            raise DataError(
                f'likelihood="pseudo" cannot fit interactions={options["interactions"]!r}. '
                'Use interactions="homogeneous" with it, or leave likelihood= out.'
            )
        if options["signs"]:
            raise DataError('likelihood="pseudo" cannot fix signs. Leave signs= out.')
        if isinstance(menus, Menus):
            require_pseudo_items(menus)
        priors = options["priors"]
        self.shrinks = not (isinstance(priors, Mapping) and "group_interaction" in priors)
        options["likelihood"] = "auto"  # for the model's own density
        super().__init__(factory, menus, formula, **options)

    @property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {"interaction_scale": Variable(support=POSITIVE, tuned=("LogNormal",))}

    def require_feasible(self, to_converge: bool) -> None:
        require_pseudo_tastes(self.menus, self.pairs, len(self.terms), len(self.tastes))

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        # A graph gets its shrunken interactions after its priors, from `add_shrunken_interactions`.
        return super().derived(values) if "group_interaction" in values else self.tastes.derived(values)

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        text = super().describe() | {"Likelihood": "approximate: the corrected pseudo-likelihood"}
        if self.shrinks:
            text["Prior of the interactions"] = f"StudentT({DEGREES}, 0, interaction_scale)"
        return text

    def _default_priors(self) -> dict[str, TensorVariable]:
        dists = super()._default_priors()
        if self.shrinks:
            del dists["group_interaction"]
            dists["interaction_scale"] = pm.LogNormal.dist(np.log(TYPICAL_SCALE), 1)
        return dists


def add_shrunken_interactions(spec: MenuSpecification, scale: TensorVariable) -> TensorVariable:
    """Add the groups' interactions under the shrinkage prior, and return those of the pairs."""
    by_group = pm.StudentT("group_interaction", nu=DEGREES, sigma=scale, dims="pair_group")
    return pm.Deterministic("interaction", by_group[spec.pairs.group], dims="pair")


def require_constants(model: pm.Model, spec: MenuSpecification) -> None:
    """Refuse an offset or a hyperprior. The correction of the mode and curvature is made once, for one posterior."""
    if spec.offset or any(can_change(model, parameters(prior.dist)) for prior in spec.priors.values()):
        raise DataError(
            'likelihood="pseudo" takes no offset=, and no priors whose parameters are variables. '
            "Put the term in the formula, or leave likelihood= out."
        )
