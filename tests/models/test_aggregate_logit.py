import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import LARGEST_Z, LIGHT, numeric_gradient, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED

TABLE = sales_table(absent=3).assign(one=1.0, twice=lambda table: 2 * table.cost)
INSTRUMENTS = {"price": ["cost"]}


def build(table=TABLE, formula="brand + price", **options):
    return cz.models.aggregate_logit(sales(table), formula, **options)


@pytest.fixture(scope="module")
def model():
    return build(random=["price"], instruments=INSTRUMENTS)


@pytest.fixture(scope="module")
def point(model):
    rng = np.random.default_rng(0)
    return {name: value + rng.normal(0, 0.1, value.shape) for name, value in model.initial_point().items()}


def test_the_density_is_that_of_the_paper(model, point):
    """Write section 4 out with SciPy, one week at a time."""
    outputs = model.replace_rvs_by_values([model["taste_sd"], model["shock_cov"]])
    outputs.append(model.logp([model["units"], model["endogenous"], model["shock"]]))
    sd, cov, density = model.compile_fn(
        outputs, inputs=model.value_vars, mode=UNCOMPILED, on_unused_input="ignore"
    )(point)
    nodes, weights = special.roots_hermitenorm(150)
    expected = 0.0
    for week, rows in TABLE.groupby("week"):
        brand, shock = rows.brand.map("ABC".index).to_numpy(), point["shock"][week - 1]
        price, (constant, slope) = rows.price.to_numpy(), point["first_stage"].reshape(3, 2)[brand].T
        seen = np.r_[brand, 3:6]
        residuals = np.r_[price - constant - slope * rows.cost, shock]
        expected += stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(residuals)
        utility = (point["beta"][brand] + shock[brand])[:, None] + np.outer(
            price, point["beta"][3] + sd * nodes
        )
        shares = special.softmax(np.vstack([utility, 0 * nodes]), axis=0) @ weights / weights.sum()
        expected += stats.multinomial(200, shares).logpmf([*rows.units, 200 - rows.units.sum()])
    assert density == pytest.approx(expected, abs=0.01)


def test_the_gradient_matches_finite_differences(model, point):
    density, gradient = model.compile_logp(mode=UNCOMPILED), model.compile_dlogp(mode=UNCOMPILED)
    cuts = np.cumsum([value.size for value in point.values()])[:-1]

    def evaluate(flat):
        return density(
            {name: part.reshape(point[name].shape) for name, part in zip(point, np.split(flat, cuts))}
        )

    expected = numeric_gradient(evaluate, np.concatenate([value.ravel() for value in point.values()]))
    np.testing.assert_allclose(gradient(point), expected, rtol=1e-4, atol=1e-4)


def test_the_model_is_generative(model):
    prior = pm.sample_prior_predictive(20, model=model, random_seed=0, **LIGHT)
    units = groups_of(prior)["prior_predictive"]["units"]
    np.testing.assert_allclose(units.sum("product"), 200)
    assert (units.sel(market=1, product="A") == 0).all()
    assert not model.potentials


def test_priors_can_be_read_and_replaced():
    priors = {"beta": {"price": pm.Normal.dist(-3, 0.5)}, "taste_sd": pm.Exponential.dist(2)}
    described = cz.models.describe_priors(build(random=["price"], priors=priors))
    assert described["beta[price]"] == "Normal(-3, 0.5)"
    assert described["taste_sd[price]"].startswith("Exponential")
    paper = cz.models.describe_priors(build(random=["brand"], shocks="none", priors="paper"))
    assert paper["taste_cov"] == "InverseWishart(nu=5, scale with diagonal [5 5 5])"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": ["prise"]}, "Did you mean 'price'"),
        ({"instruments": {"price": ["one"]}}, "'one' is constant"),
        ({"instruments": {"price": ["cost", "twice"]}}, "'twice' is collinear with cost"),
        ({"instruments": {"price": ["price"]}}, "is in the formula"),
        ({"instruments": INSTRUMENTS, "shocks": "none"}, "need shocks"),
        ({"shocks": "ful"}, "Did you mean 'full'"),
        ({"signs": {"price": "minus"}}, "no sign 'minus'"),
        ({"random": ["price"], "nodes": 10**9}, "GB per chain"),
        ({"priors": {"bta": pm.Normal.dist()}}, "Did you mean 'beta'"),
        ({"priors": {"beta": 3}}, "must be a distribution"),
        ({"priors": {"beta": pm.Normal.dist(0, [1, 2])}}, "shape"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, message):
    with pytest.raises(cz.DataError, match=message):
        build(**options)


def test_the_simulators_two_systems_agree_in_a_large_market():
    """Proposition 4.1. Each system's shares have at most binomial variance."""
    panel, fresh = (
        cz.models.simulate_sales(random_seed=0, markets=10, panel=flag).sales.shares for flag in (True, False)
    )
    z = (panel - fresh) / np.sqrt(2 * fresh * (1 - fresh) / 100_000)
    assert 0 < z.abs().max(axis=None) < LARGEST_Z
