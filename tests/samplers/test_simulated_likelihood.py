"""The simulated likelihood against quadrature and against the PyMC graph, and its gradient."""

import numpy as np
import pytest
from scipy import special, stats
from support import cycle_of, numeric_gradient, sales, sales_table

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.sales.estimate import SimulatedLikelihood
from choicezoo.samplers.steps.cycle_step import point_writer

TABLE = sales_table(weeks=9, brands="AB").query("week != 4").assign(share=lambda t: (t.units + 1) / 210)
TABLE = TABLE.assign(feature=np.sin(TABLE.index), spend=np.cos(TABLE.index))
COUNTS, RAGGED, EXACT = (
    sales(TABLE),
    sales(TABLE[1:]),
    sales(TABLE, units=None, share="share", market_size=None),
)
COST = {"instruments": {"price": ["cost"]}}
TWO = {"instruments": {"price": ["cost"], "feature": ["spend"]}, "first_stage": "pooled"}
CONTROL = {
    "per product": (RAGGED, COST),
    "two columns": (COUNTS, TWO | {"pooled": ["control"], "random": ["price", "feature"], "nodes": 30}),
    "no shock": (COUNTS, COST | {"exogenous_shock": False, "signs": {"price": "negative"}}),
    "autoregressive": (COUNTS, COST | {"autoregressive": True}),
    "regimes": (RAGGED, {"regimes": 3, "switching": ["brand", "price"]}),
    "exact": (EXACT, COST | {"pooled": True, "regimes": 2}),
    "exact autoregressive": (EXACT, {"autoregressive": True}),
}
JOINT = {
    "full": (RAGGED, COST),
    "independent": (COUNTS, TWO | {"shocks": "independent"}),
    "none": (COUNTS, {"shocks": "none"}),
}


def build(name):
    factory, (data, options) = (
        (cz.models.control_function_logit, CONTROL[name])
        if name in CONTROL
        else (cz.models.aggregate_logit, JOINT[name])
    )
    return factory(data, "brand + price + feature", **{"random": ["price"]} | options)


def likelihood_of(model, samples=32):
    return SimulatedLikelihood(model._choicezoo.specification, None, samples, None)


@pytest.mark.parametrize("name", [*CONTROL, *JOINT])
def test_the_gradient_is_exact(name):
    likelihood = likelihood_of(build(name))
    likelihood.centre(likelihood.start)
    position = likelihood.start + np.random.default_rng(0).normal(0, 0.1, len(likelihood.start))
    expected = numeric_gradient(lambda at: likelihood.density(at).log_density, position, 1e-4)
    np.testing.assert_allclose(likelihood.density(position).gradient, expected, rtol=1e-3, atol=1e-3)


def brute_force(table, size, values):
    """Integrate equations 12 and 13 on grids. Return each week's (grid of shocks, log weights)."""
    (taste, mass), weeks = special.roots_hermitenorm(60), []
    for _, week in table.groupby("week"):
        price, counts = week.price.to_numpy(), np.append(week.units, size - week.units.sum())
        mean = values["beta"][:2] + values["beta"][2] * price + values["control"] * week.residual.to_numpy()

        def log_likelihood(omega, mean=mean, price=price, counts=counts):
            odds = np.exp((mean + values["scale"] * omega)[:, None] + values["sd"] * taste[:, None] * price)
            shares = mass @ (odds / (1 + odds.sum(axis=-1, keepdims=True))) / mass.sum()
            return stats.multinomial.logpmf(counts, size, np.column_stack([shares, 1 - shares.sum(axis=1)]))

        low, high = np.full(2, -6.0), np.full(2, 6.0)
        for _ in range(4):  # zoom in on the mass
            axes = np.linspace(low, high, 36).T
            omega, cell = np.dstack(np.meshgrid(*axes)).reshape(-1, 2), axes[:, 1] - axes[:, 0]
            logs = log_likelihood(omega)
            heights = logs + stats.norm.logpdf(omega).sum(axis=1)
            kept = omega[heights > heights.max() - 20]
            low, high = kept.min(axis=0) - 2 * cell, kept.max(axis=0) + 2 * cell
        weeks.append((omega, logs + np.log(cell).sum()))
    return weeks


@pytest.mark.parametrize("size", [100, 100_000])
@pytest.mark.parametrize("dynamics", [{}, {"autoregressive": True}, {"regimes": 2}])
def test_the_likelihood_equals_quadrature(size, dynamics):
    table = (
        cz.models.simulate_control_function(markets=5, consumers=size, random_seed=0)
        .sales.to_frame()
        .query("week != 3")
    )
    options = {"random": ["price"], "instruments": {"price": ["z1"]}, "first_stage": "common", "pooled": True}
    likelihood = likelihood_of(
        cz.models.control_function_logit(
            sales(table, market_size=size), "brand + price", **options, **dynamics
        ),
        256,
    )
    stage = np.array([0.1, -0.2, 0.9])  # the constant, brand A's own, and z1
    table = table.assign(
        residual=table.price - stage[0] - stage[1] * (table.brand == "A") - stage[2] * table.z1
    )
    given = {"beta": np.array([0.2, 0.5, -1]), "control": 0.5, "scale": 0.8, "sd": 0.9}
    weeks, expected = brute_force(table, size, given), stats.norm.logpdf(table.residual, scale=1.1).sum()
    apart = [special.logsumexp(logs + stats.norm.logpdf(omega).sum(axis=1)) for omega, logs in weeks]
    if "regimes" in dynamics:
        other = brute_force(table, size, given | {"beta": given["beta"] + [0.7, -0.3, 0]})
        both = np.exp(
            [apart, [special.logsumexp(logs + stats.norm.logpdf(omega).sum(axis=1)) for omega, logs in other]]
        ).T
        move = np.array([[0.9, 0.1], [0.3, 0.7]])
        expected += np.log(
            ((((0.5 * both[0]) @ move * both[1]) @ move @ move * both[2]) @ move * both[3]).sum()
        )
    elif dynamics:
        forward = weeks[0][1] + stats.norm.logpdf(weeks[0][0]).sum(axis=1)
        for (before, _), (omega, logs), link in zip(weeks, weeks[1:], [0.6, 0.36, 0.6]):
            moves = stats.norm.logpdf(omega, link * before[:, None], (1 - link**2) ** 0.5).sum(axis=-1)
            forward = logs + special.logsumexp(forward[:, None] + moves, axis=0)
        expected += special.logsumexp(forward)
    else:
        expected += sum(apart)
    values = {
        "beta": given["beta"],
        "first_stage": stage,
        "residual_sd": [[1.1]],
        "control": [[0.5]],
        "shock_scale": [0.8],
    }
    values |= {"factor": [[0.9]], "shock_ar": 0.6, "regime_step": [[0.7, -0.3]], "regime_stay": [0.9, 0.7]}
    found = likelihood.log_likelihood(
        likelihood.coordinates.unconstrain({name: np.array(v) for name, v in values.items()})
    )
    assert found == pytest.approx(expected, abs=0.02)


def test_the_two_factories_have_one_maximum_where_they_are_one_model():
    case = cz.models.simulate_control_function(consumers=300, random_seed=0)
    options = {"random": ["price"], "instruments": case.options["instruments"]}
    control = cz.mle(cz.models.control_function_logit(case.sales, case.formula, **options))
    joint = cz.mle(cz.models.aggregate_logit(case.sales, case.formula, shocks="independent", **options))
    assert control.loglik == pytest.approx(joint.loglik, abs=0.02)
    np.testing.assert_allclose(control.summary()[:5].iloc[:, :2], joint.summary()[:5].iloc[:, :2], atol=2e-3)
    assert control.test_endogeneity().joint.statistic.iloc[1] == pytest.approx(
        joint.test_endogeneity().joint.statistic.iloc[1], abs=0.1
    )


@pytest.mark.parametrize("name", ["two columns", "no shock", "autoregressive", "exact autoregressive"])
def test_the_sampler_targets_the_models_density(name):
    """Up to the Jacobians of the sampler's coordinates, which are found numerically."""
    model, rng, gaps = build(name), np.random.default_rng(0), []
    spec = model._choicezoo.specification
    cycle = cycle_of(model, rng)
    (density,) = cycle.moves.likelihoods
    bare = model.compile_fn(model.logp(jacobian=False), mode=UNCOMPILED)
    forward = point_writer(model, model.free_RVs)
    start = density.hold(cycle.state)

    def free_values(position):
        density.shocks.release(rng, density(position).extra, cycle.state)
        found = cycle.variables()
        parts = [
            found[key][np.tril_indices(2, -1)] if key == "taste_corr" else np.ravel(found[key])
            for key in spec.priors
        ]
        return np.concatenate(parts)

    for _ in range(3):
        position = start + rng.normal(0, 0.2, len(start))
        jacobian = np.linalg.slogdet(numeric_gradient(free_values, position))[1]
        free_values(position)
        point = density(position)
        if spec.shocks.has_shock and not spec.exact:
            noise = density.points.noise
            jacobian += np.log(noise / (noise + point.extra.scale**2)).sum() / 2
        gaps.append(point.log_density - jacobian - bare(forward(cycle.variables())))
    assert np.ptp(gaps) < 1e-5
