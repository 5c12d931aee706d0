import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import menu_table, menus

import choicezoo as cz

TABLE = menu_table(people=3, tasks=3)


@given(st.permutations(range(len(TABLE))))
def test_row_order_changes_nothing(order):
    pd.testing.assert_frame_equal(menus(TABLE.iloc[order]).baskets, menus(TABLE).baskets)


@pytest.mark.parametrize("coding", [{0: False, 1: True}, {0: "no", 1: "Yes"}, {0: 0.0, 1: 1.0}])
def test_every_usual_coding_of_chosen_is_accepted(coding, tmp_path):
    table = TABLE.assign(chosen=TABLE.chosen.map(coding))
    table.to_csv(path := tmp_path / "menus.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    for source in (table, path):
        pd.testing.assert_frame_equal(menus(source).baskets, menus(TABLE).baskets)


def test_absent_and_unavailable_rows_are_the_same_and_their_values_are_ignored():
    closed = (TABLE.index % 4 == 0) & (TABLE.chosen == 0)
    marked = TABLE.assign(open=~closed, price=TABLE.price.mask(closed), chosen=TABLE.chosen.mask(closed))
    first, second = (
        cz.models.menu_choice(data, "item + price", random=[])._choicezoo.specification
        for data in (menus(marked, available="open"), menus(TABLE[~closed]))
    )
    np.testing.assert_array_equal(first.x, second.x)
    assert first.menus.baskets.isna().sum(axis=None) == closed.sum() > 0


def test_labels_and_empty_baskets_are_kept():
    read = menus(TABLE.assign(person=TABLE.person.map({0: "007", 1: "NA", 2: "b"}), chosen=0))
    assert list(read.people) == ["007", "b", "NA"]
    assert read.baskets.shape == (9, 3)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(chosen=TABLE.chosen + 1), {}, "but has '2'.*Recode"),
        (TABLE.assign(chosen=np.nan), {}, "but has 'nothing'"),
        (pd.concat([TABLE, TABLE[:1]]), {}, "appears twice"),
        (TABLE.assign(chosen=1, open=TABLE.index > 0), {"available": "open"}, "not available at row 0"),
        (TABLE, {"item": "itm"}, "Did you mean 'item'"),
    ],
)
def test_bad_menus_are_refused_with_the_cause(table, options, message):
    with pytest.raises(cz.DataError, match=message):
        menus(table, **options)


def test_holding_out_takes_each_persons_last_tasks():
    early, late = menus(TABLE[(TABLE.person > 0) | (TABLE.task == 0)]).hold_out(2)
    assert list(early.baskets.index) == [(0, 0), (1, 0), (2, 0)]
    assert list(late.baskets.index) == [(1, 1), (1, 2), (2, 1), (2, 2)]


@pytest.mark.parametrize("pattern", ["price_{}", "{}.price"])
@pytest.mark.parametrize("by_label", [True, False])
def test_a_wide_table_reshapes_to_the_long_one(pattern, by_label):
    wide = TABLE.pivot(index=["person", "task"], columns="item", values="price").rename(
        columns=pattern.format
    )
    chosen = TABLE.pivot(index=["person", "task"], columns="item", values="chosen")
    wide = (
        wide.assign(took=chosen.apply(lambda row: "; ".join(row.index[row == 1]), axis=1))
        if by_label
        else wide.join(chosen)
    )
    long = cz.data.to_long(wide, options="ABC", choice="took" if by_label else None)
    pd.testing.assert_frame_equal(long[TABLE.columns], TABLE, check_dtype=False, check_names=False)


def test_a_wide_choice_that_is_no_option_is_refused():
    with pytest.raises(cz.DataError, match="names tram"):
        cz.data.to_long(pd.DataFrame({"took": ["tram"], "price_bus": [1]}), options=["bus"], choice="took")
