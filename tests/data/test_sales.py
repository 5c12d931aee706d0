import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import sales, sales_table

import choicezoo as cz

TABLE = sales_table()
SHARES = {"units": None, "share": "share", "market_size": None}
INSIDE_SHARES = TABLE.units / TABLE.groupby("week").units.transform("sum")


def edited(column, value):
    table = TABLE.astype({column: object})
    table.loc[4, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (edited("size", np.nan), {}, r"'size' is missing or infinite at row 4 \(week 2, brand B\)"),
        (edited("size", 300), {}, "'size' varies within a market"),
        (TABLE.assign(size=10), {}, "below the total units in week 1, 2"),
        (edited("units", -1), {}, "'units' is negative"),
        (edited("units", np.inf), {}, "missing or infinite"),
        (edited("brand", "A"), {}, "appears twice"),
        (edited("brand", None), {}, "has no label"),
        (TABLE.assign(share=INSIDE_SHARES), SHARES, "sums to 1 in every market.*reference"),
        (TABLE.assign(share=100 * INSIDE_SHARES), SHARES, "percentages"),
        (TABLE, {"units": "unit"}, "Did you mean 'units'"),
        (TABLE, {"reference": "A"}, "everyone buys"),
        (TABLE.drop(index=0), {"reference": "A", "market_size": None}, "'A' is not offered in week 1"),
        (TABLE, {"exclude_markets": [99]}, "no week to exclude called 99"),
    ],
)
def test_bad_sales_are_refused_with_the_cause(table, options, message):
    with pytest.raises(cz.DataError, match=message):
        sales(table, **options)


def test_absent_rows_zero_units_and_fractional_sizes_are_data():
    read = sales(edited("units", 0).drop(index=0).assign(size=200.5))
    assert np.isnan(read.shares.loc[1, "A"])
    assert read.shares.loc[2, "B"] == 0
    assert read.shares.loc[1, "B"] == TABLE.units[1] / 200.5


def test_units_without_a_market_size_have_a_reference_product():
    read = sales(market_size=None)
    assert read.reference == TABLE.groupby("brand").units.sum().idxmax()
    np.testing.assert_allclose(read.shares.sum(axis=1), 1)


def test_excluded_markets_are_named():
    read = sales(edited("price", np.nan), exclude_markets=[2])
    assert 2 not in read.markets
    assert "excluded markets: 2" in repr(read)


def test_the_callers_table_is_neither_changed_nor_shared():
    table = TABLE.copy()
    read = sales(table)
    pd.testing.assert_frame_equal(table, TABLE)
    table.loc[0, "price"] = 99.0
    assert read.to_frame().price[0] == TABLE.price[0]


@given(st.permutations(range(len(TABLE))))
def test_row_order_changes_nothing(order):
    pd.testing.assert_frame_equal(sales(TABLE.iloc[order]).shares, sales(TABLE).shares)


def test_labels_that_look_alike_get_a_warning():
    with pytest.warns(UserWarning, match=r"'B' and 'b\.' are treated as different"):
        assert len(sales(edited("brand", "b.")).products) == 4


def test_weeks_written_with_a_point_are_numbers():
    assert list(sales(TABLE.assign(week=TABLE.week.astype(float).astype(str))).markets) == list(range(1, 13))
