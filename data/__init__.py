"""Read and validate users' tables."""

from choicezoo.data.agents import Agents
from choicezoo.data.cells import Cells
from choicezoo.data.choices import Choices
from choicezoo.data.datasets import load_automobiles, load_electricity, load_mode_choice
from choicezoo.data.errors import DataError
from choicezoo.data.menus import Menus
from choicezoo.data.orders import BestWorst, Rankings
from choicezoo.data.panel import Panel
from choicezoo.data.reading import read_table
from choicezoo.data.sales import Sales
from choicezoo.data.surveys.qualtrics import read_qualtrics
from choicezoo.data.surveys.sawtooth import read_sawtooth
from choicezoo.data.wide import to_long

__all__ = [
    "Agents",
    "BestWorst",
    "Cells",
    "Choices",
    "DataError",
    "Menus",
    "Panel",
    "Rankings",
    "Sales",
    "load_automobiles",
    "load_electricity",
    "load_mode_choice",
    "read_qualtrics",
    "read_sawtooth",
    "read_table",
    "to_long",
]
