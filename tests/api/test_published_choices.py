"""Published log likelihoods and estimates: mlogit's for nests and ranks, and logitr's paper's for values in money."""

import pytest

import choicezoo as cz
from benchmarks import choice_studies as studies

CENTRAL = {"central": ["gcc", "ecc", "gc", "ec", "hpc"], "room": ["erc", "er"]}
CASES = {
    "heating, plain": (studies.heating, -180.286, {}),
    "heating": (
        lambda: studies.heating(nests="nest", logsum="common"),
        -178.125,
        {"ich": -0.005549, "cooling": -6.0004, "logsum[common]": 0.5859},
    ),
    "central": (lambda: studies.heating(nests=CENTRAL, logsum="common"), -180.023, {"logsum[common]": 1.362}),
    "canada, plain": (studies.canada, -1919.839, {}),
    "canada": (
        studies.canada_paired,
        -1902.953,
        {"alt[air]": 1.9901, "cost": -0.024486, "logsum[car-train]": 0.4213, "logsum[car-air]": 0.2712},
    ),
    "two classes": (
        lambda: studies.electricity(2),
        -4526.829,
        {"class_share[1]": 0.513, "class_beta[2, tod]": -8.474},
    ),
    "three classes": (lambda: studies.electricity(3), -4298.028, {}),
    "cars": (studies.cars, -4616.952, {"scale": 0.0739, "bev75": -16.05, "opCost": -1.636}),
    "sequential": (lambda: cz.models.mnl(studies.issues(), "item"), -10284.828, {"item[healthcare]": 1.172}),
    "marginal": (lambda: cz.models.mnl(studies.issues("marginal"), "item"), -11280.718, {}),
    "paired": (lambda: cz.models.mnl(studies.issues("paired"), "item"), -10281.621, {}),
    "games": (studies.games, -516.552, {"own": 0.9634, "platform[Xbox]": 2.734}),
    "forced": (studies.chocolate, -3245.320, {}),
    "joint": (lambda: studies.chocolate(would_buy="would_buy"), -4328.625, {"price": -0.2389}),
    "two steps": (lambda: studies.chocolate(would_buy="would_buy", dual="two_step"), -4337.311, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_maximum_is_the_published_one(name):
    build, loglik, params = CASES[name]
    found = cz.mle(build())
    assert found.loglik == pytest.approx(loglik, abs=0.01)
    for label, value in params.items():
        assert found.params[label] == pytest.approx(value, rel=0.003)
    assert any("above 1" in note for note in found.notes) == (name == "central")


def test_classes_beat_the_local_optimum_of_gmnls_manual():
    table = cz.data.load_electricity()[:3000]
    choices = cz.data.Choices(table, person="respondent", task="obs", alternative="alt", chosen="chosen")
    found = cz.mle(cz.models.latent_class_logit(choices, "pf + cl + loc + wk + tod + seas"))
    assert found.loglik > -790.926


def test_weighted_cars_have_the_papers_log_likelihood():
    assert cz.mle(studies.cars(weight="weight")).loglik == pytest.approx(-3425.6, abs=0.06)
