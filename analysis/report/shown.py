"""A report's content that is one table of intervals, with its picture."""

import pandas as pd

from choicezoo.analysis.plots import plot_intervals
from choicezoo.analysis.report.content import Content, Options, Picture, Table


def shown(text: str, table: pd.DataFrame, axis: str, options: Options) -> Content:
    """Follow the text by the picture and the table. `axis` names what they show."""
    caption = f"{axis[0].upper()}{axis[1:]}, with central 95% intervals"
    plot = plot_intervals(table, pd.Series(axis, table.index), warning=options.warning)
    return Content([text, Picture(plot, f"{caption}."), Table(table, caption)])
