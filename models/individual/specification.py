"""Everything that defines a model of individual choices, checked and ready for kernels."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.choices import Choices, ChoiceSets
from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, unknown
from choicezoo.data.files import fold
from choicezoo.data.labels import label_text
from choicezoo.data.tasks import with_flags
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors, math_of
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.offset import Rows, gathered, row_numbers, task_rows, units_of
from choicezoo.models.core.priors import Prior, Priors
from choicezoo.models.core.specification import Specification, refuse_partial_table
from choicezoo.models.core.variables import POSITIVE, Variable
from choicezoo.models.individual.events import Events, against_zero, joined
from choicezoo.models.individual.likelihood import Form
from choicezoo.models.individual.money import Money, require_varying
from choicezoo.models.individual.nested_kernel import PackedNests
from choicezoo.models.individual.packing import PackedTasks, Packing
from choicezoo.models.individual.people import NormalPeople, People
from choicezoo.models.individual.responses import RESPONSES, Marginal
from choicezoo.models.population.covariates import Covariates
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.rules.logit import LOGIT
from choicezoo.models.rules.nesting import Nesting, Nests, refuse_loose_options
from choicezoo.models.rules.rule import ChoiceRule

# The design's grid, in numbers: 4 GB.
LARGEST_GRID = 500_000_000


class ChoiceSpecification(Specification):
    """The arguments of `mnl` or `mixed_logit`.

    Attributes
    ----------
    x : ndarray
        The design as (task, alternative, term), with zeros for none and for what is not offered.
    chosen, weights : ndarray
        Each task's alternative, and how often it counts.
    packed : PackedTasks
        The same data for the kernels: a group per person, if people differ.
    response, events
        The form of an answer beyond one choice, and the logit choices that are then packed in the tasks' place.
    money, nesting
        What `wtp=` and `nests=` gave.
    """

    def __init__(
        self,
        factory: str,
        choices: Choices,
        formula: str,
        *,
        random: Iterable[str] | None = (),
        correlated: bool = True,
        signs: Mapping[str, str] | None = None,
        covariates: str | None = None,
        reference: object = None,
        priors: Priors | None = None,
        wtp: str | None = None,
        nests: Nests | None = None,
        logsum: object = "each",
        allocations: object = None,
    ) -> None:
        if not isinstance(choices, Choices):
            raise DataError(f"The first argument must be a cz.data.Choices, not a {type(choices).__name__}.")
        self.factory = factory
        self.choices = choices
        self.tasks = choices._tasks
        self.sets = choices._sets
        self.chosen = choices._chosen
        self.weights = choices._weights
        self.response = RESPONSES[choices._format] if choices._format else None
        self.nesting = None if nests is None else Nesting(self.sets, nests, logsum, allocations)
        if nests is None:
            refuse_loose_options(logsum, allocations)
        if self.response and self.nesting:
            raise DataError(f"nests= takes plain choices, and these are {self.response.words}.")
        if self.response and (self.weights != 1).any():
            raise DataError("weight= does not combine with would_buy=.")
        if wtp is not None:
            require_varying(self.sets, wtp)
        self.design = self._design(formula, reference)
        self.money = None if wtp is None else Money(self.design, wtp)
        self.terms = self.design.terms
        self.x = self.matrix(self.sets)
        self.tastes = Tastes.read(self.design, self.terms if random is None else random, signs, correlated)
        if self.money:
            if self.tastes.signs[self.money.place] > 0:
                raise DataError(f"Under wtp=, {wtp!r} always lowers utility. Take it out of signs=.")
            self.tastes = replace(self.tastes, signs=np.where(self.money.is_price, 1.0, self.tastes.signs))
        self.tastes.require_people(len(self.tasks.people))
        if covariates is not None and not self.people_differ:
            raise DataError(
                "covariates= shift random coefficients, and there are none. Name some in random=."
            )
        person = self.tasks.person[self.sets.task_of_row]
        self.covariates = (
            None if covariates is None else Covariates(covariates, self.tasks, self.sets.rows, person)
        )
        self.events = self._events()
        self.packing, self.packed = self.pack(by_person=self.people_differ)
        self.priors = replace_priors(self, self._default_priors(), priors)

    @property
    def is_plain_logit(self) -> bool:
        """Whether everyone's shares are the logit of the design times `beta`."""
        return not (self.nesting or self.money or self.people_differ) and self.rule({}) is LOGIT

    @property
    def people_differ(self) -> bool:
        """Whether people have coefficients of their own."""
        return bool(len(self.tastes))

    @property
    def people(self) -> People:
        """What gives people's coefficients under a draw."""
        return NormalPeople(self)

    def pack(self, *, by_person: bool) -> tuple[Packing, PackedTasks]:
        """Pack the tasks, or their events."""
        events = self.events
        starts = self.tasks.starts if by_person else None
        if events is None:
            packing = Packing(self.sets.offered, self.chosen, starts)
            return packing, packing.pack(self.x, self.weights)
        packing = Packing(
            events.offered, events.chosen, None if starts is None else events.task.searchsorted(starts)
        )
        return packing, packing.pack(events.lay_out(self.x), np.ones(len(events.task)))

    def packed_with(self, offset: np.ndarray) -> PackedTasks:
        """Return the packed tasks with a (task, alternative) offset."""
        return self.packed._replace(
            offset=self.packing.offset(self.events.lay_out(offset) if self.events else offset)
        )

    def form(self, values: Draw, packing: Packing | None = None) -> Form:
        """Return the kernels' form, under these values of any nests' variables."""
        form = Form(self.tastes.signs, self.money.place if self.money else -1)
        if not (nesting := self.nesting):
            return form
        fixed = (
            (packing or self.packing).alternatives,
            self.chosen.astype(np.int64),
            nesting.first,
            nesting.nest,
        )
        return form._replace(
            nests=PackedNests(*fixed, nesting.log_allocations(values), nesting.logsums(values))
        )

    def rule(self, draw: Draw) -> ChoiceRule:
        return self.response.rule if self.response else super().rule(draw)

    def rules(self, sets: ChoiceSets, like: Mapping[str, str]) -> Callable[[Draw], ChoiceRule]:
        """Return what gives the rule of any tasks, whose alternatives may be other than the fitted ones."""
        return self.nesting.rules(sets, like) if self.nesting else self.rule

    def with_scale(self, values: Tensors) -> Tensors:
        """Under `wtp=`, put the mean scale into `beta` at the place of price, so that it has every term."""
        if not self.money:
            return values
        return {**values, "beta": self.money.joined(values["beta"], values["scale"], math_of(values["beta"]))}

    def with_scale_prior(self, priors: Mapping[str, Prior]) -> Mapping[str, Prior]:
        """Do the same for the priors. A half-normal is a normal that has a sign."""
        if not self.money:
            return priors
        parts = tuple(map(self.money.joined, priors["beta"].broadcast(), priors["scale"].broadcast()))
        return {**priors, "beta": replace(priors["beta"], parameters=parts, shape=(len(self.terms),))}

    def utility_prior(self) -> list[np.ndarray]:
        """Return the mean and sd of a normal prior on the coefficients of utility, under which a start is found."""
        if self.money or "beta" not in self.priors:
            return [np.zeros(len(self.terms)), self._default_sd()]
        return self.priors["beta"].broadcast()

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        found = super().derived(values)
        return found | self.nesting.derived(values, math_of(*values.values())) if self.nesting else found

    @property
    def has_item_constants(self) -> bool:
        """Whether the formula tells the alternatives apart by their labels."""
        return fold(str(self.tasks.columns["option"])) in map(fold, self.design.levels)

    @property
    def depth(self) -> np.ndarray:
        """How many alternatives have a code above 0 in each task."""
        return (self.choices._response > 0).sum(axis=1)

    @property
    def outcomes(self) -> np.ndarray:
        """What the likelihood is of, which models must share to be compared."""
        return np.array([self.chosen, self.weights, *self.choices._response.T])

    @property
    def unrestricted(self) -> np.ndarray:
        return super().unrestricted & (self.money is None)

    def matrix(self, sets: ChoiceSets, like: Mapping[str, str] | None = None) -> np.ndarray:
        """Code any tasks as (task, alternative, term)."""
        if (size := sets.offered.size * len(self.terms)) > LARGEST_GRID:
            raise DataError(
                f"{len(sets):,} tasks by {len(sets.alternatives):,} alternatives by {len(self.terms)} terms need "
                f"{size * 8e-9:,.0f} GB. Number the alternatives from 1 within each task, or use cz.data.Cells."
            )
        return sets.grid(self.design.matrix(sets.rows, like=like))

    @property
    def closed(self) -> np.ndarray:
        """What closes the alternatives that are not offered, when it is added to (task, alternative) utilities."""
        return np.where(self.sets.offered, 0, -np.inf)

    def counts_of(self, chosen: np.ndarray) -> np.ndarray:
        """Return the weight with which each (task, alternative) won, given each task's choice."""
        return self.weights[:, None] * (chosen[:, None] == np.arange(self.x.shape[1]))

    @property
    def covariate_values(self) -> np.ndarray | None:
        """The fitted people's covariates, if there are any."""
        return self.covariates.values if self.covariates else None

    @property
    def coords(self) -> Coords:
        coords: Coords = {"task": np.arange(len(self.tasks)), "alternative": self.sets.alternatives}
        coords |= self.tastes.coords(self.terms)
        if self.money:
            coords |= {"term": [self.terms[k] for k in self.money.others], "design_term": self.terms}
        if self.nesting:
            coords |= self.nesting.coords
        if self.people_differ:
            coords["person"] = self.tasks.people
        if self.covariates:
            coords["covariate"] = self.covariates.terms
        return coords

    @property
    def variables(self) -> dict[str, Variable]:
        found = self.tastes.variables() | (self.nesting.variables if self.nesting else {})
        if self.money:
            found["beta"] = Variable(("term",), signs=self.tastes.signs[self.money.others])
            found["scale"] = Variable(support=POSITIVE, tuned=("HalfNormal",))
        return found | {
            "covariate_effect": Variable(("covariate", "random_term")),
            "normal_taste": Variable(("person", "random_term"), level="unit"),
            "taste": Variable(("person", "random_term"), level="unit", thinned=True),
        }

    def with_outcomes(self, frame: pd.DataFrame, observed: Draw) -> pd.DataFrame:
        tasks = self.tasks
        if self.response:
            for column, grid in self.choices._answers(observed["response"]).items():
                frame = with_flags(tasks, frame, column, grid[tasks.task_of_row, tasks.option_of_row])
            if (anchors := self.choices._anchors) is not None:
                grid = np.full(tasks.offered.shape, np.nan)
                grid[anchors[0], anchors[1]] = observed["anchor"]
                answers = grid[tasks.task_of_row, tasks.option_of_row]
                frame = with_flags(tasks, frame, self.choices._columns["anchor"], answers)
            return frame
        return self.choices._with_chosen(frame, observed["choice"])

    @property
    def units(self) -> np.ndarray:
        return units_of(self.x)

    def rows(self) -> Rows:
        return task_rows(self.tasks)

    def lay_out(self, by_row: Tensor) -> Tensor:
        return gathered(by_row, self.sets.arrange(row_numbers(self.tasks), -1))

    def packed_under(self, draw: Draw) -> PackedTasks:
        """Return the packed tasks, with any offset."""
        if not self.offset:
            return self.packed
        return self.packed_with(self.lay_out(self.offset(draw)))

    def require_replicable(self) -> None:
        if (self.weights != 1).any():
            raise refuse_partial_table("weight")
        if isinstance(self.response, Marginal):
            raise DataError(
                'method="marginal" allows one item as both best and worst, which no table can hold.'
            )

    def describe(self) -> dict[str, str]:
        """Put the model in words."""
        text = {"Model": self.factory, "Data": repr(self.choices), "Formula": self.design.formula}
        text |= {"Answers": self.response.words} if self.response else {}
        text |= self.tastes.describe(self.terms)
        text |= self.nesting.describe() if self.nesting else {}
        if self.money:
            name = self.money.name
            text["In money"] = f"utility is scale * (x @ beta - {name}). The taste for {name} is the scale."
            text["Fixed signs"] = text["Fixed signs"].replace(f"{name} positive", "scale positive")
        return text | ({"Covariates": few(self.covariates.terms, 20)} if self.covariates else {})

    def _events(self) -> Events | None:
        if not self.response:
            return None
        parts = self.response.events(self.choices._response, self.sets.offered)
        return joined(
            parts if self.choices._anchors is None else [*parts, against_zero(*self.choices._anchors)]
        )

    def _design(self, formula: str, reference: object) -> Design:
        sets = self.sets
        has_none = sets.none is not None or self.choices._anchors is not None
        if reference is not None and has_none:
            raise DataError("The none option, or the anchor, is the reference. Leave reference= out.")
        if reference is not None and label_text(reference) not in sets.alternatives:
            raise unknown("alternative", reference, sets.alternatives)
        factors = {self.choices._columns["alternative"]: None if reference is None else label_text(reference)}
        return Design(formula, sets.rows, factors=factors, choice_sets=None if has_none else sets.task_of_row)

    def _taste_priors(self) -> dict[str, TensorVariable]:
        """Scale the priors to the differences within tasks, which are all that a choice can show."""
        offered = self.sets.offered
        x = self.x
        if self.sets.none is not None:
            return taste_priors(x[:, :-1][offered[:, :-1]], self.design.is_constant, self.tastes)
        if self.choices._anchors is None:
            x = x - x.sum(axis=1, keepdims=True) / offered.sum(axis=1)[:, None, None]
        return taste_priors(x[offered], self.design.is_constant, self.tastes)

    def _default_priors(self) -> dict[str, TensorVariable]:
        dists = self._taste_priors()
        if money := self.money:
            sd = self._default_sd()
            dists["scale"] = pm.HalfNormal.dist(sd[money.place])
            usual_scale = sd[money.place] / 5  # at which a typical change in price moves utility by 1
            dists["beta"] = pm.Normal.dist(0, sd[money.others] / usual_scale)
            if len(self.tastes):
                dists["taste_sd"] = pm.HalfNormal.dist(
                    self._spreads(dists) / np.where(self.tastes.lognormal, 1, usual_scale)
                )
        if self.covariates and len(self.tastes):
            effects = self._spreads(dists) / self.covariates.values.std(axis=0)[:, None]
            dists["covariate_effect"] = pm.Normal.dist(0, effects)
        return dists | (self.nesting.priors() if self.nesting else {})

    def _default_sd(self) -> np.ndarray:
        return Prior.read("beta", self._taste_priors()["beta"], (len(self.terms),)).broadcast()[1]

    def _spreads(self, dists: Mapping[str, TensorVariable]) -> np.ndarray:
        return Prior.read("taste_sd", dists["taste_sd"], (len(self.tastes),)).parameters[-1]
