"""PyMC step methods. Importing them lets `pm.sample()` pick them for choicezoo's own distributions."""

from pymc.step_methods import STEP_METHODS

from choicezoo.samplers.aggregate.integrated_step import IntegratedDemand
from choicezoo.samplers.chains import SamplingError

STEP_METHODS.append(IntegratedDemand)

__all__ = ["IntegratedDemand", "SamplingError"]
