import re

import pandas as pd
from support import cell_table, cells, choice_table, choices, menus, sales

import choicezoo as cz


def lines_of(shown):
    return {cells[0]: cells[1:] for line in str(shown).splitlines() if (cells := re.split("  +", line))}


def test_choices_show_each_column_and_what_was_left_out():
    table = choice_table()
    table = table.assign(
        price=["1.50 kr", "2 kr", "4 kr"] * 48,
        colour=["red", "<b>blue</b>"] * 72,
        fee=["Free", "1", "2"] * 48,
        on=(table.chosen == 1) | (table.index > 2),
    )
    data = choices(table, available="on")
    lines = lines_of(data)
    assert "Choices(12 people, 48 tasks, 3 alternatives)" in lines
    assert lines["price"] == ["number", "1.5 to 4, in kr"]
    assert lines["colour"] == ["factor", "<b>blue</b>", "2 levels: <b>blue</b>, red"]
    assert lines["fee"][0] == "unclear" and lines["on"] == ["available"]
    page = data._repr_html_()
    assert "<b>blue" not in page and "&lt;b&gt;blue" in page
    assert all("2 rows that on marks as not on offer" in text for text in (page, str(data)))


def test_every_class_shows_its_factors_base_and_its_numbers():
    offers = pd.DataFrame({"week": [1, 1], "shop": 1, "brand": ["A", "B"], "price": [1, 2]})
    names = {"household": "home", "week": "week", "retailer": "shop", "brand": "brand"}
    panel = cz.data.Panel(offers.assign(home=1), offers, **names, columns=["price"])
    cases = [
        (sales(market_size=None, reference="B"), "brand", "B"),
        (menus(), "item", "A"),
        (cells(cell_table(20)), "brand", "A"),
    ]
    for data, column, base in cases:
        assert lines_of(data)[column] == ["factor", base, "3 levels: A, B, C"]
    for data in [panel, *(case[0] for case in cases)]:
        assert lines_of(data)["price"][0] == "number" and "read as" in data._repr_html_()
