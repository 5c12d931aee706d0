"""The route of the menu models, with a cycle each for the probit, for exact sums and for the exchange move."""

from functools import partial

from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu.exchange_cycle import ExchangeCycle
from choicezoo.samplers.menu.logit_cycle import stat_names
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.probit_cycle import STAT_NAMES, ProbitCycle
from choicezoo.samplers.menu.start import pseudo_likelihood_fit
from choicezoo.samplers.menu.summed_cycle import SummedCycle
from choicezoo.samplers.moves.energies import ENERGY_STATS
from choicezoo.samplers.runtime.cycle import CycleMaker, Route, Settings


def _prepare(spec: MenuSpecification, sweeps: int) -> CycleMaker:
    kind = ProbitCycle if spec.is_probit else ExchangeCycle if spec.exchange else SummedCycle
    return partial(kind, MenuLikelihood(spec), pseudo_likelihood_fit(spec), sweeps=sweeps)


def _defaults(spec: MenuSpecification, given: Settings) -> Settings:
    return {"sweeps": 10 if spec.has_no_gradient else 2 if spec.exchange else 1}


def _stat_types(spec: MenuSpecification, settings: Settings) -> dict[str, type]:
    rates: dict[str, type] = dict.fromkeys(STAT_NAMES if spec.is_probit else stat_names(spec), float)
    return rates if spec.exchange else rates | ENERGY_STATS


MENU_ROUTE = Route(
    name="menus",
    prepare=_prepare,
    defaults=_defaults,
    stat_types=_stat_types,
    tune=lambda spec: 200 if spec.exchange else 120,
    state_version=2,
)
