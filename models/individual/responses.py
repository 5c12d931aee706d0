"""The forms of an answer beyond one choice. Each states its density, draws itself, and lists its logit events.

An answer is a code for each (task, option). Where there is a none option, it is the last.
"""

from abc import ABC, abstractmethod

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from choicezoo.models.individual.events import Events, choice_among, exploded, paired
from choicezoo.models.rules.logit import LOGIT
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.rules.two_step import TWO_STEP


class Response(ABC):
    """`words` describe it, `checked` names its `statistic`, and its first choices follow the `rule`."""

    words: str
    checked: str
    rule: ChoiceRule = LOGIT

    @abstractmethod
    def log_density(
        self, codes: TensorVariable, utility: TensorVariable, offered: TensorVariable
    ) -> TensorVariable:
        """Return each task's log probability."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, utility: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Draw the codes. Minus infinity closes an option, and `depth` is how many are to be ranked."""

    @abstractmethod
    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        """Return logit choices whose probabilities multiply to the answers'."""

    @abstractmethod
    def statistic(self, codes: np.ndarray) -> np.ndarray:
        """Return a number for each option that first choices alone would not give."""

    def first(self, codes: np.ndarray) -> np.ndarray:
        """Return each task's first choice."""
        return (codes == 1).argmax(axis=-1)


class Ranks(Response):
    """The codes are the ranks, with 0 for an option that has none."""

    words = "rankings, by the exploded logit"
    checked = "mean reciprocal rank"

    def log_density(
        self, codes: TensorVariable, utility: TensorVariable, offered: TensorVariable
    ) -> TensorVariable:
        own, other = codes[..., :, None], codes[..., None, :]
        left = offered[..., None, :] & (pt.eq(other, 0) | (other >= own))
        return pt.switch(codes > 0, utility - _inclusive(utility[..., None, :], left), 0).sum(axis=-1)

    def draw(self, rng: np.random.Generator, utility: np.ndarray, depth: np.ndarray) -> np.ndarray:
        ranks = (-utility - rng.gumbel(size=utility.shape)).argsort(axis=-1).argsort(axis=-1) + 1
        return np.where(ranks <= depth[..., None], ranks, 0)

    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        return list(exploded(offered, codes))

    def statistic(self, codes: np.ndarray) -> np.ndarray:
        return np.mean((codes > 0) / np.maximum(codes, 1), axis=0)


class Sequential(Response):
    """The best has the code 1 and the worst -1. The worst is picked from the rest, with the utilities negated."""

    words = "the best, and then the worst of the rest"
    checked = "share of the worst picks"

    def log_density(
        self, codes: TensorVariable, utility: TensorVariable, offered: TensorVariable
    ) -> TensorVariable:
        constants = _inclusive(utility, offered) + _inclusive(-utility, offered & (codes < 1))
        return (codes * utility).sum(axis=-1) - constants

    def draw(self, rng: np.random.Generator, utility: np.ndarray, depth: np.ndarray) -> np.ndarray:
        best = _flags(LOGIT.choose(rng, utility), utility)
        return best - _flags(LOGIT.choose(rng, np.where(best, -np.inf, _negated(utility))), utility)

    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        return [choice_among(offered, codes > 0), choice_among(offered & (codes < 1), codes < 0).negated()]

    def statistic(self, codes: np.ndarray) -> np.ndarray:
        return np.mean(codes < 0, axis=0)


class Paired(Sequential):
    """One choice among the ordered pairs, by their differences in utility."""

    words = "the best and the worst as a pair"

    def log_density(
        self, codes: TensorVariable, utility: TensorVariable, offered: TensorVariable
    ) -> TensorVariable:
        options = pt.arange(utility.shape[-1])
        pairs = offered[..., :, None] & offered[..., None, :] & pt.neq(options[:, None], options)
        gaps = pt.switch(pairs, utility[..., :, None] - utility[..., None, :], -np.inf)
        return (codes * utility).sum(axis=-1) - pt.logsumexp(gaps, axis=(-2, -1))

    def draw(self, rng: np.random.Generator, utility: np.ndarray, depth: np.ndarray) -> np.ndarray:
        options = utility.shape[-1]
        gaps = np.where(np.eye(options), -np.inf, utility[..., :, None] + _negated(utility)[..., None, :])
        best, worst = np.divmod(LOGIT.choose(rng, gaps.reshape(*utility.shape[:-1], -1)), options)
        return _flags(best, utility) - _flags(worst, utility)

    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        return [paired(offered, codes > 0, codes < 0)]


class Marginal(Paired):
    """Each is picked from all the items. That allows one item as both, which no survey does, so a draw is a pair."""

    words = "the best and the worst, each from all the items"

    def log_density(
        self, codes: TensorVariable, utility: TensorVariable, offered: TensorVariable
    ) -> TensorVariable:
        return (codes * utility).sum(axis=-1) - _inclusive(utility, offered) - _inclusive(-utility, offered)

    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        return [choice_among(offered, codes > 0), choice_among(offered, codes < 0).negated()]


class JointDual(Response):
    """The forced choice has the code 1, and so has none after a "no". One set of errors lies behind both answers."""

    words = "a forced choice and then whether to buy, by the joint model"
    checked = "share of the forced choices"

    def log_density(
        self, codes: TensorVariable, utility: TensorVariable, offered: TensorVariable
    ) -> TensorVariable:
        forced = (codes * utility)[..., :-1].sum(axis=-1)
        among_products = _inclusive(utility[..., :-1], offered[..., :-1])
        rival = self._rival_of_none(forced, among_products)
        none = utility[..., -1]
        return forced - among_products + pt.switch(codes[..., -1], none, rival) - pt.logaddexp(none, rival)

    def draw(self, rng: np.random.Generator, utility: np.ndarray, depth: np.ndarray) -> np.ndarray:
        products = utility[..., :-1]
        codes = _flags(LOGIT.choose(rng, products), utility)
        forced = np.where(codes, utility, 0).sum(axis=-1)
        rival = self._rival_of_none(forced, LOGIT.inclusive_value(products))
        codes[..., -1] = rng.random(forced.shape) < special.expit(utility[..., -1] - rival)
        return codes

    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        is_none = np.arange(codes.shape[1]) == codes.shape[1] - 1
        first = _flags(self.first(codes), codes) > 0
        return [choice_among(offered & ~is_none, codes > 0, codes[:, -1] > 0), choice_among(offered, first)]

    def statistic(self, codes: np.ndarray) -> np.ndarray:
        return np.mean(codes, axis=0)

    def first(self, codes: np.ndarray) -> np.ndarray:
        return np.where(codes[..., -1], codes.shape[-1] - 1, codes.argmax(axis=-1))

    def _rival_of_none(self, forced: TensorVariable, among_products: TensorVariable) -> TensorVariable:
        """Return the utility with which none is compared."""
        return among_products


class TwoStepDual(JointDual):
    """The forced choice is then held against none, with new errors."""

    words = "a forced choice and then whether to buy, in two steps"
    rule = TWO_STEP

    def events(self, codes: np.ndarray, offered: np.ndarray) -> list[Events]:
        is_none = np.arange(codes.shape[1]) == codes.shape[1] - 1
        first = _flags(self.first(codes), codes) > 0
        return [choice_among(offered & ~is_none, codes > 0), choice_among((codes > 0) | is_none, first)]

    def _rival_of_none(self, forced: TensorVariable, among_products: TensorVariable) -> TensorVariable:
        return forced


RESPONSES: dict[str, Response] = {
    "ranks": Ranks(),
    "sequential": Sequential(),
    "paired": Paired(),
    "marginal": Marginal(),
    "joint": JointDual(),
    "two_step": TwoStepDual(),
}


def _inclusive(utility: TensorVariable, among: TensorVariable) -> TensorVariable:
    return pt.logsumexp(pt.switch(among, utility, -np.inf), axis=-1)


def _negated(utility: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(utility), -utility, -np.inf)


def _flags(chosen: np.ndarray, like: np.ndarray) -> np.ndarray:
    return (chosen[..., None] == np.arange(like.shape[-1])).astype(np.int64)
