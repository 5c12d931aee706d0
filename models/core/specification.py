"""What every family's specification offers to samplers and analysis, which never read the PyMC graph."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.offset import Offset, Rows
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.variables import Variable
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.rules.logit import LOGIT
from choicezoo.models.rules.rule import ChoiceRule


class Specification(ABC):
    """A factory's arguments, checked and turned into arrays.

    Attributes
    ----------
    factory
        The factory's name.
    design
        The coding of the formula.
    terms
        The labels of `beta`.
    tastes
        Which coefficients vary across people, and how.
    priors
        The prior of each free variable of the population, in the model's order.
    thinned_group
        The group of a fit that holds the thinned draws of units.
    approximation
        If the model's route does not draw from its posterior, a sentence that says so.
    offset
        Any term of the user's own in utility.
    potentials
        The names of any `pm.Potential`s that the factory adds, and that its route counts.
    """

    factory: str
    design: Design
    terms: list[str]
    tastes: Tastes
    priors: dict[str, Prior]
    thinned_group = "people"
    approximation: str | None = None
    offset: Offset | None = None
    potentials: tuple[str, ...] = ()

    @property
    @abstractmethod
    def variables(self) -> dict[str, Variable]:
        """Every variable that such a model can have, but the observed ones."""

    @property
    @abstractmethod
    def coords(self) -> Coords:
        """The labels of every dimension."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """Put the model in words."""

    @abstractmethod
    def with_outcomes(self, frame: pd.DataFrame, observed: Draw) -> pd.DataFrame:
        """Write other values of the observed variables into a copy of the data's table."""

    def other_outcomes(self, observed: Draw) -> dict[str, object]:
        """Do the same for any further arguments that hold data, and return them by name."""
        return {}

    def rows(self) -> Rows:
        """Describe the table whose rows an offset follows."""
        raise DataError(f"{self.factory} takes no offset=.")

    def lay_out(self, by_row: Tensor) -> Tensor:
        """Arrange NumPy or PyTensor values for those rows as the family's utilities are."""
        return by_row

    @property
    def units(self) -> np.ndarray:
        """For each term, a coefficient that moves utility by about 1."""
        return np.ones(len(self.terms))

    @property
    def unrestricted(self) -> np.ndarray:
        """Whether each coefficient may take any value."""
        return self.tastes.signs == 0

    @property
    def can_absorb(self) -> bool:
        """Whether the model has a free shock for each row."""
        return False

    def utility_change(self, change: Tensor, shift: Tensor) -> Tensor:
        """For such a model, add the effect of a `shift` of `beta` to a `change` in the offset."""
        raise NotImplementedError

    def absorbed(self, values: Tensors, change: Tensor) -> dict[str, Tensor]:
        """For such a model, return the shocks that undo a `change` in utility."""
        raise NotImplementedError

    @property
    def pins_utility(self) -> bool:
        """Whether the data leave so little doubt about utilities that an offset can move only if shocks absorb it."""
        return False

    def require_replicable(self) -> None:  # noqa: B027 (most models have nothing to refuse)
        """Refuse a model whose prior predictive draws do not make a table with that model's density."""

    def require_feasible(self, to_converge: bool) -> None:  # noqa: B027 (nor here)
        """Refuse a model that is too large for its route to sample, or to sample until it has converged."""

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        """Work out the variables that restate the free ones."""
        return self.tastes.derived(values)

    def rule(self, draw: Draw) -> ChoiceRule:
        """Return the choice rule under one posterior draw."""
        return LOGIT

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Each variable's dimensions."""
        return {name: variable.dims for name, variable in self.variables.items()}

    @property
    def needed(self) -> list[str]:
        """The variables on which predictions can depend: the factory's, and those of any offset."""
        return [*self.variables, *(self.offset.sources if self.offset else ())]

    @property
    def thinned_variables(self) -> list[str]:
        """The variables of units that prediction needs."""
        return [name for name, variable in self.variables.items() if variable.thinned]


def refuse_partial_table(option: str) -> DataError:
    """Build the refusal to simulate a table that the model describes only in part."""
    return DataError(f"A model with {option}= does not describe its whole table. Leave that out.")
