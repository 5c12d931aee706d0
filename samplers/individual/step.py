"""The whole cycle of `mnl` and `mixed_logit`, as the step method that `pm.sample()` picks."""

from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.individual import cycle
from choicezoo.samplers.steps.cycle_step import SweepStep


class ChoiceSweep(SweepStep):
    """The sampler of `choicezoo.fit` for `mnl` and `mixed_logit`, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The sweeps of the whole cycle in one step.
    """

    name = "choice_sweep"
    _specification, _family, _data = ChoiceSpecification, cycle, "individual choices"
