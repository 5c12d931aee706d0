from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import LARGEST_Z, choice_table, choices

import choicezoo as cz
from choicezoo.samplers.optimize.maximum import restricted_step

DATA = Path(__file__).parents[2] / "examples" / "data"
SHELF = pd.DataFrame({"alternative": list("ABC"), "price": [1, 2, 4.0], "size": [0, 1, -1.0]})
ELECTRICITY = {"pf": -0.6252, "cl": -0.1083, "loc": 1.4422, "wk": 0.9955, "tod": -5.4628, "seas": -5.8400}


@pytest.mark.parametrize(
    ("table", "constants", "loglik", "reference"),
    [
        (DATA / "yogurt.csv.gz", True, -2656.888, {"price": -0.3666, "feature": 0.4914}),
        (DATA / "cracker.csv.gz", True, -3347.713, {"price": -0.0312, "display": 0.0919, "feature": 0.4961}),
        (cz.data.load_electricity(), False, -4958.649, ELECTRICITY),
    ],
)
def test_reference_estimates(table, constants, loglik, reference):
    person = "household" if constants else "respondent"
    data = cz.data.Choices(table, person=person, task="obs", alternative="alt", chosen="chosen")
    estimates = cz.mle(cz.models.mnl(data, " + ".join([*["alt"] * constants, *reference])))
    assert estimates.loglik == pytest.approx(loglik, abs=6e-4)
    assert estimates.params[list(reference)].to_dict() == pytest.approx(reference, abs=6e-5)


def test_the_robust_covariance_sees_through_repeated_tasks():
    table = choice_table(400, 1)
    once, copies = choices(table), choices(pd.concat([table.assign(task=n) for n in range(4)]))
    plain, repeated = (cz.mle(cz.models.mnl(data, "price + size")) for data in (once, copies))
    np.testing.assert_allclose(repeated.se, plain.se / 2)
    robust = [cz.mle(cz.models.mnl(data, "price + size"), covariance="robust").se for data in (once, copies)]
    np.testing.assert_allclose(robust[0], robust[1])
    np.testing.assert_allclose(robust[0], plain.se, rtol=0.15)


def test_a_binding_sign_gives_the_smaller_models_estimate():
    signed = cz.mle(cz.models.mnl(choices(), "price + size", signs={"price": "positive"}))
    smaller = cz.mle(cz.models.mnl(choices(), "size"))
    np.testing.assert_allclose(
        [*signed.params, signed.se["size"], signed.aic],
        [0, *smaller.params, *smaller.se, smaller.aic],
        atol=1e-7,
    )
    assert "price >= 0" in repr(signed)


def test_restricted_steps_agree_with_a_general_solver():
    rng = np.random.default_rng(0)
    for _ in range(10):
        root, gradient, matrix, slack = (
            rng.normal(size=(6, 4)),
            5 * rng.normal(size=4),
            rng.normal(size=(5, 4)),
            rng.random(5),
        )
        constraint = optimize.LinearConstraint(matrix, -slack)
        general = optimize.minimize(
            lambda s, r=root, g=gradient: np.sum((r @ s) ** 2) / 2 - g @ s,
            np.zeros(4),
            constraints=constraint,
            tol=1e-13,
        )
        np.testing.assert_allclose(
            restricted_step(gradient, root.T @ root, matrix, slack)[0], general.x, atol=1e-5
        )


def test_separation_is_reported_and_not_returned():
    table = choice_table(30)
    never = table[
        ~table.chosen.where(table.alternative == "C", 0).groupby([table.person, table.task]).transform("any")
    ]
    with pytest.raises(cz.EstimationError, match=r"separated.* as alternative\[C\] runs"):
        cz.mle(cz.models.mnl(choices(never), "alternative + price"))


def test_the_bootstrap_agrees_with_the_normal_approximation_in_a_large_sample():
    estimates = cz.mle(cz.models.mnl(choices(choice_table(500, 2)), "price + size"))
    normal, resampled = (
        estimates.predict(SHELF, random_seed=0),
        estimates.predict(SHELF, method="bootstrap", draws=200, random_seed=0),
    )
    assert (abs(normal.share - resampled.share) < LARGEST_Z * resampled.mcse).all()
    assert normal.share["C"] > estimates.predict(SHELF, method="plug_in").share["C"] + 10 * normal.mcse["C"]


def test_estimates_from_another_package():
    model = cz.models.mnl(choices(), "price + size")
    ours = cz.mle(model)
    params, expected = ours.params[::-1].to_dict(), ours.predict(SHELF, method="quadrature").share
    np.testing.assert_allclose(
        cz.Estimates(params, ours.cov, model=model).predict(SHELF, method="quadrature").share, expected
    )
    bare = cz.Estimates(params, ours.cov.to_numpy()[::-1, ::-1])
    pd.testing.assert_series_equal(
        bare.predict(SHELF.set_index("alternative"), method="quadrature").share,
        expected,
        check_index_type=False,
    )
    with pytest.raises(cz.DataError, match="no data"):
        bare.predict(SHELF, method="bootstrap")
    with pytest.raises(cz.DataError, match="same labels"):
        cz.Estimates({"price": 1, "weight": 2}, ours.cov)
