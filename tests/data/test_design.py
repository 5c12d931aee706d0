import numpy as np
import pytest
from support import sales_table

import choicezoo as cz
from choicezoo.data.design import Design
from choicezoo.data.table import Table

TABLE = sales_table().assign(twice=lambda table: 2 * table.price, season=lambda table: table.week % 4)


def design(formula, outside=True):
    sets = None if outside else TABLE.week.to_numpy() - 1
    return Design(formula, Table(TABLE), factors={"brand": None if outside else "C"}, choice_sets=sets)


def test_a_factor_gets_the_coding_that_identifies_it():
    assert design("brand + price").terms == ["brand[A]", "brand[B]", "brand[C]", "price"]
    assert design("brand + price", outside=False).terms == ["brand[A]", "brand[B]", "price"]
    assert design("price").terms == ["Intercept", "price"]
    assert design("price", outside=False).terms == ["price"]


def test_new_rows_reuse_the_fitted_coding():
    fitted, rows = design("brand + scale(price)"), (TABLE.brand == "B").to_numpy()
    np.testing.assert_allclose(fitted.matrix(Table(TABLE[rows])), fitted.matrix(Table(TABLE))[rows])
    with pytest.raises(cz.DataError, match="not fitted on: Z"):
        fitted.matrix(Table(TABLE.assign(brand="Z")))


def test_slopes_follow_transforms_and_interactions():
    fitted = design("0 + log(price) + price:display")
    expected = np.column_stack([1 / TABLE.price, TABLE.display])
    np.testing.assert_allclose(fitted.slope(Table(TABLE), "price"), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("brand + prise", "Did you mean 'price'"),
        ("price + display + twice", "collinear: price, twice"),
        ("price + season", "'season' is the same for all alternatives"),
        ("units ~ price", "right-hand side"),
        ("log(display)", "not finite"),
        ("price +", "Cannot parse"),
    ],
)
def test_a_bad_formula_is_refused_with_the_cause(formula, message):
    with pytest.raises(cz.DataError, match=message):
        design(formula, outside=False)


@pytest.mark.parametrize(
    "call", ["open({path!r}, 'w')", "I(price.to_csv({path!r}))", "np.savetxt({path!r}, price)"]
)
def test_a_formula_cannot_run_python(call, tmp_path):
    with pytest.raises(cz.DataError, match="may not contain"):
        design(call.format(path=str(tmp_path / "written")))
    assert not list(tmp_path.iterdir())
