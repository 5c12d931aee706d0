"""A zoo of Bayesian discrete-choice models for PyMC."""

from importlib.metadata import version

from choicezoo import analysis, data, models, samplers
from choicezoo.analysis import ConvergenceWarning
from choicezoo.analysis.stochastic import stochastic_shares
from choicezoo.calibrating import calibrate
from choicezoo.cell_estimates import CellEstimates
from choicezoo.comparison import Comparison, compare
from choicezoo.data import DataError
from choicezoo.data.errors import EstimationError
from choicezoo.data.workers import replicate
from choicezoo.estimates import Estimates
from choicezoo.estimating import mle, quasi_analytic, two_step
from choicezoo.fitting import fit, load
from choicezoo.purchase_model import PurchaseModel
from choicezoo.result import Fit
from choicezoo.sales_estimates import SalesEstimates

__version__ = version("choicezoo")
__all__ = [
    "CellEstimates",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "Estimates",
    "EstimationError",
    "Fit",
    "PurchaseModel",
    "SalesEstimates",
    "analysis",
    "calibrate",
    "compare",
    "data",
    "fit",
    "load",
    "mle",
    "models",
    "quasi_analytic",
    "replicate",
    "samplers",
    "stochastic_shares",
    "two_step",
]
