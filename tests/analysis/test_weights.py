"""Counted tasks give what the tasks written out give, and a survey's weights give one population."""

import numpy as np
import pandas as pd
import pytest
from support import LARGEST_Z, choice_table, choices, elpd, quiet_fit, z_between

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning", "ignore:Estimated shape")
SHORT = {"chains": 1, "draws": 200, "tune": 60}


@pytest.mark.parametrize("factory", [cz.models.mnl, cz.models.mixed_logit])
def test_counted_tasks_give_what_written_ones_give(factory):
    table = choice_table()
    table["count"] = 1 + (table.task * table.person) % 4
    written = table.loc[table.index.repeat(table["count"])]
    written = written.assign(task=10 * written.task + written.groupby(level=0).cumcount())
    counted = quiet_fit(factory(choices(table, weight="count"), "price + size"), **SHORT)
    other = cz.Fit(factory(choices(written), "price + size"), counted.idata)
    shelf = pd.DataFrame({"alternative": ["A", "B"], "price": [1, 2], "size": [0, 1]})
    for verb in (
        lambda fit: fit.predict(shelf).shares,
        lambda fit: fit.predict().totals(),
        lambda fit: fit.elasticities("price"),
        lambda fit: fit.willingness_to_pay(at_mean=True),
        lambda fit: elpd(fit.loo()),
    ):
        np.testing.assert_allclose(verb(counted), verb(other), rtol=1e-6)
    ours, theirs = (fit.check(random_seed=0) for fit in (counted, other))
    for name in ours.observed:
        np.testing.assert_allclose(ours.observed[name], theirs.observed[name])
    assert (
        z_between(ours.replicated["share"].to_numpy(), theirs.replicated["share"].to_numpy()).max()
        < LARGEST_Z
    )


@pytest.mark.parametrize("covariates", [None, "keen"])
def test_a_surveys_weights_give_one_population(covariates):
    """Half of the sample, and nine tenths of the population, would pay 2 for quality. The rest would pay -1."""
    rng = np.random.default_rng(1)
    table = choice_table(120, 12, "AB")
    table = table.assign(keen=table.person % 2, quality=rng.uniform(0, 2, len(table)))
    utility = (3 * table.keen - 1) * table.quality - table.price + rng.gumbel(size=len(table))
    table["chosen"] = utility == utility.groupby([table.person, table.task]).transform("max")
    data = choices(table.assign(weight=0.2 + 1.6 * table.keen), weight="weight")
    fit = quiet_fit(
        cz.models.mixed_logit(data, "price + quality", random=["quality"], covariates=covariates), **SHORT
    )
    shelf = pd.DataFrame({"alternative": ["A", "B"], "price": 2.0, "quality": [2.0, 0.0]})
    for people in ("known", "new"):  # without the weights the share is 0.55
        assert fit.predict(shelf, people=people).summary().loc["A", "mean"] == pytest.approx(0.9, abs=0.05)
    lower, upper = fit.willingness_to_pay().loc[("quality", 0.5), ["lower", "upper"]]
    own = fit.part_worths()["mean"].to_numpy() / -fit.summary().loc["beta[price]", "mean"]
    assert own.mean() < lower < np.average(own, weights=np.tile([1, 9], 60)) < upper
    assert any("weighted population" in caution for caution in fit.diagnose().cautions)
