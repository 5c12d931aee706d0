import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import choice_table, choices

import choicezoo as cz

TABLE = choice_table(people=20)


def loglik(table, formula="alternative + price + size", **changes):
    return cz.mle(cz.models.mnl(choices(table, **changes), formula)).loglik


@given(
    st.integers(0, 10_000),
    st.sampled_from([0.01, 1, 30_000]),
    st.sampled_from([("no", "yes"), (False, True)]),
)
def test_row_order_labels_units_and_flags_do_not_matter(seed, unit, flags):
    names = dict(zip("ABC", np.random.default_rng(seed).permutation(["NA", "007", "<b>"])))
    changed = TABLE.sample(frac=1, random_state=seed).assign(
        person=lambda t: "p" + (7 * t.person).astype(str),
        alternative=lambda t: t.alternative.map(names),
        price=lambda t: unit * t.price,
        chosen=lambda t: t.chosen.map(dict(enumerate(flags))),
    )
    before = changed.copy()
    assert loglik(changed) == pytest.approx(loglik(TABLE), abs=1e-8)
    pd.testing.assert_frame_equal(changed, before)


def test_absent_rows_and_an_availability_column_agree():
    offered = (TABLE.chosen == 1) | (TABLE.index % 4 > 0)
    marked = TABLE.assign(offered=offered, price=TABLE.price.where(offered))
    assert loglik(marked, available="offered") == pytest.approx(loglik(TABLE[offered]))
    assert loglik(TABLE[offered]) > loglik(TABLE) + 1


def test_a_weight_repeats_a_task():
    weighted, twice = (
        TABLE.assign(w=1 + (TABLE.task == 0)),
        pd.concat([TABLE, TABLE[TABLE.task == 0].assign(task=9)]),
    )
    assert loglik(weighted, weight="w") == pytest.approx(loglik(twice))


def test_none_can_have_rows_or_not():
    with_rows = TABLE.assign(price=TABLE.price.where(TABLE.alternative != "B"))
    without = choices(TABLE[TABLE.alternative != "B"], none=True)
    assert without.alternatives == ["A", "C", "(none)"]
    assert (without.chosen == "(none)").sum() == TABLE.chosen[TABLE.alternative == "B"].sum()
    assert loglik(with_rows, none="B") == pytest.approx(loglik(without.to_frame(), none=True))


def test_a_wide_table_without_people():
    long = TABLE.assign(task=4 * TABLE.person + TABLE.task)
    wide = long.pivot(index="task", columns="alternative", values="price").add_prefix("price_").reset_index()
    wide["took"] = long.alternative[long.chosen == 1].to_numpy()
    again = cz.data.to_long(wide, options="ABC", choice="took", name="alternative")
    assert loglik(again, "price", person=None) == pytest.approx(loglik(TABLE, "price"))


def test_holding_out_keeps_every_task():
    early, late = choices(TABLE).hold_out(1)
    pd.testing.assert_series_equal(pd.concat([early.chosen, late.chosen]).sort_index(), choices(TABLE).chosen)
    assert len(late.chosen) == 20


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (TABLE.assign(chosen=TABLE.chosen + 1), {}, "must hold 1/0"),
        (
            TABLE.assign(chosen=TABLE.chosen.mask(TABLE.index < 3, 1)),
            {},
            "Several alternatives .*person 0, task 0",
        ),
        (
            TABLE.assign(chosen=TABLE.chosen.mask(TABLE.index < 3, 0)),
            {},
            "No alternative is chosen.*none=True",
        ),
        (TABLE.assign(offered=1 - TABLE.chosen), {"available": "offered"}, "not available"),
        (pd.concat([TABLE, TABLE[:1]]), {}, "appears twice"),
        (TABLE, {"person": None}, "person="),
        (TABLE, {"weight": "price"}, "varies within a task"),
        (TABLE.assign(w=TABLE.task), {"weight": "w"}, "not positive"),
        (TABLE, {"none": "D"}, "no alternative to serve as none"),
        (TABLE[TABLE.chosen == 1], {}, "No task offers two"),
        (TABLE, {"chosen": "choosen"}, "Did you mean 'chosen'"),
    ],
)
def test_refusals_name_the_cause(table, changes, message):
    with pytest.raises(cz.DataError, match=message):
        choices(table, **changes)


def test_adding_up_keeps_categories_and_says_what_it_averaged():
    table = TABLE.assign(assortment=pd.Categorical(TABLE.index % 3 + 1))
    with pytest.warns(UserWarning, match="price, size, age differ"):
        added = choices(table).to_sales("task").to_frame()
    assert isinstance(added.assortment.dtype, pd.CategoricalDtype)
    np.testing.assert_allclose(
        added[["price", "units"]],
        table.groupby(["task", "alternative"]).agg({"price": "mean", "chosen": "sum"}),
    )
