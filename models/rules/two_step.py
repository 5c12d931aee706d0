"""A dual response in two steps: a logit among the products, and then the one taken against none, the last option.

p[j] = forced[j] * expit(utility[j] - utility[none])
"""

import numpy as np
from scipy import special

from choicezoo.data.errors import DataError
from choicezoo.models.rules.logit import LOGIT
from choicezoo.models.rules.rule import ChoiceRule


class TwoStep(ChoiceRule):
    """The rule for NumPy arrays."""

    def probabilities(self, utility: np.ndarray) -> np.ndarray:
        forced, buying = _steps(utility)
        bought = forced * buying
        return np.concatenate([bought, 1 - bought.sum(axis=-1, keepdims=True)], axis=-1).clip(0)

    def inclusive_value(self, utility: np.ndarray) -> np.ndarray:
        raise DataError(
            'Under dual="two_step" nobody maximises one utility, so there is no surplus. Use dual="joint".'
        )

    def jacobian(self, utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
        forced, buying = _steps(utility)
        bought = forced * buying
        by_products = np.diag((bought * (2 - buying) * weights[:, :-1]).sum(axis=0))
        by_products -= bought.T @ (forced * weights[:, :-1])
        products = np.column_stack([by_products, -weights[:, -1] @ (bought * (1 - buying))])
        return np.vstack([products, -products.sum(axis=0)])


def _steps(utility: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    products = utility[..., :-1]
    with np.errstate(invalid="ignore"):  # where no product is offered, or neither a product nor none
        steps = LOGIT.probabilities(products), special.expit(products - utility[..., -1:])
    return np.nan_to_num(steps[0]), np.nan_to_num(steps[1])


TWO_STEP = TwoStep()
