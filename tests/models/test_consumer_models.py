import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special
from support import LARGEST_Z, LIGHT, posterior, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED

SAMPLES, PANEL = cz.models.independent_samples_logit, cz.models.consumer_panel_logit
TABLE = sales_table(weeks=5, brands="AB", size=8, absent=1)


def steps_of(model):
    return {
        model.values_to_rvs[value].name: step.__name__
        for step, values in assign_step_methods(model)[1].items()
        for value in values
    }


def test_plain_sample_picks_the_papers_steps():
    population = {"beta": "PopulationGibbs", "taste_cov": "PopulationGibbs"}
    assert steps_of(SAMPLES(sales(TABLE), "brand + price", priors="paper")) == population | {
        "taste": "PriorProposalMetropolis"
    }
    assert steps_of(PANEL(sales(TABLE), "brand + price", priors="paper")) == population | {
        "taste": "UnitMetropolis",
        "choice": "PairwiseSwap",
    }


def test_conjugate_steps_give_way_where_they_do_not_hold():
    steps = steps_of(PANEL(sales(TABLE), "brand + price", random=["price"], shocks="full"))
    assert {steps[name] for name in ("beta", "taste_sd", "shock", "shock_cov")} == {"NUTS"}


@pytest.mark.parametrize("factory", [SAMPLES, PANEL])
def test_the_choices_have_logit_probabilities(factory):
    model = factory(sales(TABLE), "brand + price", random=["price"], shocks="independent")
    rng, point = np.random.default_rng(0), model.initial_point()
    point |= {name: rng.normal(size=point[name].shape) for name in ("beta", "taste", "shock")}
    choices = (point["choice"] if factory is PANEL else model.rvs_to_values[model["choice"]].data).reshape(
        5, 8
    )
    tastes, expected = np.broadcast_to(point["taste"].reshape(-1, 8), (5, 8)), 0.0
    for week, rows in TABLE.groupby("week"):
        utility = np.full((3, 8), -np.inf)
        utility[2] = 0
        for row in rows.itertuples():
            j = "AB".index(row.brand)
            utility[j] = point["beta"][j] + point["shock"][week - 1, j] + row.price * tastes[week - 1]
            assert (choices[week - 1] == j).sum() == row.units
        expected += special.log_softmax(utility, axis=0)[choices[week - 1], range(8)].sum()
    assert model.compile_logp([model["choice"]], mode=UNCOMPILED)(point) == pytest.approx(expected)


def test_plain_sample_keeps_the_counts_and_pymc_can_redraw_them():
    with PANEL(sales(TABLE), "brand + price", priors="paper") as model:
        idata = pm.sample(
            30, tune=10, chains=1, random_seed=0, progressbar=False, compute_convergence_checks=False, **LIGHT
        )
        choices = posterior(idata)["choice"]
        assert ((choices == 1).sum("consumer") == TABLE.query("brand == 'B'").units.to_numpy()).all()
        assert (choices.std("draw") > 0).any()
        redrawn = pm.sample_posterior_predictive(
            posterior(idata).drop_vars("choice"), random_seed=0, progressbar=False, **LIGHT
        )
    units = groups_of(redrawn)["posterior_predictive"]["units"]
    assert (units.sum("product") == 8).all() and (units.std("draw") > 0).any()
    with pytest.warns(cz.ConvergenceWarning):
        loyalty = cz.Fit(model, idata).loyalty()
    np.testing.assert_allclose(
        loyalty.penetration.sel(product="A"), (choices == 0).any("market").mean("consumer")
    )


def test_a_subsample_is_drawn_without_replacement():
    table = sales_table(weeks=400, brands="A", size=60).assign(units=30, price=np.arange(400.0))
    counts = SAMPLES(
        sales(table), "price", subsample=50, random_seed=0
    )._choicezoo.specification.counts.reshape(-1, 2)
    assert (counts.sum(axis=1) == 50).all()
    squares = (counts[:, 0] - 25) ** 2
    assert abs(squares.mean() - 12.5 * 10 / 59) < LARGEST_Z * squares.std() / 20


@pytest.mark.parametrize(
    ("factory", "table", "options", "message"),
    [
        (
            SAMPLES,
            TABLE.assign(size=10**9),
            {},
            "5,000,000,000 choices.*aggregate_logit.*Theorem 4.1.*subsample",
        ),
        (PANEL, TABLE.assign(size=10**9), {}, "aggregate_logit.*Theorem 4.1"),
        (PANEL, TABLE.assign(size=TABLE.week + 8), {}, "from 9 to 13"),
        (PANEL, TABLE.assign(size=8.5), {}, "not whole in market 1"),
        (SAMPLES, TABLE, {"random": []}, "Use aggregate_logit"),
        (SAMPLES, TABLE, {"subsample": 0}, "subsample must be"),
    ],
)
def test_what_cannot_be_augmented_is_refused(factory, table, options, message):
    with pytest.raises(cz.DataError, match=message):
        factory(sales(table), "brand + price", **options)
