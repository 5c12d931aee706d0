"""Follow "Add a model" in docs/architecture.md, for a logit in which some choices are made without looking.

    p[j] = (1 - lapse) * logit(utility)[j] + lapse / number of alternatives

The model takes three things: its specification and factory, its route, and its row among the families.
"""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats
from support import (
    LARGEST_Z,
    assert_same_draws,
    choice_table,
    choices,
    numeric_gradient,
    posterior,
    quiet_fit,
    z_against,
)

import choicezoo as cz
from choicezoo.analysis.individual.family import ChoiceAnalysis
from choicezoo.families import FAMILIES, Family
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.variables import Support, Variable
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.rules.logit import LOGIT, log_probabilities
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.samplers.routes import ROUTES
from choicezoo.samplers.smooth import smooth_route

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")


# 1. The model.
class Inattentive(ChoiceRule):
    def __init__(self, lapse):
        self.lapse = lapse

    def probabilities(self, utility):
        blind = LOGIT.probabilities(np.where(np.isfinite(utility), 0, -np.inf))
        return (1 - self.lapse) * LOGIT.probabilities(utility) + self.lapse * blind

    def inclusive_value(self, utility):
        blind = np.mean(utility, axis=-1, where=np.isfinite(utility))
        return (1 - self.lapse) * LOGIT.inclusive_value(utility) + self.lapse * blind

    def jacobian(self, utility, weights):
        return (1 - self.lapse) * LOGIT.jacobian(utility, weights)


class LapseSpecification(ChoiceSpecification):
    @property
    def variables(self):
        return super().variables | {
            "lapse": Variable(support=Support(0, 1, "pm.Beta.dist(2, 6)"), tuned=None)
        }

    def _default_priors(self):
        return super()._default_priors() | {"lapse": pm.Beta.dist(2, 6)}

    def rule(self, draw):
        return Inattentive(draw["lapse"])


@factory
def lapse_logit(choices, formula, *, priors=None):
    spec = LapseSpecification("lapse_logit", choices, formula, priors=priors)
    blind = LOGIT.probabilities(spec.closed)
    with pm.Model(coords=spec.coords, model=None) as model:
        values = add_priors(model, spec)
        attentive = pm.math.exp(log_probabilities(spec.x @ values["beta"] + spec.closed))
        p = (1 - values["lapse"]) * attentive + values["lapse"] * blind
        pm.Categorical("choice", p, observed=spec.chosen, dims="task")
    return record(model, spec)


# 2. Its route: NUTS on this log likelihood, which adds its gradients to the others.
def log_likelihood(spec, values, gradients, offset):
    lapse = values["lapse"]
    chosen = np.arange(len(spec.chosen)), spec.chosen
    attentive = LOGIT.probabilities(spec.x @ values["beta"] + spec.closed + offset)
    blind = LOGIT.probabilities(spec.closed)[chosen]
    p = (1 - lapse) * attentive[chosen] + lapse * blind
    excess = spec.x[chosen] - np.einsum("tj,tjk->tk", attentive, spec.x)
    gradients["beta"] += (1 - lapse) * attentive[chosen] / p @ excess
    gradients["lapse"] += np.sum((blind - attentive[chosen]) / p)
    return np.log(p).sum()


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(ROUTES, LapseSpecification, smooth_route("lapses", log_likelihood))
    # 3. Its row.
    monkeypatch.setitem(FAMILIES, "lapse_logit", Family(lapse_logit, cz.data.Choices, ChoiceAnalysis))


TABLE = choice_table(20, 5)
MARKET = TABLE[:3].drop(columns="chosen")


def build():
    return lapse_logit(choices(TABLE), "price", priors={"beta": pm.Normal.dist(0, 1.5)})


def test_without_a_route_it_is_refused_and_never_sampled_as_its_parent():
    with pytest.raises(cz.DataError, match="no sampler for a LapseSpecification"):
        quiet_fit(build())
    assert list(assign_step_methods(build())[1]) == [pm.NUTS]
    with pytest.raises(ValueError, match="no sampler for a LapseSpecification"):
        cz.samplers.ChoiceSweep(model=build())


@pytest.mark.usefixtures("registered")
def test_its_posterior_agrees_with_quadrature():
    draws = posterior(quiet_fit(build(), chains=1, draws=1000).idata)
    beta, lapse = (grid.ravel() for grid in np.meshgrid(np.linspace(-7, 2, 181), np.arange(0.005, 1, 0.01)))
    attentive = special.softmax(beta[:, None, None] * TABLE.price.to_numpy().reshape(-1, 3), axis=-1)
    p = (1 - lapse[:, None]) * attentive.reshape(len(beta), -1)[:, TABLE.chosen == 1] + lapse[:, None] / 3
    weights = special.softmax(
        np.log(p).sum(axis=1) + stats.norm.logpdf(beta, 0, 1.5) + stats.beta.logpdf(lapse, 2, 6)
    )
    for name, grid in {"beta": beta, "lapse": lapse}.items():
        found = draws[name].to_numpy().reshape(-1, 1)
        assert z_against(np.hstack([found, found**2]), [weights @ grid, weights @ grid**2]) < LARGEST_Z


@pytest.mark.usefixtures("registered")
def test_it_is_saved_extended_and_analysed_by_its_own_rule(tmp_path):
    options = {"chains": 2, "tune": 30}
    part = quiet_fit(build(), draws=10, **options)
    fit = cz.load(part.save(tmp_path / "fit.nc")).extend(5, progressbar=False)
    assert_same_draws(fit, quiet_fit(build(), draws=15, **options))
    assert list(fit.summary().index) == ["beta[price]", "lapse"]

    draw = posterior(fit.idata).isel(chain=0, draw=0)
    lapse = draw["lapse"].item()

    def shares(price):
        return (1 - lapse) * special.softmax(draw["beta"].item() * price) + lapse / 3

    price = MARKET.price.to_numpy()
    np.testing.assert_allclose(fit.predict(MARKET).shares[0, 0, 0], shares(price))
    expected = numeric_gradient(lambda log_price: np.log(shares(np.exp(log_price))), np.log(price))
    np.testing.assert_allclose(fit.elasticities("price", market=MARKET)[0, 0], expected.T, atol=1e-6)
    assert "lapse" in fit.report(tmp_path / "report.html").read_text()


def test_the_ready_route_keeps_a_variable_positive_and_refuses_a_matrix():
    route = smooth_route("prior alone", lambda *given: 0.0)

    def start(variable, dist, shape):
        spec = SimpleNamespace(variables={"x": variable}, priors={"x": Prior.read("x", dist, shape)})
        return route.prepare(spec, target_accept=0.8)(np.random.default_rng(0))

    cycle = start(Variable(support=Support(0, np.inf, "any example")), pm.HalfNormal.dist(1), ())
    draws = np.array([cycle.sweep(number < 0) and cycle.variables()["x"] for number in range(-100, 600)])
    assert z_against(draws[100:], np.sqrt(2 / np.pi)) < LARGEST_Z
    with pytest.raises(cz.DataError, match="not a LKJ"):
        start(Variable(), cz.models.LKJ.dist(2, 2), (2, 2))
