"""A zoo of Bayesian discrete-choice models for PyMC."""

from importlib.metadata import version

from choicezoo import analysis, data, models, samplers
from choicezoo.analysis import ConvergenceWarning
from choicezoo.analysis.stochastic import stochastic_shares
from choicezoo.data import DataError
from choicezoo.data.errors import EstimationError
from choicezoo.estimates import Estimates
from choicezoo.estimating import mle, two_step
from choicezoo.fitting import fit
from choicezoo.result import Fit
from choicezoo.sales_estimates import SalesEstimates

__version__ = version("choicezoo")
__all__ = [
    "ConvergenceWarning",
    "DataError",
    "Estimates",
    "EstimationError",
    "Fit",
    "SalesEstimates",
    "analysis",
    "data",
    "fit",
    "mle",
    "models",
    "samplers",
    "stochastic_shares",
    "two_step",
]
