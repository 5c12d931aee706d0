"""The posterior of `cell_logit` against quadrature, and its verbs."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import LARGEST_Z, LIGHT, cell_table, cells, elpd, posterior, quiet_fit, z_against

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
TABLE = cell_table(25)
RESTRICTED = {
    "order": ["size", "price"],
    "bounds": {"price": (None, 0.2)},
    "priors": {"beta": pm.Normal.dist(0, 1)},
}


def quadrature_z(task):
    grid = np.dstack(np.meshgrid(*[np.arange(-3, 0.2, 0.01) + 0.005] * 2)).reshape(-1, 2)
    utility, y = grid @ TABLE[["price", "size"]].to_numpy().T, TABLE.chosen.to_numpy()
    logs = (
        special.log_softmax(utility.reshape(-1, 25, 3), axis=-1).reshape(-1, 75) @ y
        if task
        else special.log_expit(utility * (2 * y - 1)).sum(axis=1)
    )
    weights = special.softmax(logs - (grid**2).sum(axis=1) / 2) * (1 + np.sign(grid[:, 0] - grid[:, 1]))
    model = cz.models.cell_logit(cells(TABLE, task=task), "0 + price + size", **RESTRICTED)
    beta = posterior(quiet_fit(model, chains=1, draws=2000).idata)["beta"].to_numpy()[0]
    return z_against(np.hstack([beta, beta**2]), weights @ np.hstack([grid, grid**2]) / weights.sum())


@pytest.mark.parametrize("task", [None, "task"])
def test_the_restricted_posterior_agrees_with_quadrature(task):
    assert quadrature_z(task) < LARGEST_Z


def test_it_does_not_if_the_walls_take_up_momentum(monkeypatch):
    right = ShortHamiltonian.drift

    def wrong(self, position, momentum, time):
        position, new = right(self, position, momentum, time)
        return position, new if new is momentum else new / 4

    monkeypatch.setattr(ShortHamiltonian, "drift", wrong)
    assert quadrature_z("task") > LARGEST_Z


@pytest.mark.parametrize("task", [None, "task"])
def test_the_model_is_generative_and_has_the_samplers_density(task):
    model = cz.models.cell_logit(
        cells(TABLE, task=task, by=["price", "size"]), "0 + price + size", **RESTRICTED
    )
    logp, block, points = (
        model.compile_logp(mode=UNCOMPILED),
        model._choicezoo.specification.blocks[0],
        np.array([[0.1, -1], [-0.5, -0.6]]),
    )
    ours = [block.derivatives(beta)[0] + stats.norm.logpdf(beta).sum() for beta in points]
    assert logp({"beta": points[0]}) - logp({"beta": points[1]}) == pytest.approx(ours[0] - ours[1])
    assert logp({"beta": np.array([-1.0, 0])}) == -np.inf
    drawn = pm.sample_prior_predictive(3, model=model, random_seed=0, **LIGHT)
    assert (drawn.prior["beta"][..., 1] <= drawn.prior["beta"][..., 0]).all()
    assert not task or (drawn.prior_predictive["successes"].to_numpy().sum(axis=-1) == 25).all()


@pytest.mark.parametrize("task", [None, "task"])
def test_every_verb_works(task, tmp_path):
    table, short = cell_table(2000), {"chains": 2, "draws": 100, "tune": 30}
    counted = cells(table, task=task, alternative="brand", period="week")
    fit, poorer = (
        quiet_fit(cz.models.cell_logit(counted, formula), **short)
        for formula in ("brand + price + size", "brand + price")
    )
    assert elpd(fit.loo()) > elpd(poorer.loo()) + 10
    assert fit.loo().pareto_k.dims == ("set" if task else "cell",)
    assert "rate by size" in poorer.check(random_seed=0).surprises.index
    assert "rate by size" not in fit.check(random_seed=0).surprises.index
    market = table[: 3 if task else 1]
    now, dearer = (
        fit.predict(market.assign(price=market.price * np.r_[factor, 1, 1][: len(market)])).shares
        for factor in (1, 1 + 1e-6)
    )
    np.testing.assert_allclose(
        fit.elasticities("price", market=market)[:, :, 0, 0], (dearer / now - 1)[..., 0] / 1e-6, rtol=1e-4
    )
    assert len(fit.optimize_prices({"A" if task else "chosen": [1, 2, 3]}, draws=10).prices) == 3
    assert "Elasticities: price" in fit.report(tmp_path / "report.html").read_text()


def test_separation_gets_a_finite_estimate_and_a_caution():
    table = TABLE.assign(chosen=TABLE.chosen * (TABLE.brand != "C"))
    fit = quiet_fit(cz.models.cell_logit(cells(table, task=None), "brand + price"), chains=1, draws=100)
    assert "separated: the rows of brand[C]" in fit.diagnose().verdict
    assert -60 < fit.summary().loc["beta[brand[C]]", "mean"] < -3
