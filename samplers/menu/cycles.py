"""Choose and start the cycle of a menu model."""

from collections.abc import Callable

import numpy as np

from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu.logit_cycle import LogitCycle, stat_names
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.probit_cycle import STAT_TYPES, ProbitCycle
from choicezoo.samplers.menu.start import pseudo_likelihood_fit
from choicezoo.samplers.runtime.chains import Cycle


def default_sweeps(spec: MenuSpecification) -> int:
    """Return the sweeps per draw: more for the cycles whose steps are smaller."""
    return 10 if spec.exchange or spec.is_probit else 3


def stat_types(spec: MenuSpecification) -> dict[str, type]:
    """Name the statistics that a model's cycle reports."""
    return dict(STAT_TYPES) if spec.is_probit else dict.fromkeys(stat_names(spec), float)


def cycle_maker(spec: MenuSpecification, sweeps: int) -> Callable[[np.random.Generator], Cycle]:
    """Do the work that chains share, and return what starts one."""
    likelihood, start = MenuLikelihood(spec), pseudo_likelihood_fit(spec)
    return lambda rng: (ProbitCycle if spec.is_probit else LogitCycle)(likelihood, start, rng, sweeps)
