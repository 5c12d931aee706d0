"""How data objects look in a notebook."""

import html

import pandas as pd

MOST_ROWS = 12


def as_html(headline: object, table: pd.DataFrame) -> str:
    """Show a line of text above a short table."""
    shown = table.to_html(max_rows=MOST_ROWS, max_cols=MOST_ROWS, float_format="{:.4g}".format)
    return f"<p><code>{html.escape(repr(headline))}</code></p>{shown}"


def option_table(offered: pd.Series, chosen: pd.Series) -> pd.DataFrame:
    """Tabulate how often each option was offered and chosen."""
    return (
        pd.DataFrame({"offered": offered, "chosen": chosen, "rate": chosen / offered})
        .convert_dtypes()
        .astype({"rate": float})
    )
