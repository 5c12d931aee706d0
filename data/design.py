"""From a formula and a table to a design matrix, with a coding that new tables reuse."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from choicezoo.data.errors import DataError, few, require_one_of, unknown
from choicezoo.data.files import fold
from choicezoo.data.formula import parse_formula
from choicezoo.data.labels import label_text, natural_key
from choicezoo.data.rank import require_full_rank
from choicezoo.data.resolved import resolve
from choicezoo.data.slopes import differentiate
from choicezoo.data.table import Table

EXTRA_TRANSFORMS = {"sqrt": np.sqrt, "log1p": np.log1p, "abs": np.abs}
WHAT_IF = "Compare two what-if tables instead, with fit.lift(plan, baseline=today)."
# formulaic sees numbered stand-ins for the levels, so that no user's label can be mistaken for its syntax.
STAND_IN = re.compile(r"\[(?:T\.)?level(\d+)_(\d+)\]")


class Design:
    """The coding of a formula, learnt from one table.

    Parameters
    ----------
    formula, table
        The right-hand side, and the table from which levels, centres and scales are learnt.
    factors
        Columns that are categories even if they hold numbers, each with its reference level or None.
    choice_sets
        Where there is no outside option, each row's choice set, numbered from 0. Only differences within
        a set then matter, so the intercept and one level of each factor are left out.
    unit
        What the rows are, if they are not the alternatives of choice sets.

    Attributes
    ----------
    terms : list of str
        One label per column of the design: ``price``, ``brand[geisha]``, ``brand[geisha]:price``.
    is_constant : ndarray of bool
        Which terms are the intercept or a product of factor levels alone.
    ranges : dict
        The least and the greatest fitted value of each numeric column.
    """

    def __init__(
        self,
        formula: str,
        table: Table,
        *,
        factors: Mapping[str, str | None],
        choice_sets: np.ndarray | None = None,
        unit: str | None = None,
    ) -> None:
        self.formula = formula
        self._parsed = parse_formula(formula)
        self.levels = self._learn_levels(table, {fold(name): base for name, base in factors.items()}, unit)
        self.ranges = {
            name: (table.numbers(name).min(), table.numbers(name).max()) for name in self.numeric_columns
        }
        self._learn_columns(table, choice_sets, unit)

    @property
    def numeric_columns(self) -> list[str]:
        """The columns that the formula reads as numbers."""
        return [name for name in self._parsed.used_columns if name not in self.levels]

    def matrix(self, table: Table, *, like: Mapping[str, str] | None = None) -> np.ndarray:
        """Code a table: one row per row, one column per term. `like` maps unseen levels to known ones."""
        values = self._evaluate(self._inputs(table, like))
        for term, column in zip(self.terms, values.T):
            table.refuse(
                ~np.isfinite(column), f"The term {term!r} is not finite", "Check its transform there."
            )
        return values

    def slope(
        self, table: Table, column: str, *, like: Mapping[str, str] | None = None, in_logs: bool = False
    ) -> np.ndarray:
        """Differentiate the design by a numeric column, or by its log, through every transform and interaction."""
        slopes, is_steep = self.slope_between_jumps(table, column, like=like)
        name = self.numeric_column(column)
        values = table.numbers(name)[:, None]
        if in_logs:  # a percentage of zero changes nothing
            slopes, is_steep = slopes * values, is_steep & (values != 0)
        if is_steep.any():
            row, term = np.argwhere(is_steep)[0]
            raise DataError(
                f"The term {self.terms[term]!r} jumps or is vertical where {name} is {values[row, 0]:g}, "
                f"so demand has no slope there. {WHAT_IF}"
            )
        return slopes

    def slope_between_jumps(
        self, table: Table, column: str, *, like: Mapping[str, str] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes, with zeros where a term jumps, and mark those places."""
        name = self.numeric_column(column)
        inputs = self._inputs(table, like)
        return differentiate(
            lambda values: self._evaluate(inputs.assign(**{name: values})),
            inputs[name].to_numpy(),
            self.ranges[name],
        )

    def numeric_column(self, column: str) -> str:
        """Return the formula's spelling of a numeric column, or refuse it."""
        for name in self.numeric_columns:
            if fold(name) == fold(column):
                return name
        if fold(column) in map(fold, self.levels):
            raise DataError(f"The formula has {column!r} as a factor, and not as a numeric column. {WHAT_IF}")
        raise unknown("numeric column in the formula called", column, self.numeric_columns)

    def references(self) -> dict[str, str]:
        """Name the level of each factor that has no term of its own, where there is one."""
        alone = {
            name for term in self._owners if len(columns := self._columns_of(term)) == 1 for name in columns
        }
        return {
            name: levels[0]
            for name, levels in self.levels.items()
            if name in alone and not any(label.endswith(f"[{levels[0]}]") for label in self._labels_of(name))
        }

    def shares_terms(self, column: str) -> list[str]:
        """List the other columns that interact with one, and also have terms without it."""
        name = self.numeric_column(column)
        columns = list(map(self._columns_of, self._owners))
        beside = {other for own in columns if name in own for other in own}
        return sorted({other for own in columns if name not in own for other in own & beside})

    def read_like(self, like: Mapping[Any, Any] | None, products: Sequence[str] = ()) -> dict[str, str]:
        """Check a map from unseen levels to the fitted ones, or the `products`, whose coefficients they take."""
        if not isinstance(like, Mapping | None):
            raise DataError(f"like maps new labels to fitted ones, as in {{'new': 'old'}}, not {like!r}.")
        found = {label_text(new): label_text(old) for new, old in (like or {}).items()}
        fitted = [*self.levels.values(), products]
        for new, old in found.items():
            require_one_of("fitted level", old, dict.fromkeys(level for levels in fitted for level in levels))
            if all(new in levels for levels in fitted if old in levels):
                raise DataError(
                    f"{new!r} was fitted, so it has coefficients of its own. Give the entrant a new label."
                )
        return found

    def reads(self, columns: Iterable[str]) -> np.ndarray:
        """Mark the terms that depend on any of these columns."""
        wanted = set(columns)
        return np.array([bool(self._columns_of(term) & wanted) for term in self._owners])

    def select(self, names: Iterable[str]) -> np.ndarray:
        """Return the positions of named terms, in order. A factor's name selects all its levels."""
        chosen: set[int] = set()
        for name in [names] if isinstance(names, str) else names:
            found = [i for i, label in enumerate(self.terms) if label == name] or [
                i for i, label in enumerate(self.terms) if fold(name) in (fold(label), fold(self._owners[i]))
            ]
            if not found:
                raise unknown(
                    "term in the formula called", name, dict.fromkeys([*map(str, self._owners), *self.terms])
                )
            chosen.update(found)
        return np.array(sorted(chosen), dtype=np.int64)

    def _learn_columns(self, table: Table, choice_sets: np.ndarray | None, unit: str | None) -> None:
        built = self._build(formulaic.ModelSpec(formula=self._identified_terms()), self._inputs(table))
        self._spec = built.model_spec
        values = built.to_numpy(dtype=float)
        self._keep(self._level_shifts(lambda indices: values[:, indices].sum(axis=1), choice_sets))
        require_full_rank(self.matrix(table), self.terms, choice_sets, unit)

    def _keep(self, dropped: set[int]) -> None:
        """Take all but some of formulaic's columns as the terms."""
        owners = {index: term for term, indices in self._spec.term_indices.items() for index in indices}
        self._kept = sorted(set(owners) - dropped)
        if not self._kept:
            raise DataError(f"The formula {self.formula!r} leaves nothing to estimate. Add a column to it.")
        self._owners = [owners[index] for index in self._kept]
        self.terms = [STAND_IN.sub(self._level_name, self._spec.column_names[index]) for index in self._kept]
        self.is_constant = np.array([self._columns_of(term) <= set(self.levels) for term in self._owners])

    def _learn_levels(
        self, table: Table, factors: dict[str, str | None], unit: str | None
    ) -> dict[str, list[str]]:
        """Decide which columns are factors, and list each one's levels with its base first."""
        levels = {}
        for name in self._parsed.used_columns:
            is_factor = name in self._parsed.categories or fold(name) in factors or not table.is_numeric(name)
            if resolve(column_key("type", name, unit), "factor" if is_factor else "number") == "factor":
                base = factors.get(fold(name))
                found = sorted(set(table.coded(name)[1]), key=natural_key)
                found.sort(key=lambda level: level != base)
                levels[name] = resolve(column_key("levels", name, unit), found)
        for expression, names in self._parsed.columns.items():
            plain = {spelling for name in names for spelling in (name, f"C({name})", f"C(`{name}`)")}
            if set(names) & set(levels) and expression not in plain:
                raise DataError(f"{expression!r} does arithmetic on a category. Use a numeric column there.")
        return levels

    def _columns_of(self, term: formulaic.parser.types.Term) -> set[str]:
        return {name for factor in term.factors for name in self._parsed.columns[factor.expr]}

    def _labels_of(self, column: str) -> list[str]:
        return [label for label, term in zip(self.terms, self._owners) if self._columns_of(term) == {column}]

    def _identified_terms(self) -> formulaic.Formula:
        """Drop the intercept where a factor can take its place with all its levels."""
        terms = list(self._parsed.terms)
        if any(columns and columns <= set(self.levels) for columns in map(self._columns_of, terms)):
            terms = [term for term in terms if self._columns_of(term)]
        return formulaic.Formula(terms)

    def _level_shifts(
        self, row_sums: Callable[[list[int]], np.ndarray], choice_sets: np.ndarray | None
    ) -> set[int]:
        """Find the first column of each factor term whose columns add up to one value per choice set."""
        if choice_sets is None:
            return set()
        shifts = set()
        for term, indices in self._spec.term_indices.items():
            columns = self._columns_of(term)
            if indices and (not columns or columns & set(self.levels)):
                sums = row_sums(indices)
                typical = np.zeros(choice_sets.max() + 1)
                typical[choice_sets] = sums
                if (sums == typical[choice_sets]).all():
                    shifts.add(indices[0])
        return shifts

    def _level_name(self, match: re.Match[str]) -> str:
        return f"[{list(self.levels.values())[int(match[1])][int(match[2])]}]"

    def _inputs(self, table: Table, like: Mapping[str, str] | None = None) -> pd.DataFrame:
        inputs: dict[str, object] = {name: table.numbers(name) for name in self.numeric_columns}
        for number, (name, levels) in enumerate(self.levels.items()):
            known = {level: code for code, level in enumerate(levels)}
            known |= {
                new: known[old] for new, old in (like or {}).items() if old in known and new not in known
            }
            codes, labels = table.coded(name)
            if unseen := sorted(set(labels) - set(known)):
                raise DataError(
                    f"Column {name!r} has levels that the model was not fitted on: {few(unseen)}. "
                    "Remove them. A new product can take a fitted one's coefficients with like={new: fitted}."
                )
            stand_ins = [f"level{number}_{code}" for code in range(len(levels))]
            inputs[name] = pd.Categorical.from_codes(
                np.array([known[label] for label in labels])[codes], stand_ins
            )
        return pd.DataFrame(inputs, index=pd.RangeIndex(len(table)))

    def _build(self, spec: formulaic.ModelSpec, inputs: pd.DataFrame) -> pd.DataFrame:
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(inputs, context=EXTRA_TRANSFORMS, na_action="ignore")
        except (FormulaicError, ValueError, TypeError) as error:
            raise DataError(f"Cannot evaluate the formula {self.formula!r}: {error}") from error

    def _evaluate(self, inputs: pd.DataFrame) -> np.ndarray:
        return self._build(self._spec, inputs).to_numpy(dtype=float)[:, self._kept]


def column_key(decision: str, column: str, unit: str | None) -> str:
    """Name a decision about a column. Covariates, whose `unit` is people, are coded apart from the attributes."""
    return f"{decision} of {column}" if unit is None else f"{decision} of {column} among {unit}"
