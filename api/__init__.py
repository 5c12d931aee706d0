"""A zoo of Bayesian discrete-choice models for PyMC."""

from importlib.metadata import version

from choicezoo import analysis, data, models, samplers
from choicezoo.analysis import ConvergenceWarning
from choicezoo.analysis.stochastic import stochastic_shares
from choicezoo.calibration.calibrating import calibrate
from choicezoo.data import DataError
from choicezoo.data.errors import EstimationError
from choicezoo.data.workers import replicate
from choicezoo.estimates.base import Estimates
from choicezoo.estimates.cells import CellEstimates
from choicezoo.estimates.comparison import EstimatesComparison
from choicezoo.estimates.households import TwoStepEstimates
from choicezoo.estimates.sales import SalesEstimates
from choicezoo.estimators import mle, penalised_least_squares, quasi_analytic, two_step
from choicezoo.experiments import TwoStageExperiment, two_stage_experiment
from choicezoo.fits.comparison import Comparison, compare
from choicezoo.fits.fitting import fit, load
from choicezoo.fits.result import Fit
from choicezoo.models.core.offset import OffsetWarning
from choicezoo.purchases.model import PurchaseModel

__version__ = version("choicezoo")
__all__ = [
    "CellEstimates",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "Estimates",
    "EstimatesComparison",
    "EstimationError",
    "Fit",
    "OffsetWarning",
    "PurchaseModel",
    "SalesEstimates",
    "TwoStageExperiment",
    "TwoStepEstimates",
    "analysis",
    "calibrate",
    "compare",
    "data",
    "fit",
    "load",
    "mle",
    "models",
    "penalised_least_squares",
    "quasi_analytic",
    "replicate",
    "samplers",
    "stochastic_shares",
    "two_stage_experiment",
    "two_step",
]
