"""PyMC step methods. Importing them lets `pm.sample()` pick them for choicezoo's own distributions."""

from choicezoo.data.errors import SamplingError
from choicezoo.models.core.private_pymc import STEP_METHODS
from choicezoo.samplers.steps.blocked_metropolis import BlockedMetropolis
from choicezoo.samplers.steps.cycle_step import (
    CellSweep,
    ChoiceSweep,
    IntegratedDemand,
    MenuSweep,
    PseudoSweep,
)
from choicezoo.samplers.steps.exchange import Exchange
from choicezoo.samplers.steps.pairwise_swap import PairwiseSwap, UnswappableChoices
from choicezoo.samplers.steps.population_gibbs import PopulationGibbs
from choicezoo.samplers.steps.prior_proposal import PriorProposalMetropolis
from choicezoo.samplers.steps.unit_metropolis import UnitMetropolis

# A tie goes to the earlier entry, so the narrower claims come first. Ours go before PyMC's Gibbs steps, which would
# take any Categorical or Bernoulli, and they claim nothing in a model that has none of our distributions.
STEP_METHODS[:0] = [
    IntegratedDemand,
    MenuSweep,
    PseudoSweep,
    ChoiceSweep,
    CellSweep,
    Exchange,
    PairwiseSwap,
    UnswappableChoices,
    PopulationGibbs,
    UnitMetropolis,
    PriorProposalMetropolis,
]

__all__ = [
    "BlockedMetropolis",
    "CellSweep",
    "ChoiceSweep",
    "Exchange",
    "IntegratedDemand",
    "MenuSweep",
    "PairwiseSwap",
    "PopulationGibbs",
    "PriorProposalMetropolis",
    "SamplingError",
    "UnitMetropolis",
]
