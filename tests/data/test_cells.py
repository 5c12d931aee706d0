import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cell_table, cells

import choicezoo as cz
from choicezoo.data import chunks

TABLE = cell_table(150)


def test_the_counts_are_a_groupby():
    expected = (
        TABLE.groupby(["brand", "price", "size"]).chosen.agg(trials="size", successes="sum").reset_index()
    )
    pd.testing.assert_frame_equal(cells(TABLE, task=None).to_frame(), expected, check_dtype=False)


@given(st.integers(0, 10_000), st.sampled_from([None, "task"]))
def test_row_order_and_task_labels_do_not_matter(seed, task):
    shuffled = TABLE.sample(frac=1, random_state=seed).assign(
        task=lambda t: "t" + (t.task * 7 % 1009).astype(str)
    )
    before = shuffled.copy()
    pd.testing.assert_frame_equal(cells(shuffled, task=task).to_frame(), cells(TABLE, task=task).to_frame())
    pd.testing.assert_frame_equal(shuffled, before)


@pytest.mark.parametrize("task", [None, "task"])
@pytest.mark.parametrize("kind", ["parquet", "csv.gz", "messy csv", "dask"])
def test_chunks_that_cut_through_tasks_give_the_same_cells(tmp_path, monkeypatch, kind, task):
    monkeypatch.setattr(chunks, "ROWS_PER_CHUNK", 70)
    monkeypatch.setattr(chunks, "LARGEST_TEXT", 10)
    table = TABLE.assign(brand=TABLE.brand.replace({"A": "NA", "B": "Bé"}))
    source = tmp_path / f"table.{kind.split()[-1]}"
    if kind == "parquet":
        table.to_parquet(source, row_group_size=100)
    elif kind == "csv.gz":
        table.to_csv(source, index=False)
    elif kind == "dask":
        source = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=7)
    else:
        text = table.rename(columns=str.upper).to_csv(
            index=False, sep=";", decimal=",", lineterminator="\r\n"
        )
        source.write_bytes(f"Weekly export\r\n\r\n{text}\r\n".encode("utf-16"))
    found, expected = (cells(one, task=task, bins={"price": 2}).to_frame() for one in (source, table))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_a_task_that_is_scattered_over_a_file_is_refused(tmp_path):
    TABLE.sample(frac=1, random_state=0).to_parquet(tmp_path / "table.parquet", row_group_size=100)
    with pytest.raises(cz.DataError, match="keep a task's rows together"):
        cells(tmp_path / "table.parquet")


def test_bins_take_their_middles():
    assert set(cells(TABLE, bins={"price": [0, 1.5, 3]}).to_frame().price) == {0.75, 2.25}


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (TABLE.assign(chosen=TABLE.chosen + 1), {}, "must hold 1/0"),
        (TABLE.assign(chosen=1), {}, "exactly one row"),
        (TABLE.assign(price=TABLE.price.mask(TABLE.index == 4)), {}, "'price' is missing at row 4"),
        (TABLE, {"by": ["prize"]}, "Did you mean 'price'"),
        (TABLE, {"by": ["chosen"]}, "other than the outcome"),
        (TABLE, {"bins": {"price": [0, 1]}}, "outside its bins"),
        (TABLE, {"bins": {"price": [2, 1]}}, "rising order"),
        (TABLE[:0], {}, "no rows"),
        (TABLE, {"client": "localhost"}, "must be a dask"),
    ],
)
def test_refusals_name_the_cause(table, changes, message):
    with pytest.raises(cz.DataError, match=message):
        cells(table, **changes)


def test_a_big_comma_file_reads_three_decimals_as_a_small_one_does(tmp_path, monkeypatch):
    TABLE.assign(price=TABLE.price + 0.299).to_csv(tmp_path / "table.csv", index=False, float_format="%.3f")
    small = [cells(tmp_path / "table.csv", bins=bins).to_frame() for bins in (None, {"price": 2})]
    monkeypatch.setattr(chunks, "LARGEST_TEXT", 10)
    for expected, bins in zip(small, (None, {"price": 2})):
        pd.testing.assert_frame_equal(
            cells(tmp_path / "table.csv", bins=bins).to_frame(), expected, check_dtype=False
        )
