import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LARGEST_Z

import choicezoo as cz

UTILITY, COV = [3, 4], [[0.16, -0.1], [-0.1, 0.25]]
THREE = [0, 1, 2.5], [[0.9, 0.2, -0.3], [0.2, 0.4, 0], [-0.3, 0, 0.5]]


def test_the_papers_example():
    assert cz.stochastic_shares(UTILITY, COV, method="plug_in")["share"][0] == pytest.approx(0.2689, abs=5e-5)
    assert cz.stochastic_shares(UTILITY, COV, method="quadrature")["share"][0] == pytest.approx(
        0.292014, abs=1e-6
    )
    assert cz.stochastic_shares(UTILITY, COV, random_seed=0)["share"][0] == pytest.approx(0.2920, abs=5e-5)


@pytest.mark.parametrize("method", ["monte_carlo", "antithetic", "sobol"])
def test_the_reported_error_is_the_actual_one(method):
    exact = cz.stochastic_shares(*THREE, method="quadrature")["share"][0].item()
    runs = [cz.stochastic_shares(*THREE, method=method, draws=1000, random_seed=seed) for seed in range(100)]
    errors, stated = np.array([(run["share"][0] - exact, run["mcse"][0]) for run in runs]).T
    assert abs(errors.mean()) < LARGEST_Z * errors.std() / 10
    assert abs(np.log(errors.std() / np.sqrt(np.mean(stated**2)))) < LARGEST_Z / np.sqrt(200)


@pytest.mark.parametrize("case", [(UTILITY, COV), THREE])
def test_sobol_has_a_tenth_of_the_antithetic_error(case):
    sobol, antithetic = (
        cz.stochastic_shares(*case, method=m, random_seed=0)["mcse"] for m in ("sobol", "antithetic")
    )
    assert (sobol < antithetic / 10).all()


@given(st.floats(-500, 500), st.floats(0, 50))
def test_what_all_products_share_does_not_matter(shift, variance):
    moved = cz.stochastic_shares(np.add(THREE[0], shift), np.add(THREE[1], variance), method="quadrature")
    np.testing.assert_allclose(
        moved["share"], cz.stochastic_shares(*THREE, method="quadrature")["share"], atol=1e-9
    )


def test_many_labelled_scenarios_with_singular_covariances():
    utility = pd.DataFrame([[3, 4, -np.inf], [0, 0, 0]], ["before", "after"], list("abc"))
    found = cz.stochastic_shares(utility, [np.pad(COV, (0, 1)), np.ones((3, 3))], random_seed=0)["share"]
    np.testing.assert_allclose(found.sel(scenario="before"), [0.292014, 0.707986, 0], atol=5e-5)
    np.testing.assert_allclose(found.sel(scenario="after"), 1 / 3)


@pytest.mark.parametrize(
    ("utility", "cov", "options", "message"),
    [
        (UTILITY, [[1, 2], [2, 1]], {}, "positive semidefinite"),
        (UTILITY, [[1, 0.5], [0, 1]], {}, "symmetric"),
        (UTILITY, np.eye(3), {}, "shape"),
        ([3, np.nan], COV, {}, "finite"),
        (UTILITY, COV, {"method": "sobel"}, "Did you mean 'sobol'"),
        (np.zeros(12), np.eye(12), {"method": "quadrature"}, "11 dimensions"),
    ],
)
def test_refusals_name_the_cause(utility, cov, options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.stochastic_shares(utility, cov, **options)
