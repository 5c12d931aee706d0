import numpy as np
import pymc as pm
import pytest
from scipy import special
from support import LIGHT, choice_table, choices, numeric_gradient

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.individual.likelihood import group_information, score_groups
from choicezoo.models.individual.packing import Packing

TABLE = choice_table().query("chosen == 1 or index % 5 > 0").assign(w=lambda t: 0.5 + t.task)


@pytest.mark.parametrize("scale", [1, 25, 300])
def test_the_kernel_follows_the_definition(scale):
    rng = np.random.default_rng(0)
    x, chosen, weights = rng.normal(size=(30, 4, 3)), rng.integers(4, size=30), rng.choice([1, 2.5], 30)
    offered, starts = (rng.random((30, 4)) < 0.6) | np.eye(4, dtype=bool)[chosen], np.array([0, 1, 9, 30])
    groups, beta = Packing(offered, chosen, starts).pack(x, weights), scale * rng.normal(size=3)

    def direct(beta):
        return (
            weights * special.log_softmax(np.where(offered, x @ beta, -np.inf), axis=1)[np.arange(30), chosen]
        )

    values, scores = score_groups(groups, beta[None])
    np.testing.assert_allclose(values, np.add.reduceat(direct(beta), starts[:-1]), atol=1e-9)
    np.testing.assert_allclose(
        scores.sum(axis=0), numeric_gradient(lambda b: direct(b).sum(), beta), atol=1e-5
    )
    hessian = numeric_gradient(lambda b: score_groups(groups, b[None])[1].sum(axis=0), beta)
    np.testing.assert_allclose(group_information(groups, beta[None]).sum(axis=0), -hessian, atol=1e-5)


@pytest.mark.parametrize("weight", [None, "w"])
def test_the_model_has_the_likelihood_that_mle_maximises(weight):
    model = cz.models.mnl(choices(TABLE, weight=weight), "alternative + price")
    estimates = cz.mle(model)
    logp = model.compile_logp(model.observed_RVs, mode=UNCOMPILED)({"beta": estimates.params.to_numpy()})
    assert logp == pytest.approx(estimates.loglik)


def test_prior_draws_keep_signs_and_choose_only_what_is_offered():
    data = choices(TABLE)
    model = cz.models.mixed_logit(data, "price + size", signs={"price": "negative"}, covariates="age")
    drawn = pm.sample_prior_predictive(30, model=model, random_seed=0, **LIGHT)
    assert (drawn.prior["taste"].sel(random_term="price") < 0).all()
    assert data._sets.offered[np.arange(48), drawn.prior_predictive["choice"].to_numpy()].all()
    assert "covariate_effect[age, size]" in cz.models.describe_priors(model)


def test_alternative_specific_terms_are_identified():
    model = cz.models.mnl(choices(), "alternative + alternative:price + alternative:age", reference="B")
    assert list(model.coords["term"]) == [
        *("alternative[A]", "alternative[C]"),
        *("alternative[B]:price", "alternative[A]:price", "alternative[C]:price"),
        *("alternative[A]:age", "alternative[C]:age"),
    ]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("price + age", {}, "'age' is the same for all alternatives"),
        ("price + I(2 * price)", {}, "collinear"),
        ("price", {"covariates": "size"}, "varies within a person"),
        ("price", {"covariates": "I(0 * age + 1)"}, "same for all people"),
        ("price", {"covariates": "age", "random": []}, "there are none"),
        ("price", {"random": ["prize"]}, "Did you mean 'price'"),
        ("price", {"reference": "D"}, "no alternative 'D'"),
    ],
)
def test_refusals_name_the_cause(formula, options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.models.mixed_logit(choices(), formula, **options)
