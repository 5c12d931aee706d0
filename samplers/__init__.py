"""PyMC step methods. Importing them lets `pm.sample()` pick them for choicezoo's own distributions."""

from pymc.step_methods import STEP_METHODS

from choicezoo.data.errors import SamplingError
from choicezoo.samplers.aggregate.integrated_step import IntegratedDemand
from choicezoo.samplers.blocked_metropolis import BlockedMetropolis
from choicezoo.samplers.cells.step import CellSweep
from choicezoo.samplers.exchange import Exchange
from choicezoo.samplers.individual.step import ChoiceSweep
from choicezoo.samplers.menu.menu_step import MenuSweep
from choicezoo.samplers.pairwise_swap import PairwiseSwap
from choicezoo.samplers.population_gibbs import PopulationGibbs
from choicezoo.samplers.prior_proposal import PriorProposalMetropolis
from choicezoo.samplers.unit_metropolis import UnitMetropolis

# A tie goes to the earlier entry, so the narrower claims come first.
STEP_METHODS.extend(
    [
        IntegratedDemand,
        MenuSweep,
        ChoiceSweep,
        CellSweep,
        Exchange,
        PairwiseSwap,
        PopulationGibbs,
        UnitMetropolis,
        PriorProposalMetropolis,
    ]
)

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
