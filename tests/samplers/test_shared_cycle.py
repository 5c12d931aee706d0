"""NUTS moves the user's variables beside a factory's cycle."""

import numpy as np
import pytensor
import pytest
from built import CASES, in_formula, in_offset
from scipy import special
from support import LARGEST_Z, numeric_gradient, posterior, quiet_fit, z_against, z_between

from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.shared.move import NORMAL_STEP, UsersMove
from choicezoo.samplers.shared.route import route_of
from choicezoo.samplers.steps.cycle_step import point_writer


def started(model):
    origin = origin_of(model)
    route = route_of(origin, [])
    cycle = route.prepare(origin.specification, **route.settings(origin.specification, {}))(
        np.random.default_rng(0)
    )
    cycle.sweep(True)
    return cycle


@pytest.mark.parametrize("name", CASES)
def test_each_move_sees_the_models_own_density_and_the_cycle_ends_where_it_says(name):
    model = in_offset(name, hyperprior=True)
    rng = np.random.default_rng(0)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        cycle = started(model)
        logp = model.compile_logp(mode=UNCOMPILED)
        write = point_writer(model, model.free_RVs)
        spec = origin_of(model).specification
        for absorbing in cycle._absorbing:
            surface = cycle._surface(absorbing)
            step = rng.normal(0, 0.1, 2)
            shift = rng.normal(0, 0.1, len(spec.terms)) * spec.unrestricted
            end = cycle.position + step
            claimed = surface(end, shift)[0] - surface(cycle.position, 0 * shift)[0]

            def along(time, surface=surface, end=end, step=step, shift=shift):
                return surface(end + time * step, shift + time * shift)[0]

            _, by_position, by_shift = surface(end, shift)
            slope = numeric_gradient(along, np.zeros(1))[0]
            assert by_position @ step + by_shift @ shift == pytest.approx(slope, rel=1e-4, abs=1e-5)
            before = logp(write(cycle.variables()))
            cycle._go(end, shift, absorbing)
            cycle._values, conditions = cycle._part.read(end)
            cycle.inner.condition(conditions)
            assert logp(write(cycle.variables())) - before == pytest.approx(claimed, abs=1e-6)


@pytest.mark.parametrize("name", ["mixed_logit"])
def test_an_offset_gives_the_posterior_of_the_same_term_in_the_formula(name):
    run = {"chains": 2, "draws": 500}
    expected = posterior(quiet_fit(in_formula(name), **run).idata)
    found = posterior(quiet_fit(in_offset(name), **run).idata)
    first = np.dstack([found["beta"], found["gamma"], found["taste_sd"]])
    assert z_between(first, np.dstack([expected["beta"], expected["taste_sd"]])).max() < LARGEST_Z


@pytest.mark.parametrize("follows", [True, False], ids=["right", "the coefficient is left behind"])
def test_overshooting_along_a_ridge_keeps_a_skewed_density(follows):
    """The position is the logarithm of a Gamma(6), and the coefficient is normal around twice that."""
    rng, position, beta = np.random.default_rng(0), np.zeros(1), np.zeros(1)

    def surface(at, shift):
        gap = beta + shift - 2 * at
        return (6 * at - np.exp(at) - gap**2 / 2).sum(), 6 - np.exp(at) + 2 * gap, -gap

    move, draws = UsersMove(surface, position, np.ones(1), 0.8), []
    for number in range(-150, 2500):
        position, shift, _ = move.step(rng, surface, position, number < 0)
        beta += follows * shift
        draws.append([position[0], np.exp(position[0]), (beta - 2 * position)[0] ** 2])
        beta[:] = 2 * position + rng.normal()
    assert move._overshoot.step_size >= NORMAL_STEP
    assert (z_against(np.array(draws[150:]), [special.digamma(6), 6, 1]) < LARGEST_Z) == follows
