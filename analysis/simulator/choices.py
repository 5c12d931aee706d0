"""The simulator of a model of individual choices."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from choicezoo.analysis.individual.family import ChoiceAnalysis
from choicezoo.analysis.individual.offers import NEW_PEOPLE, Offers
from choicezoo.analysis.individual.weighting import Weighting
from choicezoo.analysis.simulator.attributes import Attributes, Offered, Start
from choicezoo.analysis.simulator.market import Market, Options, Reader
from choicezoo.analysis.simulator.packing import Arrays, most_seats
from choicezoo.analysis.simulator.respondents import Groups, Seats
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.arrays import Draw
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.nodes import sobol_points
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import Segmented, segment_at


class ChoiceMarket(Market):
    """The buyers are the fitted people, new ones, the classes, or one person who stands for everyone.

    A buyer's group tells their segments, and then any class or component.
    """

    def __init__(self, spec: ChoiceSpecification, options: Options) -> None:
        self.spec = spec
        require_one_of("kind of people", options.people or "known", ["known", "new"])
        self._are_known = spec.people_differ and options.people != "new"
        self._refuse_options(options)
        self._groups = Groups(spec.tasks, options.segment_columns)
        self._seats = Seats(Weighting(spec).people, self._groups.of_person, most_seats(self._varying_terms))
        has_latent = isinstance(spec, ClassSpecification) or (isinstance(spec, Segmented) and self._are_known)
        self._latent = spec.segments if isinstance(spec, Segmented) and has_latent else 1
        sets = spec.sets
        column = spec.choices._columns["alternative"]
        offered = Offered(sets.rows, sets.task_of_row, sets.alternative_of_row, sets.alternatives, column)
        super().__init__(
            spec, options, Attributes(spec.design, offered, tells_options_apart=bool(spec.nesting))
        )

    def start(self) -> Start:
        if self.options.products is None:
            return self.attributes.typical()
        offers = Offers(self.spec, self.options.products, like=self.options.like)
        sets = offers.sets
        if len(sets) > 1:
            raise DataError(f"products= takes the rows of one task, and this table has {len(sets):,}.")
        if sets.none is not None and not sets.offered[0, -1]:
            raise DataError(
                f"The page always offers {sets.none!r}, so products= cannot mark it as unavailable."
            )
        return self.attributes.read(sets.rows, offers.assortment.like)

    def posterior(self, analysis: ChoiceAnalysis) -> xr.Dataset:
        return analysis._draws.with_people() if self._are_known else analysis.posterior

    def rule(self, draw: Draw) -> ChoiceRule:
        return self.spec.rules(self.spec.sets, {})(draw)

    def reader(self, analysis: ChoiceAnalysis) -> Reader:
        buyers = self._buyers(analysis._weighting)
        return lambda rng, draw: {**buyers(rng, draw), **self._nests(draw)}

    def describe(self) -> dict[str, Any]:
        filters = list(self._groups.filters)
        groups = self._groups.levels.tolist()
        if self._latent > 1:
            word = "Class" if isinstance(self.spec, ClassSpecification) else "Component"
            filters.append({"name": word, "levels": [f"{word} {k + 1}" for k in range(self._latent)]})
            groups = [[*levels, k] for levels in groups for k in range(self._latent)]
        outside = None if self.spec.sets.none is None else "None of these"
        return {"outside": outside, "filters": filters, "groups": groups, "notes": self._notes()}

    @property
    def _varying_terms(self) -> int:
        """In money, a scale that varies makes every coefficient vary."""
        return len(self.spec.terms) if self.spec.money else len(self.spec.tastes)

    def _refuse_options(self, options: Options) -> None:
        if options.shocks is not None:
            raise DataError("shocks= is for models of sales. Individual choices have none.")
        if options.segment_columns and not self.spec.people_differ:
            raise DataError(
                "Everyone has the same coefficients in this model, so segments= would all get the same shares. "
                "Fit mixed_logit or latent_class_logit."
            )
        if options.segment_columns and not self._are_known:
            raise DataError('segments= sorts the fitted people, so it does not combine with people="new".')

    def _buyers(self, weighting: Weighting) -> Callable[[np.random.Generator, Draw], Arrays]:
        spec = self.spec
        if isinstance(spec, ClassSpecification):
            return lambda rng, draw: self._classes(spec, draw)
        if self._are_known:
            return self._fitted_people
        if not spec.people_differ:
            return lambda rng, draw: _alike(spec.people.typical(draw))
        points = sobol_points(spec.people.noise, NEW_PEOPLE)
        return lambda rng, draw: _alike(weighting.population(draw, points))

    def _classes(self, spec: ClassSpecification, draw: Draw) -> Arrays:
        """Each class within each group is one buyer, so nothing of any one person is left."""
        chances = (
            spec.memberships(draw) if self._are_known else spec.class_priors(draw, spec.covariate_values)
        )
        totals = np.zeros((len(self._groups), spec.segments))
        np.add.at(totals, self._groups.of_person, chances)
        return {
            "coefficients": np.tile(draw["class_beta"], (len(totals), 1)),
            "weights": totals.ravel() / totals.sum(),
            "groups": np.arange(totals.size),
        }

    def _fitted_people(self, rng: np.random.Generator, draw: Draw) -> Arrays:
        spec = self.spec
        seated = self._seats.deal(rng)
        groups = self._seats.group * self._latent
        if isinstance(spec, Segmented):
            groups = groups + segment_at(spec.memberships(draw)[seated], rng.random(len(seated)))
        coefficients = spec.people.fitted(rng, draw)[seated]
        return {"coefficients": coefficients, "weights": self._seats.weights, "groups": groups}

    def _nests(self, draw: Draw) -> Arrays:
        """Return the log allocations by (level of the identity, nest), with any none option last."""
        if not (nesting := self.spec.nesting):
            return {}
        options = [*self.attributes.options, *([] if self.spec.sets.none is None else [-1])]
        return {"allocations": nesting.matrix(draw)[options], "logsums": nesting.logsums(draw)}

    def _notes(self) -> list[str]:
        people = len(self.spec.tasks.people)
        seats = len(self._seats.weights)
        if not self.spec.people_differ:
            return ["Everyone has the same preferences in this model."]
        if not self._are_known:
            return ["The shares are those of new people from the population that the study sampled."]
        notes = [f"The shares are those of the {people:,} people in the study."]
        if seats < people and not isinstance(self.spec, ClassSpecification):
            notes.append(f"Each draw holds a random {seats:,} of them, which widens the intervals.")
        if pooled := self._groups.pooled:
            notes.append(f"To hide those with rare traits, {pooled:,} of them count only under Everyone.")
        return notes


def _alike(coefficients: np.ndarray) -> Arrays:
    """Give buyers equal weights, and one group."""
    count = len(coefficients)
    return {"coefficients": coefficients, "weights": np.full(count, 1 / count), "groups": np.zeros(count)}
