import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import sales, sales_table

import choicezoo as cz
from choicezoo.data.numbers import parse_number

TABLE = sales_table(weeks=4, size=20_000).round(2).replace({"brand": {"A": "Crème"}})
CSV = TABLE.to_csv(index=False, lineterminator="\n")


def grouped(separator, mark):
    text = TABLE.assign(size="20" + separator + "000").to_csv(index=False, sep=";", decimal=mark)
    return text.encode()


SPELLINGS = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "windows-1252": CSV.encode("cp1252"),
    "tabs": CSV.replace(",", "\t").encode(),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=",").encode(),
    "thousands points": grouped(".", ","),
    "thousands commas": grouped(",", "."),
    "thousands spaces": grouped("\u00a0", ","),
    "crlf": CSV.replace("\n", "\r\n").encode(),
    "cr": CSV.replace("\n", "\r").encode(),
    "title rows": ("Weekly sales\nExported, 2020\n\n" + CSV).encode(),
    "empty rows": CSV.replace("\n", "\n,,,,,,\n\n").encode(),
    "stray spaces": CSV.replace(",", " , ").encode(),
    "upper-case names": (CSV.split("\n")[0].upper() + CSV[CSV.index("\n") :]).encode(),
    "gzip": gzip.compress(CSV.encode()),
}


def assert_same_as_clean(path):
    read, clean = (
        cz.models.aggregate_logit(sales(table), "brand + price")._choicezoo.specification
        for table in (path, TABLE)
    )
    pd.testing.assert_frame_equal(read.sales.shares, clean.sales.shares)
    np.testing.assert_array_equal(read.markets.x, clean.markets.x)


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_reads_as_the_clean_table(name, tmp_path):
    path = tmp_path / ("sales.csv.gz" if name == "gzip" else "sales.csv")
    path.write_bytes(SPELLINGS[name])
    assert_same_as_clean(path)


@pytest.mark.parametrize(("suffix", "writer"), [("parquet", "to_parquet"), ("xlsx", "to_excel")])
def test_binary_formats_read_as_the_clean_table(suffix, writer, tmp_path):
    getattr(TABLE, writer)(path := tmp_path / f"sales.{suffix}", index=False)
    assert_same_as_clean(path)


def test_a_number_that_reads_two_ways_is_refused_until_settled(tmp_path):
    (path := tmp_path / "sales.csv").write_text("week;brand;units;size\n1;A;1.200;9.000\n1;B;1.300;9.000\n")
    with pytest.raises(cz.DataError, match="decimal mark or a thousands separator"):
        sales(path)
    assert sales(cz.data.read_table(path, decimal=",")).units.sum(axis=None) == 2500


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (CSV.replace("Crème", "Сливки").encode("cp1251"), "encoding="),
        (CSV.encode().replace(b"B", b"B\xe9", 1), "encoding="),
        (b"week,brand,units,size\n1,A,1,5,100\n", "line 2: more cells"),
        (b"week,brand,units,size\n1,A,5,100\nTotal,5\n", "line 3: 2 cells"),
        (b"week,brand,units,size\n1,A,many,100\n", "'units' must hold numbers, but has 'many'"),
        (b"week,brand,units,units,size\n1,A,1,2,100\n", "2 columns are called 'units'"),
        (gzip.compress(CSV.encode(), mtime=0)[:50], "Cannot read"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(content, message, tmp_path):
    (path := tmp_path / "sales.csv").write_bytes(content)
    with pytest.raises(cz.DataError, match=message):
        sales(path)


def test_labels_stay_labels(tmp_path):
    rows = [f"{week},{brand},5,100" for week in ("007", "010") for brand in ("NA", "None", "=1+1")]
    (path := tmp_path / "sales.csv").write_text("\n".join(["week,brand,units,size", *rows]))
    assert set(sales(path).products) == {"NA", "None", "=1+1"}
    assert list(sales(path).markets) == ["007", "010"]


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y"])
def test_dates_order_as_dates(spelling):
    days = pd.date_range("2019-12-14", periods=12, freq="7D")
    table = sales_table()
    assert list(sales(table.assign(week=days[table.week - 1].strftime(spelling))).markets) == list(days)


def test_ambiguous_dates_are_refused_only_where_order_matters():
    table = sales_table(weeks=2).replace({"week": {1: "01/02/2020", 2: "02/01/2020"}})
    assert len(sales(table).markets) == 2
    with pytest.raises(cz.DataError, match="order is unknown"):
        sales(table).split(1)


@given(st.integers(-(10**11), 10**11))
def test_written_numbers_read_back(cents):
    text = f"{cents / 100:,.2f}"
    assert (
        parse_number(text, ".") == parse_number(text.translate(str.maketrans(",.", ".,")), ",") == cents / 100
    )


def test_bundled_data_sets_load_whole():
    loaded = cz.data.load_mode_choice(), cz.data.load_electricity(), cz.data.load_automobiles()
    assert [len(table) for table in loaded] == [210 * 4, 4308 * 4, 2217]
