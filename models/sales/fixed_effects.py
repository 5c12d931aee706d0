"""Fixed effects for the levels of one or two columns, which never become columns of the design.

    mean utility[row] = x[row] @ beta + the effects of the row's levels + shock[row]

Each column's effects average 0 over the rows, so that the formula keeps its constant. Given the utilities their prior
is flat: see `effect_prior`. Where all shocks have one variance, integrating them out then leaves the density of what
least squares cannot explain by them.

A first stage has effects too. Its data are what least squares leaves, so `first_stage_effect` is measured from
that fit.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import label_text, positions
from choicezoo.data.layout import encode
from choicezoo.data.rank import TOLERANCE, independent_columns
from choicezoo.models.core.arrays import Coords, Tensor
from choicezoo.models.core.offset import gathered
from choicezoo.models.core.variables import Variable
from choicezoo.models.sales.effect_prior import Cells
from choicezoo.models.sales.markets import WHAT_IF, Markets

MOST_COLUMNS = 2


class FixedEffects:
    """The argument `absorb`. The column with more levels comes first.

    Attributes
    ----------
    levels : dict
        Each column's labels.
    level_of : ndarray
        By (column, row), the position of the row's level among all effects.
    count : int
        How many effects are free.
    are_local : bool
        Whether some effect belongs to a single market.
    """

    def __init__(self, columns: object, markets: Markets) -> None:
        names = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else list(columns)
        if not 0 < len(names) <= MOST_COLUMNS or not all(isinstance(name, str) for name in names):
            raise DataError(
                f"absorb= takes the names of one or two columns, not {columns!r}. Put others in the formula."
            )
        if len(markets.options) == len(markets.products):
            raise DataError(
                "absorb= needs sales with an outside good. Without one, put the effects in the formula."
            )
        coded = {name: encode(markets.labels_of(name), name, dates=True) for name in map(str, names)}
        coded = dict(sorted(coded.items(), key=lambda item: -len(item[1][0])))
        self.levels = {name: labels for name, (labels, _) in coded.items()}
        self._starts = np.cumsum([0, *map(len, self.levels.values())])
        self._column = np.repeat(np.arange(len(coded)), np.diff(self._starts))
        self.level_of = np.array([codes + start for (_, codes), start in zip(coded.values(), self._starts)])
        self._dummies = _dummies(self.level_of, self._starts[-1])
        self._sizes = self._dummies.sum(axis=0)
        self._factorise()
        by_market = pd.DataFrame(self.level_of.T).groupby(markets.row_market)
        cell = by_market.rank(method="dense").to_numpy(np.int64).T - 1
        markets_of_level = pd.DataFrame(
            {"level": self.level_of.ravel(), "market": np.tile(markets.row_market, len(coded))}
        )
        self.are_local = bool(markets_of_level.groupby("level").market.nunique().min() == 1)
        self.cells = Cells(np.array(cell, order="C"), 1 / self._sizes[self.level_of])

    @property
    def variables(self) -> dict[str, Variable]:
        """Declare the effects, and the differences from a base level that are their free part."""
        return {
            "free_effect": Variable(("free_level",), level="unit"),
            "fixed_effect": Variable(("level",), level="unit", thinned=True),
        }

    @property
    def first_stage_variables(self) -> dict[str, Variable]:
        """Declare the same for each endogenous column."""
        return {
            "free_first_stage_effect": Variable(("endogenous_column", "free_level"), level="unit"),
            "first_stage_effect": Variable(("endogenous_column", "level"), level="unit", thinned=True),
        }

    @property
    def coords(self) -> Coords:
        """Label their dimensions."""
        labels = np.array([f"{name}[{label_text(one)}]" for name, own in self.levels.items() for one in own])
        return {"level": labels, "free_level": labels[self._free]}

    def describe(self) -> dict[str, str]:
        """Put the effects in words."""
        return {"Fixed effects": "; ".join(f"{len(own):,} for {name}" for name, own in self.levels.items())}

    def by_row(self, effects: Tensor) -> Tensor:
        """Add up the fitted rows' effects, from (..., level) NumPy values or a PyTensor variable."""
        return effects[..., self.level_of].sum(axis=-2)

    def centred(self, effects: Tensor) -> Tensor:
        """Take each column's average over the rows from its effects."""
        own = 1.0 * (self._column == np.arange(len(self.levels))[:, None])
        return effects - own.T @ ((own * self._sizes / self.level_of.shape[1]) @ effects)

    def from_free(self, free: Tensor) -> Tensor:
        """Return all the effects."""
        source = np.full(len(self._column), -1)
        source[self._free] = np.arange(self.count)
        return self.centred(gathered(free, source))

    def to_free(self, effects: np.ndarray) -> np.ndarray:
        """Undo `from_free`."""
        return (effects - effects[..., self._starts[self._column]])[..., self._free]

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """Regress (row, ...) values on the levels. The first column's effects are means, given the second's."""
        totals = self._dummies.T @ values
        first = slice(self._starts[1])
        effects = np.zeros(totals.shape)
        effects[self._later] = self._inverse @ (totals[self._later] - self._mix.T @ totals[first])
        effects[first] = (totals[first].T / self._sizes[first]).T - self._mix @ effects[self._later]
        return self.centred(effects)

    def within(self, values: np.ndarray) -> np.ndarray:
        """Return what the effects leave of (row, ...) values. A column that they explain becomes its mean."""
        rest = values - self._dummies @ self.fitted(values)
        if values.ndim == 1:
            return rest
        mean = values.mean(axis=0)
        least = TOLERANCE * np.linalg.norm(values, axis=0)
        mean = np.where(np.abs(mean) * len(values) ** 0.5 > least, mean, 0)
        return np.where(np.linalg.norm(rest - mean, axis=0) > least, rest, mean)

    def dummies_of(self, markets: Markets, like: Mapping[str, str]) -> sparse.csr_array:
        """Return the matrix from the effects to any markets' rows. A market without a label gets the average."""
        found = np.full((len(self.levels), len(markets.x)), -1)
        for column, (name, levels) in enumerate(self.levels.items()):
            codes, labels = pd.factorize(markets.labels_of(name))
            place = positions(labels, levels)
            place = np.where(
                place < 0, positions([like.get(label, label) for label in labels], levels), place
            )
            if len(unseen := labels[(place < 0) & (labels != WHAT_IF)]):
                raise DataError(
                    f"{name} {few(unseen)} was not fitted, so it has no effect. Name a fitted one that it is like=."
                )
            found[column] = np.where(place < 0, -1, place + self._starts[column])[codes]
        if len(found) > 1 and self._group.any() and np.ptp(np.append(self._group, -1)[found], axis=0).any():
            raise DataError(
                f"The levels of {few(self.levels)} fall into groups that share no rows, so effects from two groups "
                "cannot be added. Give each row levels of one group."
            )
        return _dummies(found, self._starts[-1])

    def require_estimable(self, design: Design, x: np.ndarray, random: np.ndarray, sold: np.ndarray) -> None:
        """Refuse what the data cannot tell from the effects. A random term may be absorbed, and the design notes it.

        `sold` marks by (row, 2) whether a row's product, and its market's outside good, found any buyer.
        """
        if len(x) <= self.count + x.shape[1]:
            raise DataError(
                f"{len(x):,} rows are too few for {self.count:,} fixed effects and {x.shape[1]} terms."
            )
        if independent_columns(np.column_stack([x, np.ones(len(x))]))[-1]:
            raise DataError("With absorb=, the formula needs its constant. Remove its 0 or -1.")
        order = np.argsort(np.isin(np.arange(x.shape[1]), random) & ~design.is_constant, kind="stable")
        repeated = order[~independent_columns(self.within(x)[:, order])]
        terms = np.array(design.terms)
        if len(refused := np.setdiff1d(repeated, random)):
            raise DataError(
                f"The effects of {few(self.levels)} absorb {few(terms[refused])}. Remove that from the formula."
            )
        design.absorbed += [term for term in terms[repeated].tolist() if term not in design.absorbed]
        if (empty := ~(self._dummies.T @ sold).all(axis=1)).any():
            raise DataError(
                f"In {few(np.array(self.coords['level'])[empty])} nobody bought, or everybody did, so the fixed effect "
                "would be infinite. Remove those rows."
            )

    def _factorise(self) -> None:
        """Eliminate the first column's effects from the normal equations, and invert what is left."""
        products = (self._dummies.T @ self._dummies).tocsr()
        first = self._starts[1]
        # Levels that share no rows, however indirectly, cannot be compared. Each such group has a base of its own.
        self._group = csgraph.connected_components(products)[1]
        group = self._group[first:]
        self._later = first + np.setdiff1d(np.arange(len(group)), np.unique(group, return_index=True)[1])
        self._free = np.append(np.arange(1, first), self._later)
        self.count = len(self._free)
        if not self.count or (len(group) and not len(self._later)):
            raise DataError(
                f"absorb= gains nothing by {list(self.levels)[-1]!r}, which has one level or follows from the other "
                "column. Leave it out."
            )
        cross = products[:first][:, self._later]
        self._mix = sparse.diags_array(1 / self._sizes[:first]) @ cross
        self._inverse = np.linalg.inv(np.diag(self._sizes[self._later]) - (cross.T @ self._mix).toarray())


def _dummies(level_of: np.ndarray, levels: int) -> sparse.csr_array:
    """Return the (row, level) 0/1 matrix. A level of -1 is none."""
    column, row = np.nonzero(level_of >= 0)
    return sparse.csr_array((np.ones(len(row)), (row, level_of[column, row])), (level_of.shape[1], levels))
