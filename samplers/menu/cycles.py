"""The route of the menu models, which have one cycle for the probit and one for the rest."""

from functools import partial

from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu.logit_cycle import LogitCycle, stat_names
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.probit_cycle import ProbitCycle
from choicezoo.samplers.menu.start import pseudo_likelihood_fit
from choicezoo.samplers.runtime.cycle import CycleMaker, Route, Settings


def _prepare(spec: MenuSpecification, sweeps: int) -> CycleMaker:
    kind = ProbitCycle if spec.is_probit else LogitCycle
    return partial(kind, MenuLikelihood(spec), pseudo_likelihood_fit(spec), sweeps=sweeps)


def _defaults(spec: MenuSpecification, given: Settings) -> Settings:
    has_small_steps = spec.has_no_gradient or spec.is_probit
    return {"sweeps": 10 if has_small_steps else 2 if spec.exchange else 3}


def _stat_types(spec: MenuSpecification, settings: Settings) -> dict[str, type]:
    return dict.fromkeys(["correlation_accept"] if spec.is_probit else stat_names(spec), float)


MENU_ROUTE = Route(name="menus", prepare=_prepare, defaults=_defaults, stat_types=_stat_types, tune=200)
