"""Sales whose tastes follow each market's demographics."""

import functools

import nevo
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import (
    MODEL_FILE,
    agent_table,
    assert_same_draws,
    cycle_of,
    numeric_gradient,
    posterior,
    quiet_fit,
    run_command,
    sales,
    sales_table,
)

import choicezoo as cz
from choicezoo.analysis.arviz_compat import from_groups
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.sales.inversion import Inverter
from choicezoo.samplers.steps.cycle_step import point_writer

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SALES = sales_table(weeks=6)
EXACT = sales(SALES.assign(share=SALES.units / 200), units=None, share="share", market_size=None)
TABLE = agent_table(weeks=7)
LISTED = {"price": "income + age", "display": "age"}
SHORT = {"chains": 2, "draws": 15, "tune": 15}


def build(table=TABLE, data=EXACT, weight="homes", **changes):
    options = {"random": ["price", "display"], "covariates": LISTED, "correlated": False, "nodes": 16}
    agents = None if table is None else cz.data.Agents(table, market="week", weight=weight)
    return cz.models.aggregate_logit(data, "brand + display + price", agents=agents, **options | changes)


def with_nodes(table=TABLE):
    z = np.random.default_rng(0).normal(size=(2, len(table)))
    return table.assign(
        nodes0=z[0], nodes1=z[1], homes=table.homes / table.groupby("week").homes.transform("sum")
    )


@functools.cache
def fitted():
    return quiet_fit(build(with_nodes(), nodes=None, signs={"price": "negative"}), **SHORT)


def shares_by_hand(draw, agents, offer):
    """`nodes0` belongs to price, which `random=` names first."""
    everyone = with_nodes().query("week < 7")
    income, age = (
        agents[name] - np.average(everyone[name], weights=everyone.homes) for name in ("income", "age")
    )
    beta, sd = draw["beta"].to_series(), draw["taste_sd"].to_series()
    effect = draw["covariate_effect"].to_series()
    log_size = sd["price"] * agents.nodes0 + effect["income", "price"] * income + effect["age", "price"] * age
    price = beta["price"] * np.exp(log_size - sd["price"] ** 2 / 2)
    display = beta["display"] + sd["display"] * agents.nodes1 + effect["age", "display"] * age
    utility = beta.to_numpy()[:3] + np.outer(price, offer.price) + np.outer(display, offer.display)
    return np.average(special.softmax(np.pad(utility, [(0, 0), (0, 1)]), axis=1), 0, agents.homes)


@pytest.mark.parametrize("week", [2, 7, None], ids=["fitted", "later", "without a label"])
def test_a_market_has_the_shares_of_its_own_agents(week):
    fit, offer = fitted(), SALES.query("week == 2").assign(week=week).dropna(axis=1)
    found = fit.predict(offer, shocks="zero").shares[0, 0, 0]
    agents = with_nodes().query(f"week == {week}" if week else "week < 7")
    np.testing.assert_allclose(
        found, shares_by_hand(posterior(fit.idata).isel(chain=0, draw=0), agents, offer)
    )


def test_elasticities_are_the_slopes_of_those_shares():
    fit, offer = fitted(), SALES.query("week == 2").assign(week=7)
    draw, agents = posterior(fit.idata).isel(chain=0, draw=0), with_nodes().query("week == 7")
    slopes = numeric_gradient(
        lambda logs: np.log(shares_by_hand(draw, agents, offer.assign(price=np.exp(logs)))),
        np.log(offer.price.to_numpy()),
    )
    np.testing.assert_allclose(fit.elasticities("price", market=offer)[0, 0], slopes.T, atol=1e-6)


def test_effects_that_are_left_out_are_zero_and_are_not_judged():
    fit = fitted()
    assert not posterior(fit.idata)["covariate_effect"].sel(covariate="income", random_term="display").any()
    assert fit.diagnose().table.r_hat.notna().all()
    assert sum(name.startswith("covariate_effect") for name in fit.summary().index) == 3


def test_the_report_shows_the_listed_effects(tmp_path):
    page = fitted().report(tmp_path / "report.html").read_text()
    assert "covariate_effect[age, display]" in page
    assert "covariate_effect[income, display]" not in page


def test_willingness_to_pay_spreads_with_the_demographics():
    found = fitted().willingness_to_pay()
    others = cz.analysis.market.welfare.populations  # people who all have the average demographics
    spec = origin_of(fitted().model).specification
    sample = cz.analysis.draws.Draws(posterior(fitted().idata), 2)
    plain, own = (
        next(others(spec.tastes.members, 2, sample, False)),
        next(fitted()._analysis.populations(sample, False)),
    )
    effects = next(iter(sample))["covariate_effect"][:, 1]
    added = np.log(-own[:, -1]).var() - np.log(-plain[:, -1]).var()
    people = spec.demographics
    assert added == pytest.approx(people.weights @ (people.values @ effects) ** 2, rel=0.1, abs=0.01)
    assert np.isfinite(found).all().all()


@pytest.mark.parametrize("data", [EXACT, sales(SALES)], ids=["exact", "counts"])
@pytest.mark.parametrize("options", [{"signs": {"price": "negative"}}, {"covariates": "income"}])
def test_the_samplers_gradient_is_that_of_its_density(data, options):
    cycle = cycle_of(build(data=data, **options), np.random.default_rng(0))
    for likelihood in cycle.moves.likelihoods:
        start = likelihood.hold(cycle.state)
        slopes = numeric_gradient(lambda position, own=likelihood: own(position).log_density, start)
        np.testing.assert_allclose(likelihood(start).gradient, slopes, rtol=2e-3, atol=2e-3)


def test_the_samplers_density_changes_with_the_effects_as_the_models_does():
    model = build(signs={"price": "negative"}, shocks="pooled")
    cycle = cycle_of(model, np.random.default_rng(0))
    (likelihood,) = cycle.moves.likelihoods
    logp, write = model.compile_logp(mode=UNCOMPILED), point_writer(model, model.free_RVs)
    position, gaps = likelihood.hold(cycle.state), []
    for _ in range(3):
        position[likelihood.coordinates.places["listed_effect"]] += [0.3, -0.2, 0.1]
        point = likelihood(position)
        likelihood.shocks.release(None, point.extra, cycle.state)
        gaps.append(point.log_density - logp(write(cycle.variables())))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@given(st.integers(0, 1000), st.floats(0.01, 100))
def test_only_the_weights_proportions_count(seed, scale):
    table = agent_table(weeks=6, seed=seed)
    homes = table.homes * scale * table.week
    unweighted = table.loc[table.index.repeat(table.homes)]
    moments = []
    for model in (build(table.assign(homes=homes)), build(unweighted, weight=None)):
        rule = origin_of(model).specification.integration
        moments.append(np.einsum("tcr,tr->tc", rule.covariates**2, rule.standard.weights))
    np.testing.assert_allclose(*moments)


def test_a_fit_is_saved_with_its_agents_and_a_checkpoint_knows_others(tmp_path):
    fit = quiet_fit(build(), checkpoint=tmp_path / "fit.nc", **SHORT)
    loaded = cz.load(tmp_path / "fit.nc")
    assert_same_draws(loaded.extend(2, progressbar=False), fit.extend(2, progressbar=False))
    for other in (build(TABLE.assign(age=-TABLE.age)), build(weight=None)):
        with pytest.raises(cz.DataError, match="other data"):
            quiet_fit(other, checkpoint=tmp_path / "fit.nc", **SHORT)


def test_a_model_file_names_its_agents(tmp_path):
    agent_table().to_csv(tmp_path / "census.csv", index=False)
    keys = 'random = ["price"]\ncovariates = "income"\nnodes = 16\nagents = { table = "census.csv", market = "week" }\n'
    run_command(tmp_path, keys + MODEL_FILE)
    assert "income for price" in (tmp_path / "out" / "report.html").read_text()


def test_a_random_term_may_repeat_the_products_constants():
    data = sales(SALES.assign(sugar=SALES.brand.map({"A": 1.0, "B": 4.0, "C": 2.5})))
    model = cz.models.aggregate_logit(data, "brand + sugar + price", random=["Intercept", "sugar"], nodes=16)
    fit = quiet_fit(model, **SHORT)
    assert "absorb the mean effect of sugar" in fit.diagnose().verdict
    assert fit.idata.sample_stats["n_steps"].mean() < 100
    with pytest.raises(cz.DataError, match="sugar"):
        cz.models.aggregate_logit(data, "brand + sugar + price", random=["price"])


def test_weights_beside_nodes_that_do_not_add_up_to_one_are_pointed_out():
    with pytest.warns(UserWarning, match="add up to 0.2 "):
        build(with_nodes().eval("weights = homes / 5"), weight=None)


def _changed(**values):
    return TABLE.assign(**{name: TABLE[name].mask(TABLE.week == 3, value) for name, value in values.items()})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build(TABLE.query("week != 3")), "Market 3 has no agents"),
        (lambda: fitted().predict(SALES.assign(week=SALES.week + 2)), "Market 8 has no agents"),
        (lambda: build(_changed(homes=-1)), r"'homes' is negative at .*week 3"),
        (lambda: build(_changed(homes=np.nan)), r"'homes' is missing .*week 3"),
        (lambda: build(_changed(homes=0)), "Every weight is zero in market 3"),
        (lambda: build(_changed(income=np.nan)), r"'income' is missing .*week 3"),
        (lambda: build(covariates="wealth"), "wealth"),
        (lambda: build(covariates=None), "needs covariates="),
        (lambda: build(None), "needs agents="),
        (lambda: build(random=[]), "Name some in random="),
        (lambda: build(covariates={"brand": "age"}), "'brand', whose coefficient is not random"),
        (lambda: build(with_nodes().drop(columns="nodes1"), nodes=None), "1 columns of nodes for 2"),
        (lambda: fitted().loyalty(), "nobody has a history"),
        (lambda: cz.data.Agents(pd.DataFrame({"a": [1]}), market="week"), "no column 'week'"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(cz.DataError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::choicezoo.analysis.EquilibriumWarning")
@pytest.mark.parametrize("kind", ["plain", "nested"])
def test_nevos_markets_have_pyblps_answers_at_its_parameters_and_nodes(kind):
    found = nevo.read(kind)
    nests = {"nests": "mushy", "logsum": "common"} if kind == "nested" else {}
    markets, products, _ = found["x"].shape
    terms = ["Intercept", "prices", "sugar", "mushy"]
    table = pd.DataFrame(found["x"].reshape(-1, 4), columns=terms).drop(columns="Intercept")
    table = table.assign(
        market=np.repeat(range(markets), products),
        product=list(range(products)) * markets,
        share=found["shares"].ravel(),
    )
    sd = nevo.SIGMA.diagonal()
    agents = pd.DataFrame((found["nodes"] * np.sign(sd)).reshape(-1, 4)).add_prefix("nodes")
    agents[nevo.DEMOGRAPHICS] = found["demographics"].reshape(-1, 4)
    agents = agents.assign(market=np.repeat(range(markets), 20), weights=found["weights"].ravel())
    model = cz.models.aggregate_logit(
        cz.data.Sales(table, market="market", product="product", share="share"),
        " + ".join(terms[1:]),
        random=terms,
        correlated=False,
        shocks="pooled",
        agents=cz.data.Agents(agents, market="market"),
        covariates=" + ".join(nevo.DEMOGRAPHICS),
        **nests,
    )
    # Our covariates are centred, and pyblp's are not.
    mean = nevo.PI @ agents[nevo.DEMOGRAPHICS].mean().to_numpy()
    beta = mean + np.array([0, found["alpha"][0], 0, 0])
    shock = (found["delta"] - found["alpha"][0] * found["x"][..., 1]).ravel()
    values = {
        "beta": beta,
        "taste_sd": abs(sd),
        "covariate_effect": nevo.PI.T,
        "shock_scale": [1.0],
        "shock": shock,
    } | ({"logsum": [1 - nevo.RHO]} if nests else {})
    spec = origin_of(model).specification
    values = {name: np.asarray(own) for name, own in values.items()}
    draws = xr.Dataset(
        {name: (spec.dims[name], own) for name, own in (values | spec.derived(values)).items()}
    )
    draws = draws.assign_coords({dim: list(model.coords[dim]) for dim in draws.dims})
    fit = cz.Fit(model, from_groups({"posterior": draws.expand_dims(chain=[0], draw=[0])}))

    close = functools.partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-9)
    close(fit.predict(shocks="fitted").shares[0, 0, :, :-1], found["shares"])
    inverter = Inverter(spec.markets.starts, spec.x_random, spec.markets.log_odds(spec.counts))
    inverter.solve(spec.counts, spec.nodes_under(values))
    close(inverter.delta, spec.markets.x @ beta + shock)
    for market in range(markets):
        firms = found["firm_ids"][market]
        close(fit.elasticities("prices", market=market)[0, 0, :-1], found["elasticities"][market])
        close(fit.consumer_surplus(market, column="prices")[0, 0], found["surplus"][market])
        costs = fit.costs(market=market, owners=dict(enumerate(firms)), price="prices", max_multiple=1)
        close(costs[0, 0], found["costs"][market])
        owners = dict(enumerate(nevo.merged(firms)))
        after = fit.equilibrium(market=market, costs=costs, owners=owners, price="prices", max_multiple=1)
        # By pyblp's own Hessians, the observed prices of one nested market maximise no profit.
        close(after["price"][0, 0], found["merger_prices"][market] if found["is_maximum"][market] else np.nan)
