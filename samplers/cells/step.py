"""The sampler of `cell_logit`, as the step method that `pm.sample()` picks."""

from choicezoo.models.cells.specification import CellSpecification
from choicezoo.samplers.cells import cycle
from choicezoo.samplers.steps.cycle_step import SweepStep


class CellSweep(SweepStep):
    """The sampler of `choicezoo.fit` for `cell_logit`, as a PyMC step method.

    Each chain draws its own dispersed start, so `initvals` have no effect.

    Parameters
    ----------
    sweeps
        The trajectories in one step.
    """

    name = "cell_sweep"
    _specification, _family, _data = CellSpecification, cycle, "cells"
