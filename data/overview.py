"""What a data object understood of its table, as text and for a notebook."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data import remarks
from choicezoo.data.design import Design
from choicezoo.data.display import as_html
from choicezoo.data.errors import DataError, few
from choicezoo.data.files import fold
from choicezoo.data.labels import natural_key
from choicezoo.data.table import Table

MOST_OPTIONS = 12


@dataclass(frozen=True)
class Overview:
    """The parts of a data object that a user should see before fitting.

    Attributes
    ----------
    options
        A row for each alternative, product or item.
    rows, roles
        The rows that a formula reads, and the column that has each role, such as the task.
    factor, reference
        The role whose column is a factor whatever it holds, and its base if that is not its first level.
    """

    options: pd.DataFrame
    rows: Table
    roles: Mapping[str, Any]
    factor: str = ""
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reference: str | None = None

    def columns(self, designs: Sequence[Design] = ()) -> pd.DataFrame:
        """Say how each column is read: by the `designs` of a model, or else as a formula would read it."""
        names = list(dict.fromkeys(self.rows.frame.columns))
        described = [self._describe(name, designs) for name in names]
        return pd.DataFrame(described, pd.Index(names, name="column"), ["read as", "base", "values"])

    def sections(self) -> dict[str, list[str]]:
        """Return the sentences under each heading that has any."""
        left_out = remarks.sentences(self.rows.frame, "left out") + self.left_out
        notes = remarks.sentences(self.rows.frame, "notes") + self.notes
        return {"Left out": left_out or ["Nothing."]} | ({"Notes": notes} if notes else {})

    def text(self, headline: str, designs: Sequence[Design] = ()) -> str:
        """Lay everything out for a terminal."""
        options = self.options.to_string(max_rows=MOST_OPTIONS, float_format="{:.4g}".format)
        listed = ["\n  ".join([f"{heading}:", *lines]) for heading, lines in self.sections().items()]
        return "\n\n".join([headline, options, _aligned(self.columns(designs).reset_index()), *listed])

    def _describe(self, name: Any, designs: Sequence[Design]) -> tuple[str, str, str]:
        roles = [role for role, own in self.roles.items() if own is not None and fold(own) == fold(name)]
        try:
            for design in designs:
                if found := _as_fitted(self.rows, name, design):
                    return found
            if roles and (designs or self.factor not in roles):
                return roles[0], "", ""
            kind = self.rows.kind(name)
            if kind.type == "unclear" and not roles:
                return "unclear", "", kind.remark
            if kind.type == "number" and not roles:
                return "not in the formula" if designs else "number", "", _range(self.rows, name)
            levels = sorted(set(self.rows.levels(name)[1]), key=natural_key)
            base = self.reference if roles and self.reference else levels[0]
            return (
                ("not in the formula", "", _listed(levels)) if designs else ("factor", base, _listed(levels))
            )
        except DataError as error:  # only a formula that uses the column is refused
            return "unclear", "", str(error)


class Shown:
    """Gives a data class its text and its look in a notebook. Its `repr` stays one line."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        overview = self._overview()
        with pd.option_context("display.max_colwidth", None):
            page = as_html(self, overview.options) + overview.columns().to_html()
        for heading, lines in overview.sections().items():
            page += f"<p><b>{heading}:</b> {html.escape(' '.join(lines))}</p>"
        return page

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        return self._overview().text(repr(self))


def left_out_in_brief(rows: Table) -> str:
    """Return what a reader left out, as the end of a one-line description."""
    told = remarks.sentences(rows.frame, "left out")
    return f"; left out: {' '.join(told).rstrip('.')}" if told else ""


def _as_fitted(rows: Table, name: Any, design: Design) -> tuple[str, str, str] | None:
    if fold(name) in map(fold, design.numeric_columns):
        return "number", "", _range(rows, name)
    for own, levels in design.levels.items():
        if fold(own) == fold(name):
            return "factor", design.references().get(own, "(no base)"), _listed(levels)
    return None


def _range(rows: Table, name: Any) -> str:
    values = rows.numbers_with_gaps(name)
    known = values[np.isfinite(values)]
    unit = rows.kind(name).unit
    parts = [f"{known.min():.6g} to {known.max():.6g}"] if len(known) else []
    parts = ["True or False"] if rows.column(name).dtype.kind == "b" else parts
    parts += ["percentages as fractions" if unit.startswith("%") else f"in {unit}"] if unit else []
    parts += [f"{len(values) - len(known):,} missing"] if len(known) < len(values) else []
    return ", ".join(parts)


def _listed(levels: Sequence[str]) -> str:
    return f"{len(levels):,} level{'s' * (len(levels) > 1)}: {few(levels, 6)}"


def _aligned(table: pd.DataFrame) -> str:
    """Set a table of text flush left, which pandas does not."""
    rows = [list(table.columns), *([" ".join(str(cell).split()) for cell in row] for row in table.to_numpy())]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
