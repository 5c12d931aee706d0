"""Model factories, the distributions that they are built from, and simulators."""

from choicezoo.models.aggregate.aggregate_logit import aggregate_logit
from choicezoo.models.aggregate.consumer_panel_logit import consumer_panel_logit
from choicezoo.models.aggregate.independent_samples_logit import independent_samples_logit
from choicezoo.models.aggregate.simulate import SimulatedSales, simulate_sales
from choicezoo.models.coefficients import Coefficients
from choicezoo.models.covariances import LKJ, InverseWishart
from choicezoo.models.logit_choice import ChoiceCounts, LogitChoice, latent_choices
from choicezoo.models.specification import describe_priors

__all__ = [
    "LKJ",
    "ChoiceCounts",
    "Coefficients",
    "InverseWishart",
    "LogitChoice",
    "SimulatedSales",
    "aggregate_logit",
    "consumer_panel_logit",
    "describe_priors",
    "independent_samples_logit",
    "latent_choices",
    "simulate_sales",
]
