"""What a report is made of, before anything is computed or drawn."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, IntEnum
from typing import Any

import pandas as pd

from choicezoo.analysis.plots import Plot

ADVICE = re.compile(r"(?<=\.) (?=(?:Add|Check|If|Look|Put|Refit|Report|See|Take|To|Try|Use) )")


class Question(Enum):
    """What a page's first screen answers."""

    CHAINS = "Have the chains converged?"
    FIT = "Does the model fit the data?"
    SENSE = "Do the answers make sense?"
    BEST = "Which fit predicts best?"


class Level(IntEnum):
    """How a finding bears on its question, from best to worst."""

    GOOD = 0
    UNCHECKED = 1
    DOUBT = 2
    BAD = 3


@dataclass(frozen=True)
class Finding:
    """What one test found, and the `advice` that follows from it."""

    level: Level
    text: str
    advice: str = ""


@dataclass(frozen=True)
class Table:
    """A table that the reader can save.

    Attributes
    ----------
    folded
        Whether the page shows it only on request.
    is_matrix
        Whether to lay it out by the two levels of its index, with the columns mean, lower and upper in each cell.
    """

    frame: pd.DataFrame
    caption: str
    _: KW_ONLY
    decimals: int | None = None
    folded: bool = False
    is_matrix: bool = False


@dataclass(frozen=True)
class Picture:
    """A plot. Its panels are drawn apart, so that they fit a phone, unless it must stay `whole`."""

    plot: Plot
    caption: str
    _: KW_ONLY
    whole: bool = False


@dataclass(frozen=True)
class Content:
    """A section's paragraphs, tables and pictures in order, and what it adds to the first screen."""

    blocks: Sequence[str | Table | Picture]
    findings: Sequence[Finding] = ()


@dataclass(frozen=True)
class Simulation:
    """Work whose time grows with the number of posterior draws.

    Attributes
    ----------
    run
        Takes about how many draws to use.
    usual, fewest
        How many it gets if there is time, and below how many its result is not worth showing.
    """

    run: Callable[[int], Any]
    usual: int = 200
    fewest: int = 50


class Chapter(Enum):
    """The groups of a page's sections, in their order."""

    RESULTS = "Results"
    CHECKS = "Checks"
    RECORD = "Record"


@dataclass(frozen=True)
class Part:
    """A section that is yet to be worked out, so that it can fail alone.

    Attributes
    ----------
    show
        Returns the content. It takes the result of the `simulation`, if there is one.
    question
        What its findings help to answer.
    seconds
        Given a trial run's result, about how long it will take to show the full one.
    """

    title: str
    show: Callable[..., Content]
    simulation: Simulation | None = None
    _: KW_ONLY
    chapter: Chapter = Chapter.RESULTS
    question: Question | None = None
    seconds: Callable[[Any], float] = field(default=lambda result: 0.05)


@dataclass(frozen=True)
class Options:
    """What any part may need: the fit's `warning`, the seed, any column of prices, and the report's `seconds`."""

    warning: str | None
    random_seed: int
    price: str | None
    seconds: float


def split_advice(message: str) -> tuple[str, str]:
    """Part one of our messages into what it found, and the sentences that say what to do."""
    found, *advice = ADVICE.split(message, maxsplit=1)
    return found, "".join(advice)
