"""What latent classes and the components of a mixture share: labels that mean nothing, and people who belong to one."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize, special

from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError, require_count
from choicezoo.models.core.arrays import Coords, Draw, Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.individual.specification import ChoiceSpecification

Dims = Mapping[str, tuple[str, ...]]


class Segmented(ChoiceSpecification):
    """A population of `segments`, as many as the factory's `argument` says. Their shares are the variable `share`."""

    argument: str
    share: str

    def __init__(self, factory: str, choices: Choices, formula: str, segments: int, **options: Any) -> None:
        require_count(self.argument, segments, minimum=2)
        self.segments = segments
        if isinstance(choices, Choices):
            if segments > len(choices.people):
                raise DataError(
                    f"{self.argument}={segments} is more than the {len(choices.people):,} people."
                )
            if (choices._weights != 1).any():
                raise DataError(
                    f"weight= does not combine with {self.argument}=. Use what it depends on as a covariate."
                )
        super().__init__(factory, choices, formula, **options)
        require_exchangeable(self.priors, self.dims, self.share)

    @property
    def people_differ(self) -> bool:
        return True

    @property
    def coords(self) -> Coords:
        return super().coords | {"segment": list(range(1, self.segments + 1))}

    @abstractmethod
    def memberships(self, draw: Draw) -> np.ndarray:
        """Return the fitted people's (person, segment) probabilities."""

    def permuted(self, draw: Draw, order: np.ndarray) -> Values:
        """Return the same draw, with segment ``order[k]`` as the k-th."""
        return reordered(draw, self.dims, order)


def reordered(draw: Draw, dims: Dims, order: np.ndarray) -> Values:
    """Put the variables that have a value for each segment in another order."""
    return {
        name: values.take(order, dims[name].index("segment")) if "segment" in dims.get(name, ()) else values
        for name, values in draw.items()
    }


def require_exchangeable(priors: Mapping[str, Prior], dims: Dims, share: str) -> None:
    """Refuse priors that differ between the segments, whose shares are the variable `share`."""
    for name, prior in priors.items():
        is_elementwise = not prior.dist.owner.op.ndim_supp or name == share
        for values in prior.parameters if dims.get(name, ())[:1] == ("segment",) else ():
            if (is_elementwise or values.ndim == 3) and np.ptp(
                np.broadcast_to(values, prior.shape), axis=0
            ).any():
                raise DataError(
                    f"The prior of {name} must be the same in every segment, whose labels can switch."
                )


def matching_order(pivot: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """Order the segments so that most people lie as in the `pivot` (Papastamoulis and Iliopoulos, 2010)."""
    return optimize.linear_sum_assignment(pivot.T @ memberships, maximize=True)[1]


def segment_at(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the segment in which each uniform number falls, given a row of probabilities each, or one."""
    return (np.cumsum(probabilities, axis=-1)[..., :-1] < uniform[:, None]).sum(axis=-1)


def segment_of(probabilities: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Do the same for standard normal numbers."""
    return segment_at(probabilities, special.ndtr(z))


def normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the softmax and the log-sum-exp down (segment, person) values, faster than SciPy gives either."""
    top = logs.max(axis=0)
    weights = np.exp(logs - top)
    total = weights.sum(axis=0)
    return weights / total, top + np.log(total)
