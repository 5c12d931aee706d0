"""The parts of a panel's collapsed move against enumeration, finite differences and the model's own density."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import LARGEST_Z, cycle_of, largest_z, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.samplers.consumers import cycle as consumer_cycle
from choicezoo.samplers.consumers.count_likelihood import PanelCounts, estimate_likelihood
from choicezoo.samplers.consumers.layout import ConsumerLayout
from choicezoo.samplers.consumers.saddlepoint import log_count_probability, room_to_tilt
from choicezoo.samplers.consumers.scaled_shocks import ScaledShocks, add_shock_gradient


def one_market(seed, consumers, slots):
    """Return a layout, unlike consumers' probabilities, and choices that may leave a slot empty."""
    rng = np.random.default_rng(seed)
    utility = rng.normal(0, 1.5, (slots, consumers))
    choices = np.argmax(utility + rng.gumbel(size=utility.shape), axis=0).astype(np.uint32)
    ends = [np.array([0, size]) for size in (slots - 1, consumers, slots * consumers, 1, consumers)]
    x = np.zeros((slots - 1, 1))
    layout = ConsumerLayout(x, x.ravel(), x, np.zeros(1, dtype=np.int64), *ends)
    return layout, special.softmax(utility, axis=0), choices


@pytest.mark.parametrize("seed", range(8))
def test_allotments_estimate_the_counts_probability_and_draw_their_arrangements(seed):
    layout, p, choices = one_market(seed, consumers=6, slots=2 + seed % 4)
    counts = PanelCounts.of(layout, choices)
    arrangements = np.array(sorted(set(itertools.permutations(choices))))
    chances = p[arrangements, np.arange(6)].prod(axis=1)
    rng = np.random.default_rng(0)
    found = []
    for _ in range(3000):
        weight = np.exp(estimate_likelihood(rng, layout, counts, p.ravel(), choices, 1 + seed % 3, True))
        assert np.array_equal(np.sort(choices), arrangements[0])
        found.append(weight * np.append(1, choices == arrangements[chances.argmax()]))
    exact = np.append(chances.sum(), chances @ (arrangements == arrangements[chances.argmax()]))
    assert (np.abs(np.mean(found, axis=0) - exact) <= LARGEST_Z * stats.sem(found) + 1e-9 * exact).all()


def test_given_choices_have_the_weight_with_which_they_were_drawn():
    layout, p, choices = one_market(0, consumers=400, slots=5)
    arguments = (np.random.default_rng(0), layout, PanelCounts.of(layout, choices), p.ravel(), choices, 1)
    assert estimate_likelihood(*arguments, True) == estimate_likelihood(*arguments, False)


@pytest.mark.parametrize("seed", range(3))
def test_the_saddlepoint_is_close_to_the_exact_probability(seed):
    layout, p, choices = one_market(seed, consumers=60, slots=3)
    counts = PanelCounts.of(layout, choices)
    table = np.zeros((61, 61))
    table[0, 0] = 1
    for first, second, third in p.T:
        table = first * np.roll(table, 1, 0) + second * np.roll(table, 1, 1) + third * table
    found = log_count_probability(p, counts.of_slot, counts.chosen, room_to_tilt(3, 60))
    assert found == pytest.approx(np.log(table[tuple(counts.of_slot[:2])]), abs=0.03)


def panel(size=12, priors=None, **options):
    table = sales_table(weeks=8, brands="AB", size=size, absent=2)
    priors = {"beta": pm.Normal.dist(0, 1.5), "taste_sd": pm.HalfNormal.dist(0.7)} | (priors or {})
    return cz.models.consumer_panel_logit(
        sales(table), "brand + price", random=["brand[A]", "price"], priors=priors, **options
    )


INSTRUMENTS = {"instruments": {"price": ["cost"]}}


@pytest.mark.parametrize(
    "options", [{}, {"correlated": False, "shocks": "full"}, INSTRUMENTS | {"shocks": "independent"}], ids=str
)
def test_the_gradient_is_the_approximate_posteriors(options):
    rng = np.random.default_rng(0)
    cycle = cycle_of(panel(200, **options), rng)
    for _ in range(20):
        cycle.sweep(True)
    density, point = cycle._collapsed._density(cycle.layout, cycle.latent, cycle._residuals)
    for name in ("beta", "factor", "shock", "deviations"):
        np.testing.assert_allclose(getattr(point.extra, name), getattr(cycle.latent, name), atol=1e-7)
    directions = np.vstack([np.eye(8, len(point.position)), rng.normal(0, 0.05, (4, len(point.position)))])
    slopes = [
        (density(point.position + step).log_density - density(point.position - step).log_density) / 2e-5
        for step in 1e-5 * directions
    ]
    # The tilt's last step is only extrapolated.
    np.testing.assert_allclose(directions @ point.gradient, slopes, rtol=0.01, atol=0.05)


def test_the_shocks_scales_have_the_inverse_wisharts_density():
    scale = 0.3 + np.eye(4)
    priors = {"shock_cov": cz.models.InverseWishart.dist(7, scale)}
    cycle = cycle_of(panel(priors=priors, **INSTRUMENTS), np.random.default_rng(0))
    residuals = cycle._residuals
    rows = len(cycle.layout.x)
    shocks = ScaledShocks.of(residuals, np.ones(rows))
    differences = []
    for ratio in [1, 1], [2, 0.7], [0.4, 3]:
        residuals.stretch(np.array(ratio))
        log_sd = np.log(residuals.shock_sd)
        others = np.ones(rows), np.zeros(rows), np.zeros(2), np.zeros(rows)
        ours = add_shock_gradient(shocks, cycle.layout.rows, log_sd, *others)
        differences.append(ours - stats.invwishart(7, scale).logpdf(residuals.cov[0]) - 5 * log_sd.sum())
    assert np.ptp(differences) < 1e-9


def test_a_panel_with_instruments_has_the_posterior_of_the_papers_sampler():
    model = panel(**INSTRUMENTS)
    tuned = quiet_fit(model, chains=2, draws=800, keep="shock")
    paper = quiet_fit(model, chains=2, draws=800, sweeps=15, sampler="paper", keep="shock")
    assert tuned.diagnose().acceptance["collapsed_accept"] > 0.8
    names = ["beta", "taste_sd", "taste_corr", "first_stage", "shock_cov", "shock"]
    assert largest_z(tuned.idata, paper.idata, names) < LARGEST_Z


def test_a_panel_too_large_to_collapse_takes_more_sweeps(monkeypatch):
    monkeypatch.setattr(consumer_cycle, "MOST_MEMBERS", 11)
    cycle = cycle_of(panel(), np.random.default_rng(0))
    assert "collapsed_accept" not in cycle.sweep(True)
    assert (cycle._sweeps, cycle.schedule.repeats) == (30, 4)
