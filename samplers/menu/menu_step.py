"""The whole cycle of a menu model, for `choicezoo.fit` and as the step method that `pm.sample()` picks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from choicezoo.data.errors import require_count
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.specification import Origin, origin_of, unchanged_origin
from choicezoo.samplers.chains import Cycle
from choicezoo.samplers.cycle_step import CycleStep
from choicezoo.samplers.menu.logit_cycle import LogitCycle, stat_names
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.probit_cycle import STAT_TYPES, ProbitCycle
from choicezoo.samplers.menu.start import pseudo_likelihood_fit
from choicezoo.samplers.population import unconjugate_prior
from choicezoo.samplers.pymc_compat import scalar_stats


def default_sweeps(spec: MenuSpecification) -> int:
    """Return the sweeps per draw: more for the cycles whose steps are smaller."""
    return 10 if spec.exchange or spec.is_probit else 3


def cycle_maker(spec: MenuSpecification, sweeps: int) -> Callable[[np.random.Generator], Cycle]:
    """Do the work that chains share, and return what starts one."""
    likelihood, start = MenuLikelihood(spec), pseudo_likelihood_fit(spec)
    return lambda rng: (ProbitCycle if spec.is_probit else LogitCycle)(likelihood, start, rng, sweeps)


def _is_supported(origin: Origin | None) -> bool:
    spec = origin and origin.is_unchanged and origin.specification
    return isinstance(spec, MenuSpecification) and unconjugate_prior(spec.priors) is None


class MenuSweep(CycleStep):
    """The sampler of `choicezoo.fit` for the menu factories, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The sweeps of the whole cycle in one step.
    """

    name = "menu_sweep"

    def __init__(
        self,
        vars: Any = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if not _is_supported(origin_of(model)):
            raise ValueError(
                "MenuSweep needs an unchanged model of menus, with priors of the default families."
            )
        self._spec = spec = origin_of(model).specification
        self._sweeps = default_sweeps(spec) if sweeps is None else sweeps
        require_count("sweeps", self._sweeps)
        types: dict[str, type] = STAT_TYPES if spec.is_probit else dict.fromkeys(stat_names(spec), float)
        self.stats_dtypes, self.stats_dtypes_shapes = [dict(types)], scalar_stats(types)
        super().__init__(vars or model.value_vars, model, rng)

    def new_cycle(self) -> Cycle:
        return cycle_maker(self._spec, self._sweeps)(self.rng)

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if _is_supported(unchanged_origin(var)) else Competence.INCOMPATIBLE
