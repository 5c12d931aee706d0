"""Model factories, the distributions that they are built from, and simulators."""

from choicezoo.models.aggregate.aggregate_logit import aggregate_logit
from choicezoo.models.aggregate.simulate import SimulatedSales, simulate_sales
from choicezoo.models.covariances import LKJ, InverseWishart
from choicezoo.models.specification import describe_priors

__all__ = ["LKJ", "InverseWishart", "SimulatedSales", "aggregate_logit", "describe_priors", "simulate_sales"]
