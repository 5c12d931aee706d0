"""What a `Fit` returns: diagnoses, predictive checks and forecasts."""

from choicezoo.analysis.calibration import Calibration
from choicezoo.analysis.cells.forecast import CellForecast
from choicezoo.analysis.checks import Check
from choicezoo.analysis.diagnosis import ConvergenceWarning, Diagnosis
from choicezoo.analysis.draws import intervals
from choicezoo.analysis.endogeneity import EndogeneityTest
from choicezoo.analysis.equilibrium.cautions import EquilibriumWarning
from choicezoo.analysis.equilibrium.counterfactuals import Counterfactuals
from choicezoo.analysis.forecasts import Forecast
from choicezoo.analysis.individual.forecast import ChoiceForecast
from choicezoo.analysis.market.welfare import SignWarning
from choicezoo.analysis.measures import fit_measures
from choicezoo.analysis.menu.forecast import MenuForecast
from choicezoo.analysis.prices import PriceSearch
from choicezoo.analysis.sales.loyalty import Loyalty

__all__ = [
    "Calibration",
    "CellForecast",
    "Check",
    "ChoiceForecast",
    "ConvergenceWarning",
    "Counterfactuals",
    "Diagnosis",
    "EndogeneityTest",
    "EquilibriumWarning",
    "Forecast",
    "Loyalty",
    "MenuForecast",
    "PriceSearch",
    "SignWarning",
    "fit_measures",
    "intervals",
]
