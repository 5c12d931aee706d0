"""A column is a number or a factor by one rule, in every family and from every source."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import choice_table, choices, menus, quiet_fit, sales

import choicezoo as cz
from choicezoo.data.design import Design
from choicezoo.data.levels import AS_STORED
from choicezoo.data.rank import independent_columns, least_squares
from choicezoo.data.resolved import recording
from choicezoo.data.table import Table
from choicezoo.models.core.origin import origin_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = choice_table(people=15).assign(week=lambda t: 4 * t.person + t.task, units=lambda t: 5 + t.chosen)
PICK = np.random.default_rng(0).integers(3, size=len(TABLE))
FAMILIES = {
    "choices": lambda table, formula: cz.models.mnl(choices(table), formula),
    "sales": lambda table, formula: cz.models.aggregate_logit(
        sales(table, product="alternative", market_size=None), formula, shocks="none"
    ),
    "menus": lambda table, formula: cz.models.menu_choice(
        menus(table, item="alternative"), formula, random=[]
    ),
    "cells": lambda table, formula: cz.models.cell_logit(
        cz.data.Cells(table, outcome="chosen", task="week", by=["alternative", "x"]), formula
    ),
}


def with_x(values):
    return TABLE.assign(x=pd.Series(values).iloc[PICK].array)


def design(table, formula="x"):
    return Design(formula, Table(table), factors={}, choice_sets=np.zeros(len(TABLE), dtype=int))


def terms(table, formula, family="choices"):
    return [term for term in FAMILIES[family](table, formula).coords["term"] if "x" in term]


def written(table, folder):
    table.to_csv(path := folder / "table.csv", index=False)
    return path


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.50 kr", "2.50 kr", "10 kr."], [1.5, 2.5, 10]),
        (["kr 1,50", "kr 2,50", "kr 10,-"], [1.5, 2.5, 10]),
        (["USD 1.50", "USD 1,200.00", "-USD 3"], [1.5, 1200, -3]),
        (["R$ 1,50", "R$ 1.200,00", "0"], [1.5, 1200, 0]),
        (["$1.50/month", "$2 / month", "$3/month"], [1.5, 2, 3]),
        (["₹15", "₹25", 30], [15, 25, 30]),
        (["12.5%", "0", "100 %"], [0.125, 0, 1]),
    ],
)
def test_money_and_percentages_are_numbers(cells, expected, tmp_path):
    for source in (with_x(cells), written(with_x(cells), tmp_path)):
        np.testing.assert_allclose(design(source).matrix(Table(source))[:, 0], np.array(expected)[PICK])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_reads_a_unit_and_says_so(family, tmp_path):
    path = written(with_x(["1 min", "5 mins", "12 Min"]), tmp_path)
    with pytest.warns(UserWarning, match=r"'x' is read as one number, in 'min'.*C\(x\)"):
        assert terms(path, "x", family) == ["x"]
    assert terms(path, "C(x)", family)[-1] == "C(x)[12 Min]"


@pytest.mark.parametrize(
    "cells",
    [
        ["Free", "1.5", "2.5"],
        ["Free", "Free", "2.5"],
        ["Free", "1.50 kr", "2.50 kr"],
        ["1", "2", "3 or more"],
        ["30 min", "1 h", "2 h"],
        ["$1", "€2", "€3"],
        ["1:30", "0:45", "2:00"],
        pd.to_timedelta([1, 2, 3], "min"),
        pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"]),
        [datetime.date(2024, 1, day) for day in (1, 2, 3)],
        pd.period_range("2020Q1", periods=3, freq="Q"),
    ],
    ids=lambda cells: f"{cells[0]} {cells[1]}",
)
def test_what_is_nearly_a_number_is_refused_and_the_advice_works(cells):
    table = with_x(cells)
    for family in FAMILIES:
        with pytest.raises(cz.DataError, match=r"Column 'x'.*write C\(x\)") as refusal:
            terms(table, "x", family)
    assert len(design(table, "C(x)").terms) == len(set(cells)) - 1
    if route := re.search(r"such as (.*)\.$", str(refusal.value)):
        assert design(table.assign(x=eval(route[1]))).terms == ["x"]


@pytest.mark.parametrize(
    "cells",
    [
        ["Brand 1", "Brand 2", "Brand 3"],
        ["7 Up", "3 Musketeers", "Mars"],
        ["3G", "4G", "5G"],
        ["1st", "2nd", "3rd"],
        ["<18", "18-64", "over 64"],
        ["007", "010", "123"],
        ["White", "Milk", "70%"],
        ["1 - Poor", "2 - Fair", "3 - Good"],
    ],
    ids=str,
)
def test_names_with_digits_stay_levels(cells):
    assert set(design(with_x(cells)).levels["x"]) == set(cells)


@given(st.integers(0, 5999))
def test_one_word_is_found_on_any_row(row):
    cells = np.where(np.arange(6000) == row, "Free", np.resize(["1.5", "2.5"], 6000))
    assert Table(pd.DataFrame({"x": cells})).kind("x").type == "unclear"


def test_a_unit_that_changes_or_is_missing_is_refused():
    fitted = design(with_x(["1 kr", "2 kr", "3 kr"]))
    with pytest.raises(cz.DataError, match="fitted in 'kr', but is in 'usd'"):
        fitted.matrix(Table(with_x(["USD 1", "USD 2", "USD 3"])))
    with pytest.raises(cz.DataError, match="a number without that unit"):
        Table(with_x(["5%", "10%", "20"])).numbers("x")


def test_a_unit_takes_the_decimal_mark_of_its_file(tmp_path):
    path = tmp_path / "table.csv"
    with_x(["1.200 kr", "1.300 kr", "900 kr"]).to_csv(path, sep=";", decimal=",", index=False)
    assert design(path).ranges["x"] == (900, 1300)


def test_shares_may_be_percentages():
    table = TABLE.assign(share=TABLE.units.map("{:.1f}%".format))
    read = sales(table, product="alternative", units=None, share="share", market_size=None)
    np.testing.assert_allclose(read.shares.to_numpy().ravel(), TABLE.units / 100)


SPELT = [["None", "1", "2"], ["1.1", "1.10", "1.2"], ["$1.50", "$2.50", "$5.00"], ["1.5", "2.0", "1,000.5"]]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cells", SPELT, ids=str)
def test_levels_keep_the_spelling_of_their_file(cells, family, tmp_path):
    path = written(with_x(cells), tmp_path)
    expected = terms(with_x(cells), "C(x)", family)
    assert terms(path, "C(x)", family) == terms(cz.data.read_table(path), "C(x)", family) == expected
    assert set(expected) <= {f"C(x)[{cell}]" for cell in cells}


def test_a_streamed_file_keeps_its_levels_and_skips_qualtrics_headers(tmp_path, monkeypatch):
    monkeypatch.setattr("choicezoo.data.chunks.LARGEST_TEXT", 0)
    for cells in SPELT:
        head, *rows = with_x(cells).to_csv(index=False).splitlines()
        more = [head.upper(), ",".join(['"{""ImportId"":""QID1""}"'] * with_x(cells).shape[1])]
        (path := tmp_path / "table.csv").write_text("\n".join([head, *more, *rows]))
        assert terms(path, "C(x)", "cells") == terms(path, "C(x)") == terms(with_x(cells), "C(x)")


@pytest.mark.parametrize("cells", SPELT[:2], ids=str)
def test_spelt_levels_survive_saving_splitting_and_what_ifs(cells, tmp_path):
    data = choices(written(with_x(cells), tmp_path))
    fit = quiet_fit(cz.models.mnl(data, "C(x)"), draws=4, tune=4, chains=1)
    fit.save(tmp_path / "fit.nc")
    before, after = (origin_of(one.model).specification for one in (fit, cz.load(tmp_path / "fit.nc")))
    assert after.terms == before.terms == list(cz.models.mnl(data.hold_out(1)[0], "C(x)").coords["term"])
    np.testing.assert_array_equal(after.x, before.x)
    for table in (data.to_frame(), with_x(cells), after.choices.to_frame()):
        np.testing.assert_array_equal(after.matrix(choices(table)._sets), before.x)


def test_a_what_if_names_a_level_by_its_spelling_or_its_number(tmp_path):
    money, plain = with_x(SPELT[2]), with_x([1.5, 2.5, 5])
    for first, second in [(written(money, tmp_path), plain), (plain, money)]:
        fitted = design(first, "C(x)")
        np.testing.assert_array_equal(fitted.matrix(Table(second)), fitted.matrix(Table(first)))
    with pytest.raises(cz.DataError, match=r"not fitted on: 1\.100"):
        design(with_x(SPELT[1]), "C(x)").matrix(Table(with_x(["1.100"] * 3)))


def test_levels_do_not_show_the_noise_of_their_storage_except_in_old_fits():
    table = with_x(np.array([1.1, 2.2, 3.3], dtype="float32"))
    assert design(table, "C(x)").levels["x"] == ["1.1", "2.2", "3.3"]
    assert design(with_x([0.1 + 0.2, 0.3, 1]), "C(x)").levels["x"] == ["0.3", "1"]
    with recording({AS_STORED: True}):
        old = design(table, "C(x)")
    with recording({AS_STORED: True}):
        assert len(design(with_x([0.1 + 0.2, 0.3, 1]), "C(x)").terms) == 2
    assert old.levels["x"][0] == "1.100000023841858"
    np.testing.assert_array_equal(old.matrix(Table(table)), design(table, "C(x)").matrix(Table(table)))


def test_a_recorded_type_outlasts_todays_rule():
    with recording({"type of x": "factor"}):
        assert design(with_x(["1 kr", "2 kr", "3 kr"])).terms == ["x[2 kr]", "x[3 kr]"]


SIZES = pd.Categorical(["small", "medium", "large"], ["small", "medium", "large"], ordered=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_overridden_order_gets_a_warning_whose_advice_works(family):
    with pytest.warns(UserWarning, match="base level of 'x' is 'large'") as caught:
        assert terms(with_x(SIZES), "alternative + x", family) == ["x[medium]", "x[small]"]
    advice = re.search(r"write (C.*\)) in", str(caught[0].message))[1]
    assert terms(with_x(SIZES), advice, family) == ["C(x)[large]", "C(x)[medium]"]


@pytest.mark.parametrize(
    "option",
    ["contr.treatment(base=2)", "contr.treatment('2')", "Treatment(reference=2.0)", "levels=[2, 1, 3]"],
)
def test_any_level_can_be_the_base(option):
    assert design(with_x([1, 2, 3]), f"C(x, {option})").terms == ["C(x)[1]", "C(x)[3]"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(x, contr.treatment(base='smal'))", "Did you mean 'small'"),
        ("C(x, contr.sum)", "coded against a base level"),
        ("C(x, contr.treatment(base=print(1)))", "coded against a base level"),
        ("C(x, Treatment('small')) + C(x, Treatment('large')):price", "two different bases"),
    ],
)
def test_a_bad_base_is_refused(formula, message):
    with pytest.raises(cz.DataError, match=message):
        design(with_x(SIZES), formula)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("other", ["Sweet", "sweet.", "sw eet"])
def test_lookalike_levels_get_the_same_warning_everywhere(other, family):
    with pytest.warns(UserWarning, match="are treated as different"):
        terms(with_x(["plain", "sweet", other]), "x", family)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("formula", ["alternative + C(x)", "C(x) + alternative"])
def test_a_level_that_does_not_apply_gets_no_term(formula, family):
    table = TABLE.assign(x=np.where(TABLE.alternative == "A", 0, PICK + 1))
    with pytest.warns(UserWarning, match="Level '0' of 'x' follows from the other terms"):
        assert terms(table, formula, family) == ["C(x)[2]", "C(x)[3]"]


def test_other_collinear_factors_are_refused_with_advice_that_works():
    table = TABLE.assign(x=np.where(TABLE.alternative == "A", "own", "other"))
    with pytest.raises(cz.DataError, match=r"collinear.*Remove x from the formula"):
        terms(table, "alternative + x")
    with pytest.raises(cz.DataError, match="collinear"):
        terms(with_x([0, 1, 2]), "x + C(x)")


@pytest.mark.parametrize("family", FAMILIES)
def test_an_id_in_the_formula_is_refused_before_a_design_is_built(family, monkeypatch):
    monkeypatch.setattr("choicezoo.data.limits.MOST_TERMS", 50)
    monkeypatch.setattr(Design, "_build", None)
    with pytest.raises(cz.DataError, match="Column 'x' has 60 levels"):
        terms(TABLE.assign(x="id " + TABLE.week.astype(str)), "x", family)


@pytest.mark.parametrize("family", ["choices", "sales", "menus"])
def test_options_that_are_unique_to_their_set_are_refused(family, monkeypatch):
    monkeypatch.setattr("choicezoo.data.limits.LARGEST_EMPTY_GRID", 1000)
    with pytest.raises(cz.DataError, match=r"'alternative' has 180 labels.*Number them from 1"):
        terms(TABLE.assign(alternative=TABLE.index), "price", family)


@given(st.integers(0, 10_000), st.integers(0, 40))
def test_the_quick_linear_algebra_agrees_with_numpys(seed, twin):
    rng = np.random.default_rng(seed)
    dummies = np.eye(40)[rng.permutation(np.arange(200) % 40)]
    targets = rng.normal(size=(200, 2))
    np.testing.assert_allclose(
        least_squares(dummies, targets), np.linalg.lstsq(dummies, targets)[0], atol=1e-12
    )
    matrix = np.insert(dummies, twin, dummies[:, :3].sum(axis=1), axis=1)
    assert list(np.flatnonzero(~independent_columns(matrix))) == [max(twin, 3)]


def test_plain_columns_get_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert terms(with_x(pd.Categorical(["b", "A", "c"])), "x") == ["x[b]", "x[c]"]


def test_menus_of_too_many_items_are_refused():
    with pytest.raises(cz.DataError, match="'item' has 1,001 labels, which make 500,500 pairs"):
        menus(pd.DataFrame({"person": 1, "task": 1, "item": range(1001), "chosen": 0}))
