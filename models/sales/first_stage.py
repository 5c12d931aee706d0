"""The equations that explain endogenous columns by instruments: section 4 of Musalem, Bradlow and Raju."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from choicezoo.data.design import Design
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.files import fold
from choicezoo.data.rank import dependent_set, independent_columns
from choicezoo.models.sales.fixed_effects import FixedEffects
from choicezoo.models.sales.markets import Markets


@dataclass(frozen=True)
class Equation:
    """One regression: an endogenous column, for one product or for all, on some of the candidate regressors."""

    column: int
    product: str | None
    regressors: np.ndarray


class FirstStage:
    """Linear regressions of each endogenous column on a constant, the exogenous terms and its instruments.

    Any fixed `effects` enter these regressions too.

    Attributes
    ----------
    columns : list of str
        The endogenous columns.
    labels : list of str
        One per coefficient, such as ``price[geisha] ~ wholesale_price``.
    estimate, prior_sd : ndarray
        Least squares estimates of the coefficients, and the scales of their default prior.
    strength : DataFrame
        The F statistic of the instruments in each equation, and over all products together.
    """

    def __init__(
        self,
        instruments: Mapping[str, Iterable[str]],
        kind: str,
        design: Design,
        markets: Markets,
        effects: FixedEffects | None = None,
    ) -> None:
        require_one_of("first stage", kind, ["product", "pooled", "common"])
        self.instruments = _read_instruments(instruments, design)
        self.columns = list(self.instruments)
        self._exogenous = np.flatnonzero(~design.reads(self.columns))
        self._products = [markets.options[option] for option in np.unique(markets.row_option)]
        self._named = list(dict.fromkeys(name for names in self.instruments.values() for name in names))
        constants = [f"1[{product}]" for product in self._products] if kind == "pooled" else ["1"]
        self.kind = kind
        self._names = [*constants, *(design.terms[term] for term in self._exogenous), *self._named]
        self._equations: list[Equation] = []
        self._effects = effects
        self._fitted = markets
        self._absorbed = effects.count if effects else 0
        candidates, observed = self._candidates(markets), self.observed(markets)
        if effects:
            candidates, observed = effects.within(candidates), effects.within(observed.T).T
        fits = []
        for number, values in enumerate(observed):
            for product in self._products if kind == "product" else [None]:
                rows = self._rows(markets, product)
                fits.append(self._add_equation(number, product, candidates[rows], values[rows]))
        self.labels = [f"{self._title(e)} ~ {self._names[i]}" for e in self._equations for i in e.regressors]
        self.estimate = np.concatenate([fit.estimate for fit in fits])
        self.prior_sd = np.concatenate([fit.prior_sd for fit in fits])
        self.strength = self._strength(fits)

    def observed(self, markets: Markets) -> np.ndarray:
        """Return the endogenous columns' values, as (column, row)."""
        return np.array([markets.column(name) for name in self.columns])

    def matrix(self, markets: Markets) -> sparse.csr_array:
        """Return the matrix that takes the coefficients to the expected values of `observed`, flattened."""
        candidates = self._candidates(markets)
        blocks = []
        for equation in self._equations:
            block = np.zeros((len(self.columns), len(candidates), len(equation.regressors)))
            rows = self._rows(markets, equation.product)
            block[equation.column, rows] = candidates[rows][:, equation.regressors]
            blocks.append(sparse.csr_array(block.reshape(-1, block.shape[-1])))
        return sparse.hstack(blocks, format="csr")

    def data(self, markets: Markets, like: Mapping[str, str]) -> tuple[np.ndarray, sparse.csr_array]:
        """Return `observed` and `matrix`, each less what any fixed effects explain of it in the fitted markets."""
        observed, matrix = self.observed(markets), self.matrix(markets)
        if not (effects := self._effects):
            return observed, matrix
        dummies = effects.dummies_of(markets, like)
        blocks = np.split(self.matrix(self._fitted).toarray(), len(self.columns))
        explained = np.vstack([dummies @ effects.fitted(block) for block in blocks])
        levels = effects.fitted(self.observed(self._fitted).T)
        return observed - (dummies @ levels).T, sparse.csr_array(matrix - explained)

    def _rows(self, markets: Markets, product: str | None) -> np.ndarray:
        products = np.array(markets.options, dtype=object)[markets.row_option]
        return np.ones(len(products), dtype=bool) if product is None else products == product

    def _candidates(self, markets: Markets) -> np.ndarray:
        constants = [
            self._rows(markets, product) for product in (self._products if self.kind == "pooled" else [None])
        ]
        return np.column_stack([*constants, markets.x[:, self._exogenous], *map(markets.column, self._named)])

    def _title(self, equation: Equation) -> str:
        return self.columns[equation.column] + ("" if equation.product is None else f"[{equation.product}]")

    def _add_equation(
        self, column: int, product: str | None, candidates: np.ndarray, values: np.ndarray
    ) -> "_Fit":
        controls = len(self._names) - len(self._named)
        own = [controls + self._named.index(name) for name in self.instruments[self.columns[column]]]
        equation = Equation(
            column, product, np.r_[np.flatnonzero(independent_columns(candidates[:, :controls])), own]
        )
        regressors = candidates[:, equation.regressors]
        title = self._title(equation)
        pool = (
            ""
            if product is None
            else ' With first_stage="pooled" or "common", the products share one equation.'
        )
        if len(values) <= regressors.shape[1] + self._absorbed:
            raise DataError(
                f"The first stage of {title} has {len(values)} rows, too few for its terms.{pool}"
            )
        usable = independent_columns(np.column_stack([regressors, values]))
        if not usable[:-1].all():
            *others, name = (
                self._names[equation.regressors[i]] for i in dependent_set(regressors, int(usable.argmin()))
            )
            constant = all(other.split("[")[0] == "1" for other in others)
            problem = "is constant" if constant else f"is collinear with {few(others)}"
            raise DataError(
                f"The instrument {name!r} {problem} in the first stage of {title}. Remove it.{pool}"
            )
        if not usable[-1]:
            raise DataError(
                f"The first stage of {title} fits exactly: the column is constant, or an instrument repeats it. "
                f"Use instruments that leave some of it unexplained.{pool}"
            )
        self._equations.append(equation)
        return _Fit.of(regressors, values, len(own), self._absorbed)

    def _strength(self, fits: list["_Fit"]) -> pd.DataFrame:
        rows = []
        for number, column in enumerate(self.columns):
            own = [
                (equation, fit) for equation, fit in zip(self._equations, fits) if equation.column == number
            ]
            rows += [
                (column, equation.product, fit.f) for equation, fit in own if equation.product is not None
            ]
            # Products' errors differ in size, so the joint statistic weighs each equation by its own.
            rows.append((column, "(all)", np.mean([fit.f for _, fit in own])))
        return pd.DataFrame(rows, columns=["column", "product", "F"]).set_index(["column", "product"])


@dataclass(frozen=True)
class _Fit:
    estimate: np.ndarray
    prior_sd: np.ndarray
    f: float

    @classmethod
    def of(cls, regressors: np.ndarray, values: np.ndarray, instruments: int, absorbed: int) -> "_Fit":
        """Fit by least squares, after so many effects were `absorbed`. The instruments are the last columns."""
        basis, triangle = np.linalg.qr(regressors)
        scores = basis.T @ values
        variance = np.sum((values - basis @ scores) ** 2) / (len(values) - len(scores) - absorbed)
        # The prior lets each coefficient's own part of its regressor explain the column many times over.
        reach = np.linalg.norm(np.linalg.inv(triangle), axis=1) * np.sqrt(len(values))
        estimate = np.linalg.solve(triangle, scores)
        prior_sd = 5 * np.hypot(
            values.std() * reach, abs(values.mean()) * np.isin(regressors, (0, 1)).all(axis=0)
        )
        return cls(estimate, prior_sd, float(np.mean(scores[-instruments:] ** 2) / variance))


def _read_instruments(instruments: Any, design: Design) -> dict[str, list[str]]:
    if not isinstance(instruments, Mapping):
        raise DataError(
            f"instruments maps a column to its instruments, as in {{'price': ['cost']}}, not {instruments!r}."
        )
    read = {
        design.numeric_column(column): [names] if isinstance(names, str) else list(names)
        for column, names in instruments.items()
    }
    distinct = {fold(name) for names in read.values() for name in names}
    if not all(read.values()) or len(distinct) < len(read):
        raise DataError(
            f"Each endogenous column ({few(read)}) needs an instrument of its own. Add instruments."
        )
    if inside := [name for name in design.numeric_columns if fold(name) in distinct]:
        raise DataError(
            f"{inside[0]!r} is in the formula, so it cannot be an instrument. Use a column that is not."
        )
    return read


def group_variances(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return each group's mean square, with one value of the overall size added so that none is zero."""
    squares = values**2
    return (np.bincount(group, squares) + squares.mean()) / (np.bincount(group) + 1)
