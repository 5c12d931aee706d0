"""The route of individual choices, with a cycle each for one normal population, nests, a mixture and classes."""

from functools import partial
from typing import Any

import numpy as np

from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.mixture import MixtureSpecification
from choicezoo.samplers.individual.cycle import ChoiceCycle, PlainCycle
from choicezoo.samplers.individual.estimate import posterior_mode
from choicezoo.samplers.individual.nested_cycle import NestedCycle
from choicezoo.samplers.individual.noncentred import PopulationCoordinates
from choicezoo.samplers.individual.shared_nests import SharedNestCycle
from choicezoo.samplers.moves.energies import ENERGY_STATS
from choicezoo.samplers.runtime.cycle import CycleMaker, Route, Settings
from choicezoo.samplers.segments.class_cycle import ClassCycle
from choicezoo.samplers.segments.mixture_cycle import prepare_mixture
from choicezoo.samplers.segments.modes import posterior_modes

TARGET_ACCEPT = 0.8
NUTS_STATS: dict[str, type] = {"diverging": bool, "energy": np.float64, "n_steps": int}


def _prepare(spec: ChoiceSpecification, **settings: Any) -> CycleMaker:
    if isinstance(spec, ClassSpecification):
        return partial(ClassCycle, spec, posterior_modes(spec), **settings)
    if isinstance(spec, MixtureSpecification):
        return prepare_mixture(spec, **settings)
    kind: type[ChoiceCycle] = ChoiceCycle if spec.money or spec.events else PlainCycle
    if spec.nesting:
        kind = NestedCycle if len(spec.tastes) else SharedNestCycle
    return partial(kind, spec, PopulationCoordinates(spec, spec.priors), posterior_mode(spec), **settings)


def _uses_nuts(spec: ChoiceSpecification) -> bool:
    return bool(spec.nesting) or isinstance(spec, ClassSpecification)


def _defaults(spec: ChoiceSpecification, given: Settings) -> Settings:
    if _uses_nuts(spec):
        return {"sweeps": 4 if len(spec.tastes) else 1, "target_accept": TARGET_ACCEPT}
    return {"sweeps": 8 if len(spec.tastes) else 2}


def _stat_types(spec: ChoiceSpecification, settings: Settings) -> dict[str, type]:
    names = ["population_accept", "unit_accept"] if len(spec.tastes) else ["population_accept"]
    names += ["jump_accept"] if isinstance(spec, ClassSpecification) else []
    rates: dict[str, type] = dict.fromkeys(names, float)
    return rates | (NUTS_STATS if _uses_nuts(spec) else ENERGY_STATS)


CHOICE_ROUTE = Route(name="choices", prepare=_prepare, defaults=_defaults, stat_types=_stat_types, tune=200)
