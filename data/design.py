"""From a formula and a table to a design matrix, with a coding that new tables reuse."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from choicezoo.data.errors import DataError, require_one_of, unknown
from choicezoo.data.files import fold
from choicezoo.data.formula import parse_formula
from choicezoo.data.labels import label_text
from choicezoo.data.levels import code_levels, in_named_order, learn_levels, not_applicable, warn_of_own_order
from choicezoo.data.limits import require_small_design
from choicezoo.data.rank import first_dependence, refuse_dependence, within_sets
from choicezoo.data.resolved import recorded, resolve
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
    may_repeat
        Terms that may follow from the constants, because the spread of their coefficient still means something. Those
        that do are `absorbed`. An ``Intercept`` among them is kept, and the first factor gets a base.

    Attributes
    ----------
    terms : list of str
        One label per column of the design: ``price``, ``brand[geisha]``, ``brand[geisha]:price``.
    is_constant : ndarray of bool
        Which terms are the intercept or a product of factor levels alone.
    ranges : dict
        The least and the greatest fitted value of each numeric column.
    units : dict
        The unit that each numeric column was written with, or "".
    """

    is_dense = True

    def __init__(
        self,
        formula: str,
        table: Table,
        *,
        factors: Mapping[str, str | None],
        choice_sets: np.ndarray | None = None,
        unit: str | None = None,
        may_repeat: Iterable[str] = (),
    ) -> None:
        self.formula = formula
        self._may_repeat = set(map(fold, map(str, may_repeat)))
        self.absorbed: list[str] = []
        self._parsed = parse_formula(formula)
        factors = {fold(name): base for name, base in factors.items()}
        self.levels = self._learn_levels(table, factors, unit)
        self.units = {name: table.kind(name).unit for name in self.numeric_columns}
        self.ranges = {
            name: (table.numbers(name).min(), table.numbers(name).max()) for name in self.numeric_columns
        }
        self._forgetful = {
            expression: pd.DataFrame({name: table.numbers(name) for name in self._parsed.columns[expression]})
            for expression in self._parsed.forgetful
        }
        self._has_base = set(self._parsed.first_levels)
        self._inapplicable: dict[str, str] = {}
        self._require_fitting_size(table, unit)
        self._learn_identified_columns(table, choice_sets, unit)
        for name, base in self.references().items():
            if name not in self._has_base and factors.get(fold(name)) is None:
                warn_of_own_order(table, name, base)

    @property
    def numeric_columns(self) -> list[str]:
        """The columns that the formula reads as numbers."""
        return [name for name in self._parsed.used_columns if name not in self.levels]

    def matrix(self, table: Table, *, like: Mapping[str, str] | None = None) -> np.ndarray:
        """Code a table: one row per row, one column per term. `like` maps unseen levels to known ones."""
        return self._checked(self._evaluate(self._inputs(table, like)), table)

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

    def read_like(self, like: Mapping[Any, Any] | None, *others: Sequence[str]) -> dict[str, str]:
        """Check a map from unseen levels to the fitted ones whose coefficients they take, or to `others`."""
        if not isinstance(like, Mapping | None):
            raise DataError(f"like maps new labels to fitted ones, as in {{'new': 'old'}}, not {like!r}.")
        found = {label_text(new): label_text(old) for new, old in (like or {}).items()}
        fitted = [*self.levels.values(), *others]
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

    def expressions(self, column: str) -> list[str]:
        """List the parts of the formula that read a column, such as ``log(price)``."""
        return [expression for expression, names in self._parsed.columns.items() if column in names]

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

    def _require_fitting_size(self, table: Table, unit: str | None) -> None:
        counts = {name: len(levels) for name, levels in self.levels.items()}
        terms = 0
        seen: set[frozenset[str]] = set()
        for term in self._parsed.terms:
            # A factor loses its base level where the term without that factor is in the formula already.
            parts = {factor.expr: self._parsed.columns[factor.expr] for factor in term.factors}
            whole = frozenset(part for part, names in parts.items() if names)
            terms += math.prod(
                counts[names[0]] - (whole - {part} in seen)
                for part, names in parts.items()
                if set(names) & set(counts)
            )
            seen.add(whole)
        places = len(table) if unit else table.places
        require_small_design(terms, counts, len(table) * self.is_dense, places * self.is_dense)

    def _learn_identified_columns(
        self, table: Table, choice_sets: np.ndarray | None, unit: str | None
    ) -> None:
        """Learn the columns, and refuse any that depend on each other.

        A level that marks an attribute as not applying may follow from other terms, such as the alternatives that lack
        the attribute. It then gets no term, and the factor's first real level becomes the base.
        """
        while involved := self._first_dependence(self._learn_columns(table, choice_sets)):
            numeric = [place for place in involved if not self.is_constant[place]]
            if len(numeric) == 1 < len(involved) and fold(self.terms[numeric[0]]) in self._may_repeat:
                self.absorbed.append(self.terms[numeric[0]])
                continue
            names = {name for place in involved for name in self._columns_of(self._owners[place])}
            spare = [
                (name, level)
                for name, levels in self.levels.items()
                if name in names and name not in self._inapplicable and (level := not_applicable(levels))
            ]
            if not spare or not self.is_constant[involved].all():
                last = involved[-1]
                owner = (
                    str(self._owners[last])
                    if self._columns_of(self._owners[last]) & set(self.levels)
                    else None
                )
                refuse_dependence(
                    [self.terms[place] for place in involved], choice_sets is not None, unit, owner
                )
            name, level = spare[-1]
            self._inapplicable[name] = level
            self._has_base.add(name)
            self.levels[name] = sorted(self.levels[name], key=lambda other: other == level)
        for name, level in self._inapplicable.items():
            warnings.warn(
                f"Level {level!r} of {name!r} follows from the other terms, so it is taken as not applying and has no "
                f"coefficient. The base level is {self.levels[name][0]!r}.",
                stacklevel=2,
            )

    def _first_dependence(self, columns: np.ndarray) -> list[int]:
        if not self.absorbed:
            return first_dependence(columns)
        others = np.flatnonzero(~np.isin(self.terms, self.absorbed))
        return others[first_dependence(columns[:, others])].tolist()

    def _learn_columns(self, table: Table, choice_sets: np.ndarray | None) -> np.ndarray:
        """Learn the terms. Return a matrix whose columns depend on each other as theirs do."""
        spec = formulaic.ModelSpec(formula=self._identified_terms(), output="numpy")
        built = self._build(spec, self._inputs(table))
        self._spec = built.model_spec
        values = np.asarray(built, dtype=float)
        # A term's columns are adjacent.
        self._keep(self._level_shifts(lambda own: values[:, own[0] : own[-1] + 1].sum(axis=1), choice_sets))
        return within_sets(self._checked(values.take(self._kept, axis=1), table), choice_sets)

    def _keep(self, dropped: set[int]) -> None:
        """Take all but some of formulaic's columns as the terms."""
        owners = {index: term for term, indices in self._spec.term_indices.items() for index in indices}
        names = self._spec.column_names
        dropped = dropped | {index for index in owners if self._is_inapplicable(names[index])}
        self._kept = sorted(set(owners) - dropped)
        if not self._kept:
            raise DataError(f"The formula {self.formula!r} leaves nothing to estimate. Add a column to it.")
        self._owners = [owners[index] for index in self._kept]
        self.terms = [STAND_IN.sub(self._level_name, names[index]) for index in self._kept]
        self.is_constant = np.array([self._columns_of(term) <= set(self.levels) for term in self._owners])

    def _learn_levels(
        self, table: Table, factors: dict[str, str | None], unit: str | None
    ) -> dict[str, list[str]]:
        """Decide which columns are factors, and list each one's levels with its base first."""
        levels = {}
        for name in self._parsed.used_columns:
            if _is_factor(table, name, name in self._parsed.categories or fold(name) in factors, unit):
                key = column_key("levels", name, unit)
                levels[name] = resolve(key, recorded(key) or self._ordered_levels(table, name, factors))
        for expression, names in self._parsed.columns.items():
            plain = {spelling for name in names for spelling in (name, f"C({name})", f"C(`{name}`)")}
            if set(names) & set(levels) and expression not in plain:
                raise DataError(f"{expression!r} does arithmetic on a category. Use a numeric column there.")
        return levels

    def _ordered_levels(self, table: Table, name: str, factors: dict[str, str | None]) -> list[str]:
        found = learn_levels(table, name, factors.get(fold(name)))
        return in_named_order(found, self._parsed.first_levels.get(name, ()), name)

    def _is_inapplicable(self, label: str) -> bool:
        names = list(self.levels)
        return any(
            self._inapplicable.get(names[int(factor)]) == self.levels[names[int(factor)]][int(level)]
            for factor, level in STAND_IN.findall(label)
        )

    def _columns_of(self, term: formulaic.parser.types.Term) -> set[str]:
        return {name for factor in term.factors for name in self._parsed.columns[factor.expr]}

    def _labels_of(self, column: str) -> list[str]:
        return [label for label, term in zip(self.terms, self._owners) if self._columns_of(term) == {column}]

    def _identified_terms(self) -> formulaic.Formula:
        """Drop the intercept where the first factor can take its place with all its levels, and has no named base."""
        terms = list(self._parsed.terms)
        constants = [
            columns for columns in map(self._columns_of, terms) if columns and columns <= set(self.levels)
        ]
        is_wanted = fold("Intercept") in self._may_repeat
        if constants and not is_wanted and not (len(constants[0]) == 1 and constants[0] <= self._has_base):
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
        for name in filter(self.units.get, self.units):
            if table.kind(name).unit not in ("", self.units[name]):
                raise DataError(
                    f"Column {name!r} was fitted in {self.units[name]!r}, but is in {table.kind(name).unit!r} here. "
                    "Convert it."
                )
        for number, (name, levels) in enumerate(self.levels.items()):
            stand_ins = [f"level{number}_{code}" for code in range(len(levels))]
            inputs[name] = pd.Categorical.from_codes(code_levels(table, name, levels, like or {}), stand_ins)
        return pd.DataFrame(inputs, index=pd.RangeIndex(len(table)))

    def _build(self, spec: formulaic.ModelSpec, inputs: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(inputs, context=EXTRA_TRANSFORMS, na_action="ignore")
        except (FormulaicError, ValueError, TypeError) as error:
            raise DataError(f"Cannot evaluate the formula {self.formula!r}: {error}") from error

    def _checked(self, values: np.ndarray, table: Table) -> np.ndarray:
        for place in np.flatnonzero(~np.isfinite(values).all(axis=0)):
            problem = f"The term {self.terms[place]!r} is not finite"
            table.refuse(~np.isfinite(values[:, place]), problem, "Check its transform there.")
        return values

    def _evaluate(self, inputs: pd.DataFrame) -> np.ndarray:
        self._require_nothing_to_relearn(inputs)
        return np.asarray(self._build(self._spec, inputs), dtype=float)[:, self._kept]

    def _require_nothing_to_relearn(self, inputs: pd.DataFrame) -> None:
        for expression, fitted in self._forgetful.items():
            found = inputs[fitted.columns]
            if found.shape != fitted.shape or not np.array_equal(np.sort(found, 0), np.sort(fitted, 0)):
                raise DataError(
                    f"{expression!r} repeats a transform or a quoted column, so it cannot be worked out for other "
                    "values. Fit it as a power, such as I(center(x) ** 2), or as an interaction, such as x:center(x)."
                )


def _is_factor(table: Table, name: str, is_declared: bool, unit: str | None) -> bool:
    """Decide a column's type, unless a saved fit has."""
    key = column_key("type", name, unit)
    if is_declared or recorded(key):
        return resolve(key, "factor") == "factor"
    kind = table.kind(name)
    if kind.type == "unclear":
        raise DataError(kind.remark)
    if kind.remark:
        warnings.warn(kind.remark, stacklevel=2)
    return resolve(key, kind.type) == "factor"


def column_key(decision: str, column: str, unit: str | None) -> str:
    """Name a decision about a column. Covariates, whose `unit` is people, are coded apart from the attributes."""
    return f"{decision} of {column}" if unit is None else f"{decision} of {column} among {unit}"
