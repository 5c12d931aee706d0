"""One self-contained HTML page: no scripts, and no requests to the network."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TypeGuard

import jinja2
import numpy as np
import pandas as pd

from choicezoo.analysis.plots import Plot
from choicezoo.data.errors import DataError

LONGEST_OPEN_TABLE = 30
FORMATS = {"r_hat": ".3f", "r_hat_classic": ".3f", "ess_bulk": ",.0f", "ess_tail": ",.0f", "p_value": ".3f"}


@dataclass(frozen=True)
class Section:
    """A titled part of a report. Its text is escaped, and so is every label in its tables."""

    title: str
    text: str = ""
    tables: Sequence[pd.DataFrame] = field(default_factory=list)
    plots: Sequence[Plot] = field(default_factory=list)
    decimals: int | None = None


def table_section(
    title: str, text: str, table: Callable[[], pd.DataFrame], decimals: int | None = None
) -> Section:
    """Return a section with one table, or with the reason why that is refused."""
    try:
        return Section(title, text, [table()], decimals=decimals)
    except DataError as error:
        return Section(title, f"Not shown. {error}")


@dataclass(frozen=True)
class Verdict:
    """What a page says first. Any of the `problems` means that some chains have not converged."""

    headline: str
    problems: Sequence[str]
    cautions: Sequence[str]

    def __str__(self) -> str:
        return "\n- ".join([self.headline, *self.problems, *(f"Caution: {text}" for text in self.cautions)])


def render_report(title: str, verdict: Verdict, sections: Sequence[Section]) -> str:
    """Return the page, with the verdict first."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"cell": _cell, "png": _png, "levels": _levels}
    template = environment.from_string((files("choicezoo.analysis") / "report.jinja").read_text("utf-8"))
    return template.render(title=title, verdict=verdict, sections=sections, longest=LONGEST_OPEN_TABLE)


def _cell(value: object, column: object, decimals: int | None) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    if 0 < abs(value) < 1e-3:
        return f"{value:.1e}"
    whole = abs(value) >= 100 or value.is_integer()
    return format(value, FORMATS.get(str(column), ",.0f" if whole else "#.3g"))


def _levels(label: object) -> tuple[object, ...]:
    parts = label if isinstance(label, tuple) else (label,)
    return tuple(part.date() if _is_whole_day(part) else part for part in parts)


def _is_whole_day(label: object) -> TypeGuard[pd.Timestamp]:
    return isinstance(label, pd.Timestamp) and label.tz is None and label == label.normalize()


def _png(plot: Plot) -> str:
    return base64.b64encode(plot._repr_png_(dpi=140)).decode()
