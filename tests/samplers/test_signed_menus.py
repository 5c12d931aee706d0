"""Geweke's test for menus with fixed signs, against draws from the PyMC model's own prior."""

import numpy as np
import pymc as pm
import pytest
from support import LARGEST_Z, cycle_of, menu_table, menus, quiet_fit, z_between

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.menu.baskets import pair_products
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.samplers.menu import joint_density, joint_move, tastes

OPTIONS = {
    "random": ["item[A]", "price"],
    "signs": {"price": "negative", "item[B]": "positive"},
    "priors": {"beta": pm.Normal.dist(0, 1), "taste_sd": pm.HalfNormal.dist(0.7)},
}
DATA = menus(menu_table(people=3, tasks=2))
MODELS = {
    "homogeneous": lambda: cz.models.menu_choice(DATA, "item + price", interactions="homogeneous", **OPTIONS),
    "heterogeneous": lambda: cz.models.menu_choice(
        DATA, "item + price", **OPTIONS | {"signs": {"item[A]": "negative"}}
    ),
    "probit": lambda: cz.models.menu_probit(DATA, "item + price", **OPTIONS),
}
NAMES = ["beta", "taste_sd", "taste"]


def redraw_data(cycle, spec, rng):
    likelihood = cycle._likelihood
    if spec.is_probit:
        mean = likelihood.linear(cycle.coefficients)
        cycle.latent = mean + rng.standard_normal(mean.shape) @ np.linalg.cholesky(cycle.corr).T
        cycle.signs = np.sign(cycle.latent)
        return
    people = cycle.people
    spec.baskets[:] = draw_baskets(rng, people.utility, people.theta, likelihood.starts)
    likelihood.pair_counts = likelihood.by_person(pair_products(spec.baskets))
    if cycle.classes:
        cycle.classes.find_candidates()
    cycle.people = likelihood.evaluate(people.coefficients, people.theta, scores=True)


def geweke_z(name, rounds):
    model, rng = MODELS[name](), np.random.default_rng(0)
    cycle, draws = cycle_of(model, rng, sweeps=1), []
    for number in range(-200, rounds):
        redraw_data(cycle, model._choicezoo.specification, rng)
        cycle.sweep(tune=number < 0)
        draws.append(np.hstack([cycle.variables()[name].ravel() for name in NAMES]))
    prior = pm.draw([model[name] for name in NAMES], 2000, random_seed=0, mode=UNCOMPILED)
    return z_between(
        np.array(draws[200:])[None], np.hstack([one.reshape(2000, -1) for one in prior])[None]
    ).max()


@pytest.mark.parametrize(
    ("name", "rounds"), [("homogeneous", 2500), ("heterogeneous", 2000), ("probit", 2000)]
)
def test_the_cycle_keeps_the_prior(name, rounds):
    assert geweke_z(name, rounds) < LARGEST_Z


@pytest.mark.parametrize("name", ["homogeneous", "probit"])
def test_it_does_not_without_the_jacobian_of_the_logarithm(name, monkeypatch):
    right = tastes.location_prior

    def wrong(location, variance, signs, mean, sd):
        densities, slopes = right(location, variance, signs, mean, sd)
        lost = 0.7 * np.abs(signs)
        return densities - lost * (location + variance / 2), slopes - lost

    def wrong_jointly(frame, position, point):
        return joint_density.log_prior(frame, position, point) - 0.7 * np.abs(frame.signs) @ point.beta

    monkeypatch.setattr(tastes, "location_prior", wrong)
    monkeypatch.setattr(joint_move, "log_prior", wrong_jointly)
    monkeypatch.setattr(
        joint_move, "MOST_LEAPFROGS", 10
    )  # a force that is not the gradient shortens the steps
    assert geweke_z(name, 1200) > LARGEST_Z


@pytest.mark.parametrize(
    "factory", [cz.models.menu_choice, cz.models.menu_probit, cz.models.menu_cross_price]
)
def test_everyone_has_the_sign_in_a_fit_that_is_saved_and_extended(factory, tmp_path):
    model = factory(menus(), "item + price", random=["price"], signs={"price": "positive"})
    fit = cz.load(quiet_fit(model, chains=1, draws=5, tune=10).save(tmp_path / "fit.nc"))
    with pytest.warns(cz.ConvergenceWarning):
        longer = fit.extend(5, progressbar=False)
        assert (
            longer.elasticities("price", menu=menu_table(1, 1).assign(price=1)).values.diagonal(0, 2, 3) > 0
        ).all()
    assert (longer.idata.people["taste"] > 0).all() and longer.summary().loc["beta[price]", "lower"] > 0
