"""Wide tables, choices given by name, other libraries' frames and other programs' files."""

import bz2
import lzma
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import choice_table, choices, menus, sales, sales_table

import choicezoo as cz
from choicezoo.models.sales.periods import Periods

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = choice_table(people=6).assign(alternative=lambda t: t.alternative.map({"A": 1, "B": 2, "C": 3}))
PICKED = (TABLE.chosen * TABLE.alternative).groupby([TABLE.person, TABLE.task]).transform("max")
EXPECTED = choices(TABLE).chosen
MODES = ["rail", "bus", "car"]


def widened(pattern, labels, cases=(str,) * 3):
    columns = {
        case(pattern.format(option=label, name=name)): TABLE[name].to_numpy()[place::3]
        for name in ("price", "size")
        for place, (label, case) in enumerate(zip(labels, cases))
    }
    return pd.DataFrame({"ID": TABLE.person.to_numpy()[::3], **columns, "CHOICE": PICKED.to_numpy()[::3]})


def reshaped(wide, **options):
    return cz.data.to_long(wide, choice="choice", name="alternative", **options)


@given(
    st.sampled_from(
        ["{name}_{option}", "{option}.{name}", "{name}{option}", "{option}{name}", "alt{option}.{name}"]
    ),
    st.sampled_from([MODES, [1, 2, 3], ["X", "Y", "Z"]]),
    st.lists(st.sampled_from([str.upper, str.lower, str.title]), min_size=3, max_size=3),
    st.booleans(),
)
def test_every_naming_reshapes_to_the_long_table(pattern, labels, cases, is_inverted):
    codes = dict(zip([1, 2, 3], labels) if is_inverted else zip(labels, [1, 2, 3]))
    long = reshaped(widened(pattern, labels, cases), options=codes).rename(columns=str.lower)
    assert list(long) == ["id", "task", "alternative", "chosen", "price", "size"]
    assert list(long.alternative[:3]) == list(map(str, labels))
    assert list(long.task) == list(TABLE.index // 3 + 1)
    pd.testing.assert_frame_equal(long[["chosen", "price", "size"]], TABLE[["chosen", "price", "size"]])


def test_a_choice_may_be_written_as_mlogit_does():
    wide = widened("{name}{option}", [1, 2, 3]).assign(CHOICE=lambda t: "choice" + t.CHOICE.astype(str))
    assert list(reshaped(wide, options=[1, 2, 3]).chosen) == list(TABLE.chosen)


def test_the_advice_on_codes_works():
    wide = widened("{option}_{name}", MODES)
    wide.loc[:1, "CHOICE"] = 0
    options = {"options": MODES}
    for key, pattern in [("options", r"options=(\{.*\})"), ("unanswered", r"unanswered=(\[.*\])")]:
        with pytest.raises(cz.DataError) as refusal:
            reshaped(wide, **options)
        options[key] = eval(re.search(pattern, str(refusal.value))[1])
    with pytest.warns(UserWarning, match="Left out: 2 of 24 tasks"):
        long = reshaped(wide, **options)
    assert list(long.chosen) == list(TABLE.chosen[6:])
    assert "2 of 24 tasks" in repr(choices(long, person="ID"))


def test_columns_that_only_look_like_an_options_are_kept_and_named():
    wide = widened("{name}{option}", [1, 2, 3]).assign(hsg2=1, Q1=1, Q2=2, Q4=4, income=5)
    with pytest.warns(UserWarning, match="not reshaped.*: hsg2, Q1, Q2. If"):
        assert list(reshaped(wide, options=[1, 2, 3]))[:6] == ["ID", "hsg2", "Q1", "Q2", "Q4", "income"]


def test_columns_of_some_options_are_filled_in_aloud():
    wide = widened("{name}_{option}", MODES).assign(wait_bus=7, seat_rail="soft", open_bus=True)
    long = reshaped(wide, options=dict(zip(MODES, [1, 2, 3])))
    with pytest.warns(
        UserWarning, match="wait = 0 for rail, car.*seat = 'not applicable'.*open = 1 for rail, car"
    ):
        frame = choices(long, person="ID", available="open").to_frame()
    assert frame[["wait", "open", "seat"]][:3].T.to_numpy().tolist() == [
        [0, 7, 0],
        [1, 1, 1],
        ["soft", "not applicable", "not applicable"],
    ]
    assert long.wait.isna().sum() == 48
    long.attrs = {}
    with pytest.raises(cz.DataError, match=r"No row of alternative rail, car has a value.*fill in 0"):
        cz.models.mnl(choices(long, person="ID"), "wait")


def test_categories_stay_categories_when_options_differ_in_them():
    wide = pd.DataFrame({"x_a": pd.Categorical([1, 2]), "x_b": pd.Categorical([2, 3]), "choice": ["a", "b"]})
    assert list(reshaped(wide, options="ab").x.cat.categories) == [1, 2, 3]


@pytest.mark.parametrize("blank", ["all rows", 0, np.nan])
def test_the_choice_may_be_the_alternatives_number(blank):
    named = PICKED if blank == "all rows" else PICKED.where(TABLE.alternative == 1, blank)
    read = choices(TABLE.assign(chosen=named).sample(frac=1, random_state=0))
    pd.testing.assert_series_equal(read.chosen, EXPECTED)
    assert read.to_frame().chosen.sort_index().tolist() == TABLE.chosen.tolist()


def test_a_named_choice_may_be_a_label_or_none():
    names = dict(zip([1, 2, 3], MODES))
    read = choices(TABLE.assign(chosen=PICKED.map(names), alternative=TABLE.alternative.map(names)))
    assert list(read.chosen) == list(EXPECTED.astype(int).map(names))
    two = TABLE.assign(chosen=PICKED)[TABLE.alternative < 3]
    with pytest.raises(cz.DataError, match=r"seems to name the chosen alternative.*called 3.*none=True"):
        choices(two)
    assert list(choices(two, none=True).chosen) == list(EXPECTED.replace("3", "(none)"))


def test_a_quantity_is_not_taken_for_an_alternatives_number():
    with pytest.raises(cz.DataError, match="must hold 1/0"):
        choices(TABLE.assign(chosen=2 * TABLE.chosen))


@pytest.mark.parametrize("label", ["None", "none of these", "No purchase", "opt-out"])
def test_a_second_none_is_refused_and_the_advice_works(label):
    table = TABLE.assign(alternative=TABLE.alternative.replace(3, label))
    with pytest.raises(cz.DataError, match=f"Say none='{label}'"):
        choices(table, none=True)
    assert choices(table, none=label).alternatives == ["1", "2", label]
    with pytest.warns(UserWarning, match="an option that nobody took"):
        choices(TABLE, none=True)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2024-03-03", periods=12, freq="W", tz="Europe/Oslo"),
        pd.date_range("2024-03-03 20:00", periods=12, freq="h"),
        pd.period_range("2023-11-05", periods=12, freq="W"),
        pd.period_range("2020Q3", periods=12, freq="Q"),
        pd.date_range("2020-11-02", periods=12, freq="7D").strftime("%G-W%V"),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_typed_times_keep_their_order(labels):
    table = sales_table()
    read = sales(table.assign(week=labels[table.week - 1]).sample(frac=1, random_state=0))
    np.testing.assert_array_equal(read.split(5)[0].shares, sales(table).shares[:5])
    assert list(Periods(read.markets).of_market) == list(range(12))
    early, _ = choices(TABLE.assign(task=labels[TABLE.task])).hold_out(1)
    assert list(early.chosen) == list(choices(TABLE).hold_out(1)[0].chosen)


def test_a_series_in_place_of_a_name_is_refused_with_the_name():
    calls = [
        lambda: sales(market_size=sales_table()["size"]),
        lambda: choices(TABLE, weight=TABLE["size"]),
        lambda: menus(chosen=TABLE["size"]),
        lambda: cz.data.Cells(TABLE, outcome=TABLE["size"], by=["price"]),
        lambda: cz.data.Cells(TABLE, outcome="chosen", by=["price"], task=TABLE["size"]),
        lambda: cz.data.to_long(TABLE, options="AB", choice=TABLE["size"]),
    ]
    for call in calls:
        with pytest.raises(cz.DataError, match=r"not a Series\. Write \w+='size'"):
            call()


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda table: pl.from_pandas(table).lazy(), pa.table])
def test_other_libraries_tables_are_read(convert):
    table = TABLE.assign(kind=pd.Categorical(TABLE.alternative.astype(str)))
    pd.testing.assert_frame_equal(choices(convert(table)).to_frame(), table, check_categorical=False)
    pd.testing.assert_frame_equal(sales(convert(sales_table())).shares, sales().shares)
    assert cz.data.Cells(convert(table), outcome="chosen", by=["kind"]).to_frame().successes.sum() == 24


LABELS = {
    "alternative": dict(zip([1, 2, 3], MODES)),
    "chosen": {0: "left", 1: "taken"},
    "task": {},
    "age": {99: "?"},
}


def labelled_file(path):
    table = TABLE.assign(age=np.where(TABLE.person == 0, 99, 20 + TABLE.person))
    labels = {name: own for name, own in LABELS.items() if own}
    if path.suffix == ".dta":
        table.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(table, str(path), variable_value_labels=labels)
    return path


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_name_levels_but_not_flags_or_amounts(suffix, tmp_path):
    path = labelled_file(tmp_path / f"study.{suffix}")
    read = choices(path)
    assert list(read.chosen) == list(EXPECTED.astype(int).map(LABELS["alternative"]))
    assert list(read.to_frame().chosen) == list(TABLE.chosen)
    assert cz.data.Cells(path, outcome="chosen", by=["alternative"]).to_frame().successes.sum() == 24
    with pytest.raises(cz.DataError, match=r"'age' must hold numbers, but has '\?'"):
        cz.models.mnl(read, "price:age")
    assert list(cz.data.read_table(path, value_labels=False).alternative) == list(TABLE.alternative)


def test_feather_and_compressed_files_are_read(tmp_path):
    text = TABLE.to_csv(index=False).encode()
    TABLE.to_feather(tmp_path / "a.feather")
    (tmp_path / "a.csv.xz").write_bytes(lzma.compress(text))
    (tmp_path / "a.csv.bz2").write_bytes(bz2.compress(text))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", text)
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(cz.data.read_table(path), TABLE)


@pytest.mark.parametrize("suffix", ["dta", "sav", "feather", "parquet", "xlsx", "xls", "zip"])
def test_a_damaged_or_misnamed_file_is_refused_with_its_format(suffix, tmp_path):
    whole = labelled_file(tmp_path / ("whole.dta" if suffix == "dta" else "whole.sav")).read_bytes()
    (path := tmp_path / f"study.{suffix}").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(cz.DataError, match="is an SPSS file" if suffix == "zip" else "is not a readable"):
        choices(path)


@pytest.mark.parametrize(
    ("suffix", "library"), [("sav", "pyreadstat"), ("feather", "pyarrow"), ("xls", "xlrd")]
)
def test_a_missing_library_is_named_with_its_command(suffix, library, tmp_path, monkeypatch):
    (path := tmp_path / f"study.{suffix}").touch()
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(cz.DataError, match=f"pip install {library}$"):
        choices(path)


def test_the_columns_may_go_by_the_codes():
    long = reshaped(widened("{name}{option}", [1, 2, 3]), options=dict(zip(MODES, [1, 2, 3])))
    assert list(long.alternative[:3]) == MODES and list(long.price) == list(TABLE.price)


def test_the_sheet_that_has_the_columns_is_found(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        pd.DataFrame({"note": ["Prices are in euros."]}).to_excel(book, sheet_name="Read me")
        TABLE.to_excel(book, sheet_name="Data", index=False)
    pd.testing.assert_series_equal(choices(path).chosen, EXPECTED)
