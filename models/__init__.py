"""Model factories, the distributions that they are built from, and simulators."""

from choicezoo.models.cells.cell_logit import cell_logit
from choicezoo.models.cells.simulate import SimulatedPanel, simulate_panel
from choicezoo.models.core.origin import describe_priors
from choicezoo.models.distributions.choice_counts import ChoiceCounts, latent_choices
from choicezoo.models.distributions.coefficients import Coefficients
from choicezoo.models.distributions.covariances import LKJ, InverseWishart, InverseWishartCorr
from choicezoo.models.distributions.logit_choice import LogitChoice
from choicezoo.models.individual.logit import mixed_logit, mnl
from choicezoo.models.individual.simulate import SimulatedChoices, simulate_choices
from choicezoo.models.individual.simulate_answers import simulate_answers
from choicezoo.models.menu.autologistic import AutoLogistic
from choicezoo.models.menu.menu_choice import menu_choice
from choicezoo.models.menu.mixture import Interactions
from choicezoo.models.menu.rivals import menu_cross_price, menu_probit
from choicezoo.models.menu.simulate import SimulatedMenus, simulate_menus
from choicezoo.models.sales.aggregate_logit import aggregate_logit
from choicezoo.models.sales.consumer_panel_logit import consumer_panel_logit
from choicezoo.models.sales.control_function_logit import control_function_logit
from choicezoo.models.sales.independent_samples_logit import independent_samples_logit
from choicezoo.models.sales.simulate import SimulatedSales, simulate_sales
from choicezoo.models.sales.simulate_control import SimulatedCase, simulate_control_function
from choicezoo.models.segments.latent_classes import latent_class_logit

__all__ = [
    "LKJ",
    "AutoLogistic",
    "ChoiceCounts",
    "Coefficients",
    "Interactions",
    "InverseWishart",
    "InverseWishartCorr",
    "LogitChoice",
    "SimulatedCase",
    "SimulatedChoices",
    "SimulatedMenus",
    "SimulatedPanel",
    "SimulatedSales",
    "aggregate_logit",
    "cell_logit",
    "consumer_panel_logit",
    "control_function_logit",
    "describe_priors",
    "independent_samples_logit",
    "latent_choices",
    "latent_class_logit",
    "menu_choice",
    "menu_cross_price",
    "menu_probit",
    "mixed_logit",
    "mnl",
    "simulate_answers",
    "simulate_choices",
    "simulate_control_function",
    "simulate_menus",
    "simulate_panel",
    "simulate_sales",
]
