"""A zoo of Bayesian discrete-choice models for PyMC."""

from importlib.metadata import version

from choicezoo import analysis, data, models, samplers
from choicezoo.analysis import ConvergenceWarning
from choicezoo.data import DataError
from choicezoo.fitting import fit
from choicezoo.result import Fit

__version__ = version("choicezoo")
__all__ = ["ConvergenceWarning", "DataError", "Fit", "analysis", "data", "fit", "models", "samplers"]
