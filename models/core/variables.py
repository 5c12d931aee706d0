"""How a specification declares a variable, once, for the graph, the samplers and the analysis."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np


class Support(NamedTuple):
    """The interval in which a variable lies, and an `example` of a prior on it."""

    lower: float
    upper: float
    example: str

    @property
    def is_positive(self) -> bool:
        """Whether it is all the numbers above zero."""
        return self.lower == 0 and self.upper == np.inf

    @property
    def is_bounded(self) -> bool:
        """Whether both ends are finite."""
        return bool(np.isfinite(self.upper))


REAL = Support(-np.inf, np.inf, "pm.Normal.dist(0, 1)")
POSITIVE = Support(0, np.inf, "pm.HalfNormal.dist(1)")


@dataclass(frozen=True)
class Variable:
    """A free or derived variable.

    Attributes
    ----------
    dims
        Its dimensions.
    support
        Where its elements lie. A prior must stay there.
    signs
        For each element, -1 or 1 if its normal prior is cut off at zero, and else 0.
    level
        ``"unit"`` if it has a value for each person or market. A fit stores such a variable only on request, and is
        not judged by it.
    thinned
        Whether some draws of a unit's variable are stored anyway, because prediction needs them.
    tuned
        The families of priors that its tuned move takes. None stands for any that has the variable's support.
    """

    dims: tuple[str, ...] = ()
    _: KW_ONLY
    support: Support = REAL
    signs: np.ndarray | None = None
    level: Literal["population", "unit"] = "population"
    thinned: bool = False
    tuned: Collection[str] | None = ("Normal",)
