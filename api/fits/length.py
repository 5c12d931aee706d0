"""How long a run is: a number of draws, or as many as the verdict needs, within a time."""

import math
import time
from dataclasses import dataclass
from numbers import Real

import numpy as np

from choicezoo.analysis.diagnosis import SMALLEST_ESS, Diagnosis
from choicezoo.data.errors import DataError, require_count, require_one_of

# All chains' draws at the first look.
FIRST_DRAWS = 1000
FEWEST_FIRST_DRAWS = 100
# Chains that agree have an R-hat of about 1.01 at the smallest ESS, so the worst of many needs more to pass.
AIMED_ESS = 2 * SMALLEST_ESS
# Small steps would try R-hat again and again until it passed by chance. Large ones trust a poor estimate of ESS.
GROWTH = (1.5, 4.0)
# Chains are stuck if this many times the draws have not doubled the ESS.
STUCK_GROWTH = 16
MOST_DRAWS = 100_000


class Usual(int):
    """A default number, which can be told from the same number given by the user."""


USUAL_DRAWS = Usual(1000)


@dataclass(frozen=True)
class Length:
    """The arguments `draws`, `until` and `max_time` of `choicezoo.fit`, for so many `chains`."""

    draws: int
    chains: int
    until: str | None = None
    max_time: float | None = None

    def __post_init__(self) -> None:
        require_count("draws", self.draws)
        require_count("chains", self.chains)
        if self.until is not None:
            require_one_of("value of until=", self.until, ["converged"])
            if self.chains == 1:
                raise DataError(
                    'One chain can never be judged converged, so until="converged" needs chains=2 or more.'
                )
        seconds = self.max_time
        if seconds is not None and (
            isinstance(seconds, bool) or not (isinstance(seconds, Real) and seconds > 0)
        ):
            raise DataError(f"max_time must be a positive number of seconds, not {seconds!r}.")

    @property
    def first(self) -> int:
        """The draws of each chain before the first verdict."""
        if self.until and isinstance(self.draws, Usual):
            return max(FIRST_DRAWS // self.chains, FEWEST_FIRST_DRAWS)
        return int(self.draws)

    def deadline(self) -> float:
        """Return when a run that starts now must end, by `time.monotonic`."""
        return time.monotonic() + (math.inf if self.max_time is None else self.max_time)


def worst_ess(diagnosis: Diagnosis) -> float:
    """Return the smallest bulk or tail ESS. A parameter that has none counts as one draw."""
    return float(np.nan_to_num(diagnosis.table[["ess_bulk", "ess_tail"]].to_numpy(), nan=1.0).min())


def next_length(draws: int, ess: float) -> int:
    """Return the length at which to judge again chains that have failed with this worst `ess`."""
    longer = draws * np.clip(AIMED_ESS / ess, *GROWTH)
    return min(10 * math.ceil(longer / 10), MOST_DRAWS)


def why_hopeless(diagnosis: Diagnosis, ess_at: dict[int, float]) -> str | None:
    """Say why more draws cannot help, given the worst ESS at each length so far."""
    draws = max(ess_at)
    if diagnosis.divergences > diagnosis._harmless:
        return "no number of draws removes divergences"
    for earlier, ess in ess_at.items():
        if draws >= STUCK_GROWTH * earlier and earlier >= FEWEST_FIRST_DRAWS and ess_at[draws] < 2 * ess:
            return f"{draws // earlier} times the draws did not double the worst ESS, so the chains are stuck apart"
    return f"{MOST_DRAWS:,} is the most that a fit takes by itself" if draws >= MOST_DRAWS else None
