"""Nests, tastes in money, segments and richer answers: their densities, and what they refuse."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from forms import CROSSED, FORMS, FORMULA, TABLE, best_worst, dual, mixed, ranks
from hypothesis import given
from hypothesis import strategies as st
from support import LARGEST_Z, choices, cycle_of, numeric_gradient

import choicezoo as cz
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.individual.likelihood import score_people
from choicezoo.models.individual.responses import RESPONSES
from choicezoo.models.rules.nested import LOG_OF_ZERO, Nested
from choicezoo.models.rules.two_step import TWO_STEP
from choicezoo.samplers.segments.class_density import ClassDensity
from choicezoo.samplers.steps.cycle_step import point_writer

MNL = cz.models.mnl


@pytest.mark.parametrize("name", FORMS)
def test_the_kernels_give_the_likelihood_of_the_models_own_graph(name):
    model = FORMS[name]()
    spec = origin_of(model).specification
    cycle = cycle_of(model, np.random.default_rng(0))
    cycle.sweep(True)
    draw = cycle.variables()
    expected = model.compile_logp(model.observed_RVs, mode=UNCOMPILED)(
        point_writer(model, model.free_RVs)(draw)
    )
    if "classes" in name:
        density = ClassDensity(spec, spec.packed, None)
        assert density(density.position(draw)).log_density == pytest.approx(expected)
        return
    assert cycle.persons.log_likelihood.sum() == pytest.approx(expected)
    normal, form = cycle.persons.normal, spec.form(draw)
    slopes = numeric_gradient(lambda shift: score_people(spec.packed, normal + shift, form)[0], 0 * normal[0])
    np.testing.assert_allclose(cycle.persons.scores, slopes.T, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("name", ["cross-nested in money", "nested mixed", "classes"])
def test_nuts_moves_in_the_models_own_posterior(name):
    model = FORMS[name]()
    cycle = cycle_of(model, np.random.default_rng(0))
    density, start = (
        (cycle._density, cycle._point.position)
        if name == "classes"
        else (cycle._joint_density(), cycle._position())
    )
    slopes = numeric_gradient(lambda position: density(position).log_density, start, 1e-6)
    np.testing.assert_allclose(density(start).gradient, slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", sorted(set(RESPONSES) - {"marginal"}))
def test_answers_are_drawn_with_their_densities_which_add_up_to_one(name):
    response = RESPONSES[name]
    utility = np.array([0.8, -np.inf, -0.5, 0.1, 0.0])
    count = 20_000
    codes = response.draw(np.random.default_rng(0), np.tile(utility, (count, 1)), np.full(count, 2))
    kinds, seen = np.unique(codes, axis=0, return_counts=True)
    offered = np.isfinite(utility)
    arguments = (
        pt.as_tensor(np.broadcast_to(one, kinds.shape))
        for one in (kinds, np.where(offered, utility, 0), offered)
    )
    p = np.exp(response.log_density(*arguments).eval(mode=UNCOMPILED))
    assert p.sum() == pytest.approx(1)
    assert (np.abs(seen - count * p) / np.sqrt(count * p * (1 - p))).max() < LARGEST_Z
    if name != "paired":
        first = np.bincount(response.first(kinds), p, len(utility))
        np.testing.assert_allclose(first, response.rule.probabilities(utility), atol=1e-12)


@given(st.integers(0, 10_000), st.booleans())
def test_a_rules_jacobian_and_inclusive_value_are_its_derivatives(seed, is_nested):
    rng = np.random.default_rng(seed)
    parts = rng.dirichlet(np.ones(3), 4) * (rng.random((4, 3)) < 0.6) + np.eye(3)[rng.integers(3, size=4)]
    logs = np.where(
        parts > 0, np.log(np.maximum(parts, 1e-300) / parts.sum(axis=1, keepdims=True)), LOG_OF_ZERO
    )
    rule = Nested(logs, rng.uniform(0.2, 1.2, 3)) if is_nested else TWO_STEP
    utility, weights = rng.normal(size=(2, 5, 4))
    utility[0, rng.integers(4)] = -np.inf
    p = rule.probabilities(utility)
    np.testing.assert_allclose(p.sum(axis=1), 1)
    slopes = numeric_gradient(
        lambda step: rule.probabilities(utility + step * weights).sum(axis=0), np.zeros(4)
    )
    np.testing.assert_allclose(rule.jacobian(utility, weights), slopes.T, atol=1e-6)
    if is_nested:
        np.testing.assert_allclose(
            numeric_gradient(lambda step: rule.inclusive_value(utility + step), np.zeros(4)).T, p, atol=1e-6
        )


@given(st.lists(st.sampled_from([np.nan, 0, 1, 2, 3, 4, 2.5]), min_size=3, max_size=3))
def test_ranks_are_taken_only_if_they_count_up_from_one(given_ranks):
    table = TABLE[:3].assign(rank=given_ranks)
    ranked = sorted(rank for rank in given_ranks if rank == rank)
    if ranked and ranked == list(range(1, len(ranked) + 1)):
        assert ranks(table).chosen.item() == table.alternative.iloc[given_ranks.index(1)]
    else:
        with pytest.raises(cz.DataError, match="task 0"):
            ranks(table)


def test_relabelling_leaves_the_density_as_it_is():
    spec = origin_of(
        cz.models.latent_class_logit(choices(TABLE), FORMULA, classes=3, membership="age")
    ).specification
    density = ClassDensity(spec, spec.packed, spec.priors)
    position = np.random.default_rng(0).normal(size=len(density.units))
    for order in itertools.permutations(range(3)):
        other = density(density.position(spec.permuted(density.values(position), np.array(order))))
        assert other.log_density == pytest.approx(density(position).log_density)
        np.testing.assert_allclose(other.extra, density(position).extra[list(order)])


def _nested(**options):
    return lambda: MNL(choices(TABLE), FORMULA, **{"nests": CROSSED} | options)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: ranks(TABLE.assign(rank=1)), "tied in the task at .*task 0"),
        (lambda: ranks(TABLE.assign(rank=TABLE["rank"] * 2 - 1)), "gap in the task"),
        (lambda: best_worst(TABLE.assign(worst=TABLE.chosen)), "also the worst in the task at .*task 0"),
        (lambda: best_worst(TABLE.assign(worst=0)), "'worst' does not mark one item"),
        (lambda: best_worst(anchor="buy"), "two answers by one person"),
        (lambda: choices(TABLE, would_buy="buy", none=True), "leave none= out"),
        (lambda: choices(TABLE, dual="two_step"), "dual="),
        (_nested(nests={"near": ["A", "Z"]}), "nests= called 'Z'"),
        (_nested(nests={"all": list("ABCD")}), "'all' holds every alternative"),
        (_nested(nests={"one": ["A"]}), "plain logit"),
        (_nested(nests="task"), "changes its nest"),
        (_nested(nests=None, logsum="common"), "there are none"),
        (_nested(logsum={"near": 0}), "above 0"),
        (_nested(logsum={"rail": 1}), "nest for logsum="),
        (_nested(allocations={"B": {"near": 0.5, "far": 0.6}}), "add up to 1"),
        (lambda: MNL(ranks(), FORMULA, nests=CROSSED), "nests= takes plain choices"),
        (
            lambda: MNL(choices(TABLE.assign(price=2.0)), FORMULA, wtp="price"),
            "wtp= needs prices that differ",
        ),
        (lambda: MNL(choices(TABLE), "size + log(price)", wtp="price"), "once and as it is"),
        (
            lambda: mixed(choices(TABLE), components=2, nests=CROSSED),
            "components= does not combine with nests=",
        ),
        (lambda: mixed(choices(TABLE), components=0), "components"),
        (
            lambda: cz.models.latent_class_logit(dual("joint"), FORMULA, classes=15),
            "classes=15 is more than the 14",
        ),
        (
            lambda: cz.models.latent_class_logit(
                choices(TABLE), FORMULA, priors={"class_share": pm.Dirichlet.dist([1, 5])}
            ),
            "the same in every segment",
        ),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(cz.DataError, match=message):
        build()


@pytest.mark.parametrize("name", ["nested", "two steps", "classes"])
def test_estimates_of_ones_own_never_predict_another_rule_as_a_plain_logit(name):
    model = FORMS[name]()
    terms = list(model.coords["term"])
    own = cz.Estimates(dict.fromkeys(terms, 0.1), np.eye(len(terms)), model=model)
    with pytest.raises(cz.DataError, match="predict with a plain mnl"):
        own.predict()
