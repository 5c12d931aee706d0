"""The whole cycle of a menu model, as the step method that `pm.sample()` picks."""

from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu import cycles
from choicezoo.samplers.steps.cycle_step import SweepStep


class MenuSweep(SweepStep):
    """The sampler of `choicezoo.fit` for the menu factories, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The sweeps of the whole cycle in one step.
    """

    name = "menu_sweep"
    _specification, _family, _data = MenuSpecification, cycles, "menus"
