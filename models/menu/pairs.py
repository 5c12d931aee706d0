"""The pairs of items, the analyst's groups of them, and the ordered probit that gives each group its classes."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
import pytensor.tensor as pt
from scipy import special

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.labels import label_text
from choicezoo.models.core.arrays import Tensor
from choicezoo.models.menu.baskets import pair_items, pair_positions
from choicezoo.models.menu.components import components_of, largest_component

CLASSES = ("substitutes", "independent", "complements")
CLASS_SD = np.array([1.0, 0.3, 1.0])
RULES = {"substitutes": -1, "complements": 1}
OTHER_PAIRS = "other pairs"
PairGroups = Mapping[str, Iterable[tuple[object, object]]]


def read_pair(pair: object, items: list[str]) -> tuple[int, int]:
    """Return the positions of two different items."""
    names = [label_text(item) for item in pair] if isinstance(pair, tuple | list) else []
    if len(names) != 2 or names[0] == names[1]:
        raise DataError(f"A pair is two different items, such as {tuple(items[:2])}, not {pair!r}.")
    for name in names:
        require_one_of("item", name, items)
    return items.index(names[0]), items.index(names[1])


class Pairs:
    """The pairs of items that interact, in the order of `baskets`. By default those are all.

    Attributes
    ----------
    linked : ndarray of bool
        Which of all pairs they are. `all_labels` names all, and `labels` these.
    items : ndarray
        Each pair's later and earlier item, as two rows.
    group : ndarray
        Each pair's position among the `groups`.
    rule : ndarray
        For each group, -1 if it rules complements out, 1 if it rules substitutes out, and else 0.
    allowed : ndarray of bool
        The classes that each group can take.
    """

    def __init__(
        self,
        items: list[str],
        groups: PairGroups | None,
        rules: Mapping[str, str] | None,
        other_pairs: str = "free",
    ) -> None:
        require_one_of("value of other_pairs=", other_pairs, ["free", "none"])
        if other_pairs == "none" and not groups:
            raise DataError(
                'other_pairs="none" keeps only the pairs in groups=, and there are none. '
                'Name some, or use interactions="none".'
            )
        self.all_labels = self.labels = [
            f"{items[earlier]} & {items[later]}" for later, earlier in zip(*np.tril_indices(len(items), -1))
        ]
        self.group: np.ndarray
        self.groups, self.group = (
            (self.labels, np.arange(len(self.labels))) if groups is None else self._read(items, groups)
        )
        self.linked = self.group < (len(groups) if groups and other_pairs == "none" else len(self.groups))
        if not self.linked.all():
            self.labels = list(itertools.compress(self.labels, self.linked))
            self.groups = self.groups[:-1]
            self.group = self.group[self.linked]
        self.items = pair_items(len(items))[:, self.linked]
        self.components = components_of(self.linked, len(items))
        self.largest_component = largest_component(self.linked, len(items))
        self.rule = np.zeros(len(self.groups), dtype=np.int64)
        for name, rule in (rules or {}).items():
            require_one_of("group of pairs", name, self.groups)
            require_one_of("rule", rule, RULES)
            self.rule[self.groups.index(name)] = RULES[rule]
        self.allowed = self.rule[:, None] * np.array([-1, 0, 1]) >= 0

    def spread(self, values: Tensor) -> Tensor:
        """Go from NumPy or PyTensor values for these pairs to values for all, with zeros for the others."""
        if self.linked.all():
            return values
        spread = values[..., np.cumsum(self.linked) - 1] * self.linked
        return np.ascontiguousarray(spread) if isinstance(spread, np.ndarray) else spread

    def select(self, values: np.ndarray) -> np.ndarray:
        """Undo `spread`."""
        return values if self.linked.all() else values.compress(self.linked, axis=-1)

    def probabilities(self, location: Tensor, scale: Tensor) -> Tensor:
        """Return (..., group, class) probabilities from NumPy or PyTensor values: equations 20 to 24.

        A latent normal is in the first class below 0 and in the last above 1. Under a rule it has unit variance
        and the one threshold 0.
        """
        math, erfc = (np, special.erfc) if isinstance(location, np.ndarray) else (pt, pt.erfc)
        free = (self.rule == 0).astype(float)
        spread = np.sqrt(2) * (math.expand_dims(scale, -1) * free + 1 - free)
        first = erfc(location / spread) / 2 * self.allowed[:, 0]
        last = erfc((free - location) / spread) / 2 * self.allowed[:, 2]
        return math.stack([first, math.maximum(1 - first - last, 0), last], axis=-1)

    def _read(self, items: list[str], groups: PairGroups) -> tuple[list[str], np.ndarray]:
        if not isinstance(groups, Mapping) or OTHER_PAIRS in groups:
            raise DataError(
                f"groups maps names other than {OTHER_PAIRS!r} to lists of pairs, not {groups!r}."
            )
        names = list(map(str, groups))
        group = np.full(len(self.labels), len(groups))
        position = pair_positions(len(items))
        for number, (name, pairs) in enumerate(groups.items()):
            found = [position[read_pair(pair, items)] for pair in pairs]
            if not found:
                raise DataError(f"The group {name!r} has no pairs.")
            if taken := [pair for pair in found if group[pair] < number]:
                raise DataError(
                    f"The pair {self.labels[taken[0]]} is in both {names[group[taken[0]]]!r} and {name!r}."
                )
            group[found] = number
        if (group == len(groups)).any():
            names = [*names, OTHER_PAIRS]
        return names, group


def class_means(signed: Tensor) -> Tensor:
    """Put the independent class's mean of 0 between those of substitutes and complements."""
    return signed[..., [0, 0, 1]] * np.array([1.0, 0.0, 1.0])
