"""Households' choices beside the sales."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import (
    MODEL_FILE,
    agent_table,
    household_table,
    households,
    quiet_fit,
    run_command,
    sales,
    sales_table,
)

import choicezoo as cz
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED

SALES = sales_table(weeks=6, absent=1)
TABLE = household_table(people=4, data=SALES).assign(price=lambda t: t.price + t.home % 2 / 5)


def build(table=TABLE, data=None, columns=None, **changes):
    options = {"random": ["price"], "shocks": "independent", "households": households(table, **columns or {})}
    return cz.models.aggregate_logit(data or sales(SALES), "brand + price", **options | changes)


def by_quadrature(table, beta, sd, shock):
    def likelihood(z, own):
        utility = beta[own.brand.map("ABC".index)] + (beta[3] + sd * z) * own.price + own.shock
        sizes = utility.groupby(own.week).agg(lambda one: special.logsumexp([0, *one]))
        return np.exp(utility @ own.chosen - sizes.sum()) * stats.norm.pdf(z)

    table = table.assign(shock=shock[table.week - 1, table.brand.map("ABC".index)])
    return sum(
        np.log(integrate.fixed_quad(np.vectorize(likelihood, excluded=[1]), -6, 6, (own,), 40)[0])
        for _, own in table.groupby("home")
    )


@pytest.mark.parametrize("is_survey", [False, True])
def test_the_models_density_integrates_each_households_taste(is_survey):
    if is_survey:
        with pytest.warns(UserWarning, match="no column 'week', so it is taken as a survey"):
            model = build(
                TABLE.rename(columns={"week": "task", "brand": "item"}),
                columns={"task": "task", "alternative": "item"},
            )
    else:
        model = build()
    beta, shock = np.array([1.0, 0.5, 0.0, -1.0]), np.random.default_rng(0).normal(size=(6, 3))
    point = model.initial_point() | {"beta": beta, "taste_sd_log__": np.log([0.4]), "shock": shock}
    logp = model.compile_fn(
        model.logp([model["household_choice"]]),
        inputs=model.value_vars,
        mode=UNCOMPILED,
        on_unused_input="ignore",
    )
    assert logp(point) == pytest.approx(by_quadrature(TABLE, beta, 0.4, shock * (not is_survey)), abs=1e-5)


def test_tasks_that_are_alike_share_one_offer():
    assert len(origin_of(build()).specification.households.starts) - 1 == 2 * 6


def test_the_error_of_the_households_nodes_is_measured_beside_the_agents_own():
    agents = cz.data.Agents(agent_table(weeks=6).eval("nodes0 = age"), market="week")
    fit = quiet_fit(build(agents=agents, covariates="income"), chains=1, draws=4, tune=4)
    assert fit.diagnose().node_error > 0


def test_a_model_file_names_its_households(tmp_path):
    household_table(data=sales_table(brands=["=1+1", "B"])).to_csv(tmp_path / "panel.csv", index=False)
    columns = 'person = "home", task = "week", alternative = "brand", chosen = "chosen", none = true'
    run_command(tmp_path, f'households = {{ table = "panel.csv", {columns} }}\n{MODEL_FILE}')
    assert "10 people, 120 tasks" in (tmp_path / "out" / "report.html").read_text()


def _bought(table):
    return table[table.groupby(["home", "week"]).chosen.transform("any")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build(TABLE.drop(columns="price")), "households= does not match the sales.*'price'"),
        (
            lambda: build(TABLE.assign(price=TABLE.price.mask(TABLE.week == 3))),
            "households=.*'price' is missing",
        ),
        (lambda: build(TABLE.replace({"brand": {"C": "Z"}})), "no product called Z"),
        (lambda: build(TABLE.assign(week=TABLE.week + 1)), "no such 'week'.*week 7"),
        (lambda: build(household_table(weeks=6)), "do not offer this product in this market.*week 1"),
        (lambda: build(_bought(TABLE), columns={"none": False}), "nothing was bought"),
        (lambda: build(data=sales(SALES, market_size=None, reference="C")), "no outside good"),
        (lambda: build(TABLE.assign(w=2), columns={"weight": "w"}), "without weights"),
        (lambda: build(households=TABLE), "not a DataFrame"),
        (lambda: build(offset=np.zeros(len(SALES))), "does not combine with households="),
    ],
)
def test_households_that_do_not_match_are_refused_by_name(call, message):
    with pytest.raises(cz.DataError, match=message):
        call()
