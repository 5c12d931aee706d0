"""Everything that defines a model of menu choices, checked and ready for kernels."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.menus import Menus
from choicezoo.data.rank import require_full_rank
from choicezoo.data.resolved import resolve
from choicezoo.data.tasks import Tasks, with_flags
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.offset import Rows, gathered, row_numbers, task_rows, units_of
from choicezoo.models.core.priors import Priors
from choicezoo.models.core.specification import Specification
from choicezoo.models.core.variables import POSITIVE, Variable
from choicezoo.models.distributions.covariances import LKJ, InverseWishartCorr
from choicezoo.models.menu.autologistic import needs_exchange
from choicezoo.models.menu.cross_prices import CrossPrices
from choicezoo.models.menu.limits import require_exchangeable
from choicezoo.models.menu.pairs import CLASSES, PairGroups, Pairs, class_means
from choicezoo.models.menu.perfect import METHODS
from choicezoo.models.population.tastes import Tastes


class MenuSpecification(Specification):
    """The arguments of a factory for menus, which `menu_choice` describes.

    Attributes
    ----------
    x : ndarray
        The design as (task, item, term), with zeros for what is not offered.
    baskets : ndarray
        What was chosen, as zeros and ones by (task, item).
    exchange : bool
        Whether the normalising constants are avoided.
    """

    def __init__(
        self,
        factory: str,
        menus: Menus,
        formula: str,
        *,
        random: Iterable[str] | None,
        correlated: bool,
        priors: Priors | None,
        signs: Mapping[str, str] | None = None,
        interactions: str = "none",
        groups: PairGroups | None = None,
        rules: Mapping[str, str] | None = None,
        other_pairs: str = "free",
        likelihood: str = "auto",
        perfect_sampler: str = "tree",
        cross_prices: tuple[str, Iterable[tuple[object, object]] | None, bool | None] | None = None,
    ) -> None:
        if not isinstance(menus, Menus):
            raise DataError(f"The first argument must be a cz.data.Menus, not a {type(menus).__name__}.")
        require_one_of("form of interactions", interactions, ["heterogeneous", "homogeneous", "none"])
        require_one_of("perfect sampler", perfect_sampler, METHODS)
        names_pairs = groups is not None or other_pairs != "free"
        if (names_pairs and interactions == "none") or (rules and interactions != "heterogeneous"):
            raise DataError(
                'groups= needs interactions, as does other_pairs=, and rules= needs interactions="heterogeneous".'
            )
        self.factory = factory
        self.menus = menus
        self.interactions = interactions
        self.perfect_sampler = perfect_sampler
        self.tasks = menus._tasks
        self.items = menus.items
        self.baskets = menus._chosen.astype(float)
        if len(self.items) < 2:
            raise DataError("A menu needs at least two items.")
        self.pairs = Pairs(self.items, groups, rules, other_pairs)
        interacting = 0 if interactions == "none" else self.pairs.largest_component
        by_exchange = needs_exchange(likelihood, interacting) and interacting > 0
        self.likelihood = resolve("likelihood", "exchange" if by_exchange else "exact")
        self.exchange = self.likelihood == "exchange"
        self.design = Design(formula, self.tasks.table, factors={str(self.tasks.columns["option"]): None})
        self.cross = cross_prices and CrossPrices(self.tasks, *cross_prices)
        self.terms = self.design.terms + (self.cross.terms if self.cross else [])
        self.x = self.matrix(self.tasks)
        if self.cross:
            require_full_rank(self.x[self.tasks.offered], self.terms, None)
        self.tastes = self._tastes(random, signs, correlated)
        self.priors = replace_priors(self, self._default_priors(), priors)

    @property
    def is_probit(self) -> bool:
        """Whether the errors are correlated normals."""
        return self.factory == "menu_probit"

    @property
    def has_no_gradient(self) -> bool:
        """Whether the likelihood has no gradient, and too many parameters to learn an approximate one."""
        return self.exchange and self.interactions == "heterogeneous"

    def require_feasible(self, to_converge: bool) -> None:
        if self.exchange:
            size = self.menus, self.pairs, len(self.terms), len(self.tastes)
            require_exchangeable(*size, is_personal=self.has_no_gradient, to_converge=to_converge)

    def matrix(self, tasks: Tasks) -> np.ndarray:
        """Code any tasks as (task, item, term)."""
        x = tasks.grid(self.design.matrix(tasks.table))
        return np.concatenate([x, self.cross.matrix(tasks)], axis=-1) if self.cross else x

    @property
    def coords(self) -> Coords:
        coords: Coords = {
            "person": self.tasks.people,
            "task": np.arange(len(self.tasks)),
            "item": self.items,
        }
        coords |= self.tastes.coords(self.terms)
        if self.interactions != "none":
            coords |= {"pair": self.pairs.labels, "pair_group": self.pairs.groups}
        if self.interactions == "heterogeneous":
            names = [
                f"{self.pairs.groups[group]}: {CLASSES[kind]}"
                for group, kind in np.argwhere(self.pairs.allowed)
            ]
            coords |= {"signed_class": list(CLASSES[::2]), "group_class": names}
        if self.is_probit:
            coords["item_2"] = self.items
        return coords

    @property
    def variables(self) -> dict[str, Variable]:
        return self.tastes.variables(correlations=("LKJ", "InverseWishartCorr")) | {
            "error_corr": Variable(("item", "item_2"), tuned=("LKJ",)),
            "group_interaction": Variable(("pair_group",)),
            "class_mean": Variable(("signed_class",), signs=np.array([-1.0, 1.0])),
            "class_location": Variable(("pair_group",)),
            "class_scale": Variable(support=POSITIVE, tuned=("LogNormal",)),
            "class_probability": Variable(("group_class",)),
            "interaction": Variable(("pair",)),
            "normal_taste": Variable(("person", "random_term"), level="unit"),
            "taste": Variable(("person", "random_term"), level="unit", thinned=True),
            "person_interaction": Variable(("person", "pair"), level="unit", thinned=True),
            "latent_utility": Variable(("task", "item"), level="unit"),
        }

    def with_outcomes(self, frame: pd.DataFrame, observed: Draw) -> pd.DataFrame:
        is_taken = observed["basket"][self.tasks.task_of_row, self.tasks.option_of_row]
        return with_flags(self.tasks, frame, str(self.menus._columns["chosen"]), is_taken)

    @property
    def units(self) -> np.ndarray:
        return units_of(self.x)

    def rows(self) -> Rows:
        return task_rows(self.tasks)

    def lay_out(self, by_row: Tensor) -> Tensor:
        return gathered(by_row, row_numbers(self.tasks))

    def offset_of(self, tasks: Tasks) -> Callable[[Draw], np.ndarray | float]:
        """Return what gives any offset of these menus, by (task, item)."""
        if not self.offset:
            return lambda draw: 0.0
        values, rows = self.offset.on(tasks.all_rows), row_numbers(tasks)
        return lambda draw: gathered(values(draw), rows)

    def class_probabilities(self, values: Tensors) -> Tensor:
        """Return (..., group, class) probabilities from NumPy draws or PyTensor variables."""
        return self.pairs.probabilities(values["class_location"], values.get("class_scale", np.array(1.0)))

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Work out the variables that restate the free ones, from NumPy draws or PyTensor variables."""
        derived = self.tastes.derived(values)
        if self.interactions == "homogeneous":
            derived["interaction"] = values["group_interaction"][..., self.pairs.group]
        if self.interactions == "heterogeneous":
            weights = self.class_probabilities(values)
            derived["class_probability"] = weights[..., *np.nonzero(self.pairs.allowed)]
            derived["interaction"] = (weights * class_means(values["class_mean"])[..., None, :]).sum(axis=-1)[
                ..., self.pairs.group
            ]
        return derived

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        text = {"Model": self.factory, "Data": repr(self.menus), "Formula": self.design.formula}
        text |= self.tastes.describe(self.terms) | {"Interactions": self.interactions}
        if self.interactions != "none":
            text["Groups of pairs"] = (
                "each pair its own" if self.pairs.groups is self.pairs.labels else few(self.pairs.groups, 20)
            )
            text["Likelihood"] = "by the exchange move" if self.exchange else "summed over all baskets"
            if not self.pairs.linked.all():
                text["Other pairs"] = (
                    f"held at zero, so at most {self.pairs.largest_component} items interact"
                )
        return text

    def _tastes(
        self, random: Iterable[str] | None, signs: Mapping[str, str] | None, correlated: bool
    ) -> Tastes:
        own = Tastes.read(self.design, self.design.terms if random is None else random, signs, correlated)
        effects = np.arange(len(self.design.terms), len(self.terms))
        is_personal = self.cross and self.cross.is_personal(everything_varies=random is None)
        positions = np.append(own.positions, effects) if is_personal else own.positions
        tastes = Tastes(positions, np.pad(own.signs, (0, len(effects))), correlated and len(positions) > 1)
        tastes.require_people(len(self.tasks.people))
        return tastes

    def _default_priors(self) -> dict[str, TensorVariable]:
        constant = np.pad(self.design.is_constant, (0, len(self.terms) - len(self.design.terms)))
        dists = taste_priors(self.x[self.tasks.offered], constant, self.tastes)
        if self.tastes.correlated:  # items' constants are many, and share a person's general appetite
            dists["taste_corr"] = InverseWishartCorr.dist(len(self.tastes), len(self.tastes) + 3)
        if self.is_probit:
            dists["error_corr"] = LKJ.dist(len(self.items), 2)
        if self.interactions == "homogeneous":
            dists["group_interaction"] = pm.Normal.dist(0, 2.5)
        if self.interactions == "heterogeneous":
            free = self.pairs.rule == 0
            dists["class_mean"] = pm.Normal.dist([-4, 4], 2.5)
            dists["class_location"] = pm.Normal.dist(0.5 * free, 1 - 0.5 * free)
            if free.any():
                dists["class_scale"] = pm.LogNormal.dist(-1, 0.5)
        return dists
