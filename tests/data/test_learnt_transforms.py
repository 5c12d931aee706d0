"""A transform keeps what it learnt from the fitted rows, or else new rows are refused."""

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.data.design import Design
from choicezoo.data.sparse_design import SparseDesign
from choicezoo.data.table import Table

FRAME = pd.DataFrame({"x": [1.0, 2, 4, 9, 3], "a b": [2.0, 7, 1, 3, 5]})


@pytest.mark.parametrize(
    "term",
    [
        "I(center(x) ** 2)",
        "x:center(x)",
        "I(x * center(x))",
        "I(center(x) * scale(`a b`))",
        "I(`a b` * `a b`)",
    ],
)
def test_some_rows_get_the_values_that_they_have_among_all(term):
    design = Design(term, Table(FRAME), factors={})
    np.testing.assert_allclose(design.matrix(Table(FRAME[:2])), design.matrix(Table(FRAME))[:2])


@pytest.mark.parametrize("term", ["I(center(x) * center(x))", "I(`a b` * center(`a b`))"])
@pytest.mark.parametrize("kind", [Design, SparseDesign])
def test_a_term_that_would_learn_again_serves_the_fitted_rows_alone(term, kind):
    design = kind(term, Table(FRAME), factors={})
    np.testing.assert_allclose(design.matrix(Table(FRAME[::-1]))[::-1], design.matrix(Table(FRAME)))
    with pytest.raises(cz.DataError, match="repeats a transform or a quoted column"):
        design.matrix(Table(FRAME[:2]))
