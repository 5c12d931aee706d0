"""The generalised nested logit (Wen and Koppelman, 2001), of which the nested and cross-nested logits are cases.

    size[m] = log(sum over j of (allocation[j, m] * exp(utility[j])) ** (1 / logsum[m]))
    p[j]    = sum over m of p(m) * p(j | m),    p(m) = softmax(logsum * size)[m]

`math` is NumPy or `pytensor.tensor`.
"""

from types import ModuleType

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.rules.rule import ChoiceRule

# A logarithm of zero whose products and gradients stay finite.
LOG_OF_ZERO = -1e6


def nested_parts(
    utility: Tensor, log_allocation: Tensor, logsum: Tensor, math: ModuleType = np
) -> tuple[Tensor, Tensor, Tensor]:
    """Return p(m) by (..., 1, nest), p(j | m) by (..., option, nest), and the inclusive value."""
    logsumexp = special.logsumexp if math is np else _graph_logsumexp
    scaled = (math.maximum(utility, LOG_OF_ZERO)[..., None] + log_allocation) / logsum
    size = logsumexp(scaled, axis=-2, keepdims=True)
    inclusive = logsumexp(logsum * size, axis=-1, keepdims=True)
    return math.exp(logsum * size - inclusive), math.exp(scaled - size), inclusive[..., 0, 0]


def _graph_logsumexp(values: Tensor, axis: int, keepdims: bool) -> Tensor:
    """PyTensor 2's own is safe from underflow only once it has been rewritten, and a closed nest always underflows."""
    top = disconnected_grad(values.max(axis=axis, keepdims=True))
    found = top + pt.log(pt.exp(values - top).sum(axis=axis, keepdims=True))
    return found if keepdims else found.squeeze(axis)


class Nested(ChoiceRule):
    """The rule for NumPy arrays, given (option, nest) log allocations and each nest's log-sum coefficient."""

    def __init__(self, log_allocation: np.ndarray, logsum: np.ndarray) -> None:
        self.log_allocation = log_allocation
        self.logsum = logsum

    @property
    def members(self) -> np.ndarray:
        """Whether each (option, nest) is a link."""
        return self.log_allocation > LOG_OF_ZERO

    def probabilities(self, utility: np.ndarray) -> np.ndarray:
        nest, within, _ = nested_parts(utility, self.log_allocation, self.logsum)
        return (nest * within).sum(axis=-1)

    def inclusive_value(self, utility: np.ndarray) -> np.ndarray:
        return nested_parts(utility, self.log_allocation, self.logsum)[2]

    def jacobian(self, utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.split_jacobian(utility, weights)[2]

    def split_jacobian(
        self, utility: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nest, within, _ = nested_parts(utility, self.log_allocation, self.logsum)
        joint = nest * within
        p = joint.sum(axis=-1)
        own = (joint @ (1 / self.logsum) * weights).sum(axis=0)
        shared = np.tensordot(joint * (1 - 1 / self.logsum), within * weights[..., None], ([0, 2], [0, 2]))
        return p, own, np.diag(own) + shared - p.T @ (p * weights)
