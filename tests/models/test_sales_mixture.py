"""Mixtures of normals in models of sales."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import sales

import choicezoo as cz
from choicezoo.analysis.sales.people import members
from choicezoo.models.core.origin import origin_of
from choicezoo.models.population.nodes import sobol_points


def build(**changes):
    options = {"random": ["price", "display"], "signs": {"price": "negative"}, "components": 3}
    return cz.models.aggregate_logit(sales(), "brand + price + display", **options | changes)


SPEC = origin_of(build()).specification


def draw_of(rng):
    factors = rng.normal(0, 0.3, (3, 2, 4))
    draw = {
        "beta": np.array([0, 0, 0, -1.5, 0.5]),
        "component_share": rng.dirichlet([5, 5, 5]),
        "component_contrast": rng.normal(0, 0.7, (2, 2)),
        "component_cov": factors @ factors.mT,
    }
    return draw | SPEC.mixture.derived(draw)


@given(st.integers(0, 1000))
def test_beta_is_the_mean_of_the_nodes_and_of_the_people(seed):
    draw = draw_of(np.random.default_rng(seed))
    (points,), (weights,), _ = SPEC.nodes_under(draw)
    np.testing.assert_allclose(points @ weights, 0, atol=2e-3)
    people = members(SPEC, draw, sobol_points(3, 8192))
    np.testing.assert_allclose(people.mean(axis=0), draw["beta"], atol=0.02)
    normal = np.column_stack([np.log(-people[:, 3]), people[:, 4]])
    np.testing.assert_allclose(normal.std(axis=0), draw["taste_sd"], rtol=0.01)


@given(st.integers(0, 1000), st.permutations([0, 1, 2]))
def test_the_order_of_the_components_does_not_depend_on_their_labels(seed, order):
    mixture, draw = SPEC.mixture, draw_of(np.random.default_rng(seed))
    first, second = (
        mixture.in_order(one, np.ones(2)) for one in (draw, mixture.permuted(draw, np.array(order)))
    )
    for name, value in (first | mixture.derived(first)).items():
        np.testing.assert_allclose(second[name], value, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 0}, "components"),
        ({"priors": "paper"}, "has no mixture"),
        ({"priors": {"component_contrast": pm.Normal.dist(pm.Normal.dist(), 1)}}, "takes numbers"),
        ({"random": []}, "there are none"),
        ({"correlated": False}, "correlated=False"),
        ({"priors": {"taste_sd": pm.HalfNormal.dist(1)}}, "taste_sd"),
        ({"priors": {"component_share": pm.Dirichlet.dist([1, 2, 3])}}, "same in every segment"),
        ({"priors": {"component_contrast": pm.Normal.dist(1, 1)}}, "normal around 0"),
    ],
)
def test_bad_mixtures_are_refused_by_name(options, message):
    with pytest.raises(cz.DataError, match=message):
        build(**options)
