"""What a user sees of the approximate route: its labels, its verbs at many items, and the refusals."""

import numpy as np
import pymc as pm
import pytest
from support import assert_same_draws, menu_table, menus, posterior, quiet_fit

import choicezoo as cz
from choicezoo.model_file import read_model_file
from choicezoo.models.core.origin import origin_of

SHORT = {"draws": 8, "tune": 8, "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")


def wide(items, people=4, tasks=5):
    return menus(menu_table(people, tasks, [f"item {number}" for number in range(items)]))


def small(**options):
    return cz.models.menu_choice(menus(), "item + price", likelihood="pseudo", **options)


def test_every_output_says_approximate_even_once_the_chains_have_converged(tmp_path):
    model = small(random=[], priors={"group_interaction": pm.Normal.dist(0, 1)})
    fit = quiet_fit(model, until="converged")
    assert fit.converged
    for shown in (fit, cz.load(fit.save(tmp_path / "fit.nc"))):
        assert "APPROXIMATE" in shown.diagnose().verdict
        assert "APPROXIMATE" in repr(shown)
        assert shown.summary().columns.name == "APPROXIMATE"
        assert shown.predict(draws=4).warning == "APPROXIMATE"
        assert "not from the exact posterior" in posterior(shown.idata).attrs["approximation"]
    assert "APPROXIMATE" in fit.report(tmp_path / "fit.html").read_text()


def test_it_is_never_chosen_for_you():
    with pytest.raises(cz.data.DataError, match="40 items and 780 free interactions, and the exchange move"):
        quiet_fit(cz.models.menu_choice(wide(40), "item", random=[], interactions="homogeneous"))


def test_a_saved_fit_goes_on_with_the_same_target(tmp_path):
    loaded = cz.load(quiet_fit(small(), **SHORT).save(tmp_path / "fit.nc"))
    longer = loaded.extend(4, cores=1, progressbar=False)
    whole = quiet_fit(small(), **SHORT | {"draws": 12})
    assert_same_draws(longer, whole)
    assert "approximation" in posterior(longer.idata).attrs


def test_pm_sample_runs_the_same_approximation_and_says_so():
    model = small(random=[])
    with pytest.warns(UserWarning, match="APPROXIMATE"):
        idata = pm.sample(
            8, tune=8, chains=1, model=model, progressbar=False, compute_convergence_checks=False
        )
    assert "APPROXIMATE" in repr(cz.Fit(model, idata))


def test_a_model_file_can_ask_for_it(tmp_path):
    menu_table().to_csv(tmp_path / "menus.csv", index=False)
    columns = "\n".join(f'{name} = "{name}"' for name in ("person", "task", "item", "chosen"))
    text = f'model = "menu_choice"\nformula = "item"\nlikelihood = "pseudo"\n[data]\ntable = "menus.csv"\n{columns}'
    (tmp_path / "model.toml").write_text(text)
    assert "APPROXIMATE" in repr(quiet_fit(read_model_file(tmp_path / "model.toml").model, **SHORT))


def test_the_advice_for_forty_items_works_and_its_fit_needs_no_perfect_sampler(monkeypatch):
    data = wide(40, people=10, tasks=10)
    with pytest.raises(
        cz.data.DataError, match="40 items and 780 free interactions for each person"
    ) as refusal:
        quiet_fit(cz.models.menu_choice(data, "item + price", random=["price"]))
    assert 'interactions="homogeneous", likelihood="pseudo"' in str(refusal.value)
    model = cz.models.menu_choice(
        data, "item + price", random=["price"], interactions="homogeneous", likelihood="pseudo"
    )
    fit = quiet_fit(model, draws=3, tune=30, chains=1)
    monkeypatch.delattr("choicezoo.analysis.menu.predictor.draw_baskets")
    shares = fit.predict(draws=3, random_seed=0).summary()
    assert abs(shares["mean"].mean() - shares["observed"].mean()) < 4.5 * np.sqrt(0.25 / 4000 * (1 + 1 / 3))
    menu = data.to_frame().head(40).assign(price=1.0)
    assert (np.diag(fit.elasticities("price", menu=menu, draws=2, mean_shares=True)) < 0).all()
    assert fit.check(draws=3).replicated["count of the pair"].sizes["pair"] == 780
    with pytest.raises(cz.data.DataError, match="sum over all baskets"):
        fit.loo()


def test_a_moderate_menu_may_have_a_short_exchange_run_but_not_an_endless_one():
    model = cz.models.menu_choice(wide(26, 2, 2), "item", random=[], interactions="homogeneous")
    spec = origin_of(model).specification
    spec.require_feasible(to_converge=False)
    with pytest.raises(cz.data.DataError, match="26 items and 325 free interactions"):
        quiet_fit(model, until="converged")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": "heterogeneous"}, 'Use interactions="homogeneous"'),
        ({"interactions": "none"}, 'Use interactions="homogeneous"'),
        ({"signs": {"price": "negative"}}, "signs="),
        ({"priors": {"interaction_scale": pm.HalfNormal.dist(1)}}, "prior on interaction_scale"),
        ({"priors": {"group_interaction": pm.Laplace.dist(0, 1)}}, "prior on group_interaction"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(cz.data.DataError, match=message):
        quiet_fit(small(**options))


def test_too_many_items_or_tastes_are_refused_with_their_number(monkeypatch):
    with pytest.raises(cz.data.DataError, match=r"101 items and 5,050 pairs.*Keep the rows of 100"):
        cz.models.menu_choice(wide(101, 2, 2), "item", random=[], likelihood="pseudo")
    monkeypatch.setattr("choicezoo.models.menu.limits.MOST_PSEUDO_SLOPES", 100)
    with pytest.raises(cz.data.DataError, match=r"12 people with 4 random.*at most 1 coefficients"):
        quiet_fit(small())
    quiet_fit(small(random=["price"]), **SHORT)
