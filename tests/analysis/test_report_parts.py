"""The pieces of a report, each against something that is known without it."""

import csv
import io
import math

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.colors import same_color
from scipy import stats
from support import choice_table, choices, quiet_fit

import choicezoo as cz
from choicezoo.analysis.arviz_compat import USES_DATATREE, from_groups
from choicezoo.analysis.checks import Check
from choicezoo.analysis.densities import joint_log_prior
from choicezoo.analysis.diagnosis import convergence_table
from choicezoo.analysis.predictive_plot import POINTS, View, quantiles
from choicezoo.analysis.report import leave_one_out, record
from choicezoo.analysis.report.answers import answers_of
from choicezoo.analysis.report.building import OUT_OF_TIME, SHORT_OF_TIME, Section, build_sections
from choicezoo.analysis.report.content import (
    Content,
    Finding,
    Level,
    Options,
    Part,
    Question,
    Simulation,
    Table,
)
from choicezoo.analysis.report.predictive import check_finding
from choicezoo.analysis.report.sensitivity import sensitivities, sensitivity
from choicezoo.analysis.report.spreadsheet import csv_bytes
from choicezoo.analysis.report.substitution import price_finding
from choicezoo.analysis.report.tables import number, show_table
from choicezoo.analysis.units import reference_levels, units_of
from choicezoo.models.core.origin import origin_of

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SAMPLE = ("chain", "draw")
LABELS = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1).map(str.strip)


def draws_of(**values):
    arrays = {name: (SAMPLE + ("element",) * (own.ndim - 2), own) for name, own in values.items()}
    found = xr.Dataset(arrays)
    return found.assign_coords({dim: np.arange(size) for dim, size in found.sizes.items()})


@given(LABELS, st.floats(allow_nan=False))
@example("=1+1", -1.5)
@example("@SUM(A1)", 1 / 3)
@example("'quoted", 0.0)
@example('a,"b"\nc', 1e-300)
def test_a_saved_label_is_never_a_formula_and_can_be_read_back(label, value):
    text = csv_bytes(pd.DataFrame({label: [value]}, [label])).decode("utf-8-sig")
    (_, header), (row, digits) = csv.reader(io.StringIO(text, newline=""))
    assert header == row and row.removeprefix("'") == label
    assert not row.startswith(("=", "+", "-", "@"))
    assert float(digits) == value


@pytest.mark.parametrize("label", ["007", "1e5", "3/4", "Mar 1", "TRUE", "$5", "12%", "1234567890123456789"])
def test_a_label_that_a_spreadsheet_would_change_is_marked_as_text(label):
    assert f"'{label}" in csv_bytes(pd.DataFrame({"x": [1]}, [label])).decode()


@given(st.floats(1e-12, 1e12), st.sampled_from([-1, 1]), st.sampled_from([None, "p_value"]))
def test_a_number_keeps_its_size_on_the_page(size, sign, column):
    value = size if column else sign * size
    shown = float(number(value, column=column).replace(",", ""))
    assert shown == pytest.approx(value, rel=0.5 if column else 0.05, abs=0)


def test_a_day_is_labelled_without_a_time():
    days = [pd.Timestamp("2020-01-06"), pd.Timestamp("2020-01-13 09:30")]
    (grid,) = show_table(Table(pd.DataFrame({"share": [0.1, 0.2]}, days), "Shares"), None).grids
    assert [row[0].text for row in grid.rows] == ["2020-01-06", "2020-01-13 09:30:00"]


@given(st.lists(st.tuples(st.sampled_from(list(Question)[:3]), st.sampled_from(Level)), min_size=1))
def test_an_answer_is_never_better_than_its_worst_finding(found):
    sections = [
        Section(Part("", Content, question=one), findings=[Finding(level, "")]) for one, level in found
    ]
    for answer in answers_of(sections):
        assert answer.level >= max(level for question, level in found if question is answer.question)
        assert answer.level > Level.GOOD or (Question.CHAINS, Level.BAD) not in found
        assert answer.advice


@pytest.mark.parametrize(
    ("off", "level"), [([], Level.GOOD), ([3.5], Level.DOUBT), ([8], Level.BAD), ([3.5] * 6, Level.BAD)]
)
def test_misses_count_as_misfit_if_they_are_many_or_far(off, level):
    replicated = draws_of(x=np.random.default_rng(0).normal(size=(2, 200, 30)))
    observed = replicated.isel(chain=0, draw=0, drop=True).copy(data={"x": np.pad(off, (0, 30 - len(off)))})
    assert check_finding(Check(observed, replicated, 0.9), "").level is level


@pytest.mark.parametrize(
    ("mean", "lowest_price", "level"),
    [
        (-2, 1, Level.GOOD),
        (-0.1, 1, Level.DOUBT),
        (-4185, 1, Level.DOUBT),
        (2, 1, Level.BAD),
        (2, -1, Level.UNCHECKED),
    ],
)
def test_an_own_elasticity_is_judged_by_its_interval(mean, lowest_price, level):
    own = pd.DataFrame({"mean": [-1, mean], "sd": 0.25}).eval("lower = mean - 0.5\nupper = mean + 0.5")
    assert price_finding(own, "price", lowest_price).level is level


def test_estimates_have_their_units_and_reference_levels():
    table = choice_table().assign(
        cents=lambda t: 100 * t.price,
        sale=lambda t: (t["size"] > 0).astype(int),
        region=lambda t: np.where(t.person % 2, "north: far", "south"),
    )
    options = {"random": ["cents", "sale"], "signs": {"cents": "negative"}, "covariates": "region"}
    model = cz.models.mixed_logit(choices(table), "cents + sale + alternative:age", **options)
    spec = origin_of(model).specification
    assert reference_levels(spec) == {"alternative": "A", "region": "north: far"}
    fit = quiet_fit(model, chains=2, draws=5, tune=2)
    assert units_of(fit._posterior, ["beta", "taste_sd", "taste_corr"], spec)["unit"].to_dict() == {
        "beta[cents]": "utility per unit of cents",
        "beta[sale]": "utility",
        "beta[alternative[B]:age]": "utility per unit of age",
        "beta[alternative[C]:age]": "utility per unit of age",
        "taste_sd[cents]": "log scale",
        "taste_sd[sale]": "utility",
        "taste_corr[cents, sale]": "correlation",
    }
    rows = {
        ax.get_label(): [one.get_text() for one in ax.get_yticklabels()] for ax in fit.plot_estimates().axes
    }
    assert rows["utility"] == ["beta[sale]", "taste_sd[sale]"]
    assert rows["log scale"] == ["taste_sd[cents]"]


@pytest.mark.parametrize(("prior_sd", "level"), [(1, Level.DOUBT), (20, Level.GOOD)])
def test_prior_sensitivity_is_that_of_a_conjugate_normal(prior_sd, level):
    """One observation of 3, with variance 1. Under the prior to the power a, the mean is 3 / (1 + a * precision)."""
    precision = prior_sd**-2
    sd = (1 + precision) ** -0.5
    posterior = draws_of(mu=np.random.default_rng(0).normal(3 * sd**2, sd, (4, 1000)))
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, prior_sd)
    np.testing.assert_allclose(
        joint_log_prior([mu], posterior), stats.norm(0, prior_sd).logpdf(posterior["mu"])
    )
    content = sensitivity(model, posterior, ["mu"])
    assert content.blocks[-1].frame["shift"].item() == pytest.approx(-3 * precision * sd**3, rel=0.1)
    assert content.findings[0].level is level


def test_monte_carlo_error_is_not_taken_for_sensitivity():
    rng = np.random.default_rng(0)
    posterior = draws_of(x=rng.normal(size=(2, 100, 60)), log_prior=rng.normal(0, 8, (2, 100)))
    table, noise = sensitivities(posterior["x"].rename(element="parameter"), posterior["log_prior"])
    assert (table["sensitivity"] > 0.05).mean() > 0.5
    assert (table["sensitivity"] > noise).mean() < 0.2


@given(st.lists(st.tuples(st.integers(-5, 5), st.floats(0.01, 100)), min_size=1, max_size=30))
def test_a_views_points_keep_its_weighted_distribution(pairs):
    values, weights = np.transpose(pairs)
    points = quantiles(View(values, weights))
    for cut in values:
        assert np.mean(points <= cut) == pytest.approx(
            np.average(values <= cut, weights=weights), abs=1 / POINTS
        )


def test_arviz_draws_the_data_over_their_replicates(monkeypatch):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=np.linspace(10, 11, 50))
    fit = cz.Fit(
        model, from_groups({"posterior": draws_of(mu=np.random.default_rng(0).normal(size=(2, 10)))})
    )
    figures = plt.get_fignums()
    (ax,) = fit.plot_predictive(draws=6, random_seed=0).axes
    curves = [line for line in ax.lines if len(line.get_xdata())]
    (data,) = [line for line in curves if same_color(line.get_color(), "black")]
    np.testing.assert_allclose(data.get_ydata(), data.get_xdata() - 10, atol=0.03)
    assert [line.get_xdata().max() < 8 for line in curves if line is not data] == [True] * 6
    assert plt.get_fignums() == figures
    monkeypatch.setattr(az, "plot_ppc_dist" if USES_DATATREE else "plot_ppc", lambda *given, **options: None)
    assert not fit.plot_predictive(draws=6).axes[0].lines


def test_a_model_written_by_hand_is_described_as_it_was_written():
    with pm.Model() as model:
        spread = pm.Gamma("spread", alpha=2, beta=4)
        pm.Mixture("either", [0.5, 0.5], pm.Normal.dist([0, 1], 1))
        pm.Normal("y", pm.Flat("mu"), spread, observed=np.zeros((4, 3)))
        pm.Potential("belief", -spread)
    table = record.own_model(model).blocks[0].frame
    assert table.loc["spread", "form"] == "Gamma(alpha=2, beta=4)"
    assert not any(map(str.isdigit, table.loc["either", "form"]))
    assert list(table.loc["y"]) == ["data, of size 12", "Normal(mu, spread)"]
    assert list(table.loc["belief"]) == ["potential", "a function of spread"]


def test_equal_draws_are_judged_alike_and_others_by_themselves():
    values = np.random.default_rng(0).normal(size=(2, 50, 3))[..., [2, 0, 2, 1, 0]]
    table = convergence_table(draws_of(value=values)["value"].rename(element="parameter"))
    np.testing.assert_allclose(table["r_hat"], az.rhat(draws_of(x=values))["x"])


def test_leave_one_out_of_very_many_units_says_that_it_took_a_sample():
    rng = np.random.default_rng(0)
    drawn = draws_of(beta=rng.normal(size=(2, 20)), y=rng.normal(-1, 0.01, (2, 20, 1200)))
    analysis = type("Analysis", (), {"posterior": drawn})
    text, table, _ = leave_one_out.loo_part(analysis, Options(None, 0, None, 1), "").show(drawn["y"]).blocks
    assert "1,000 elements drawn at random from 1,200" in text
    assert table.frame["elpd"].item() == pytest.approx(-1000, abs=1)


class Pretence:
    """A clock that only its own simulations move."""

    def __init__(self, seconds):
        self.seconds = seconds
        self.spent = 0.0

    @property
    def left(self):
        return self.seconds - self.spent

    def part(self, per_draw, question=None, setting_up=0.02):
        def run(draws):
            self.spent += setting_up + per_draw * draws
            return draws

        return Part("", lambda draws: Content([str(draws)]), Simulation(run), question=question)


@given(
    st.lists(st.tuples(st.floats(1e-5, 0.1), st.sampled_from([None, Question.FIT])), min_size=1, max_size=8)
)
def test_simulations_keep_to_the_time(tasks):
    clock = Pretence(10)
    sections = build_sections([clock.part(*task) for task in tasks], clock, None)
    assert clock.spent <= 10
    for section in sections:
        assert section.missing == OUT_OF_TIME or int(section.blocks[0]) >= 50
        assert section.missing or (SHORT_OF_TIME.format(section.blocks[0]) in section.blocks) == (
            int(section.blocks[0]) < 200
        )


@pytest.mark.parametrize(("seconds", "expected"), [(math.inf, ["200"] * 3), (10, [None, "50", "200"])])
def test_the_first_screen_has_the_first_claim_on_the_time(seconds, expected):
    clock = Pretence(seconds)
    parts = [clock.part(0.1), clock.part(0.1, Question.FIT), clock.part(1e-4)]
    sections = build_sections(parts, clock, None)
    assert [section.blocks[0] if section.blocks else None for section in sections] == expected
