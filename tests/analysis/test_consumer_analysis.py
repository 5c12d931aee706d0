import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import LARGEST_Z, posterior, quiet_fit, sales, sales_table, z_against

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.models.sales.purchases import count_histories

FACTORIES = [cz.models.independent_samples_logit, cz.models.consumer_panel_logit]
pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")


def test_histories_skip_markets_without_a_purchase():
    counts = count_histories(np.array([[0, 2, 1], [2, 2, 1], [1, 2, 0], [1, 2, 2]]), products=2)
    assert counts["transitions"].tolist() == [[0, 1], [1, 2]]
    assert counts["buyers"].tolist() == [[1, 2, 0, 0, 0], [1, 0, 2, 0, 0], [1, 0, 0, 2, 0]]


@pytest.mark.parametrize("factory", FACTORIES)
def test_every_verb_works(factory, tmp_path):
    early, late = sales(sales_table(weeks=16, size=40, absent=2)).split(12)
    fit = quiet_fit(
        factory(early, "brand + price", random=["price"], instruments={"price": ["cost"]}),
        chains=2,
        draws=50,
        tune=20,
        sweeps=10,
    )
    assert not {"taste", "choice", "shock"} & set(posterior(fit.idata))
    assert 0 < fit.diagnose().acceptance.min() <= fit.diagnose().acceptance.max() < 1
    np.testing.assert_allclose(fit.predict(late).shares.sum("product"), 1)
    assert fit.check(random_seed=0).coverage > 0.8
    assert fit.elasticities("price").sel(share_of="A", change_in="A").mean() < 0
    assert fit.loo().pareto_k.size == 12
    loyalty = fit.loyalty(heavy=3, random_seed=0)
    np.testing.assert_allclose(loyalty.switching_table().sum(axis=1), 1)
    assert (loyalty.heavy_users < loyalty.penetration).sel(product="A").all()
    assert ("Loyalty and switching" in fit.report(tmp_path / "report.html").read_text()) == (
        factory is FACTORIES[1]
    )


def test_without_heterogeneity_penetration_follows_from_the_shares():
    data = sales(sales_table(weeks=6, size=40))
    priors = {"taste_sd": pm.HalfNormal.dist(1e-4)}
    fit = quiet_fit(
        FACTORIES[1](data, "brand + price", random=["price"], priors=priors), chains=1, draws=1000, sweeps=2
    )
    penetration = fit.loyalty().penetration.sel(product=["A", "B", "C"]).to_numpy()[0]
    assert z_against(penetration, 1 - (1 - data.shares).prod()) < LARGEST_Z


def test_loo_prefers_the_true_formula_and_arviz_compares_it():
    data = sales(sales_table(weeks=40, size=500))
    fits = {
        formula: quiet_fit(
            cz.models.aggregate_logit(data, formula, shocks="independent"), chains=2, draws=200, tune=100
        )
        for formula in ("price + display", "display")
    }
    comparison = az.compare({formula: fit.loo() for formula, fit in fits.items()})
    assert comparison.index[0] == "price + display"
    assert abs(comparison["elpd_diff"].iloc[1]) > 3 * comparison["dse"].iloc[1]


@pytest.mark.parametrize("factory", FACTORIES)
def test_the_harmonic_mean_is_right_where_its_variance_is_small(factory):
    """With one period the two systems coincide, and a tight prior keeps the weights bounded."""
    table = sales_table(weeks=1, brands="A", size=4).assign(units=1)
    priors = {"beta": pm.Normal.dist(0, 0.3), "taste_sd": pm.HalfNormal.dist(0.3)}
    fit = quiet_fit(factory(sales(table), "1", priors=priors), chains=1, draws=3000, sweeps=3)
    with pytest.warns(UserWarning, match="infinite variance"):
        estimate = fit.log_marginal_likelihood()
    rng = np.random.default_rng(0)
    tastes = rng.normal(0, 0.3, (10**6, 1)) + np.abs(rng.normal(0, 0.3, (10**6, 1))) * rng.standard_normal(
        (10**6, 4)
    )
    p = stats.logistic.cdf(tastes)
    exact = 4 * np.mean(p[:, 0] * (1 - p[:, 1:]).prod(axis=1))
    weights = np.exp(-groups_of(fit.idata)["sample_stats"]["data_logp"].to_numpy()[0]) / 4
    assert estimate == pytest.approx(-np.log(weights.mean()))
    assert z_against(weights, 1 / exact) < LARGEST_Z


def test_options_without_an_effect_are_refused():
    with pytest.raises(cz.DataError, match="block_size= has no effect"):
        cz.fit(FACTORIES[0](sales(), "brand + price"), block_size=10)
