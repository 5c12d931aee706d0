"""What a `Fit` returns: diagnoses, predictive checks and forecasts."""

from choicezoo.analysis.aggregate.loyalty import Loyalty
from choicezoo.analysis.checks import Check
from choicezoo.analysis.diagnosis import ConvergenceWarning, Diagnosis
from choicezoo.analysis.forecasts import Forecast
from choicezoo.analysis.menu.forecast import MenuForecast
from choicezoo.analysis.menu.pricing import PriceSearch

__all__ = ["Check", "ConvergenceWarning", "Diagnosis", "Forecast", "Loyalty", "MenuForecast", "PriceSearch"]
