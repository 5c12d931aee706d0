import pymc as pm
import pytest
import xarray as xr
from support import LARGEST_Z, LIGHT, largest_z, posterior, sales

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0, "chains": 2}


def test_plain_sample_reaches_the_same_posterior(fitted):
    idata = pm.sample(500, tune=200, model=fitted.model, cores=1, target_accept=0.9, **QUIET)
    assert "utility_accept" in groups_of(idata)["sample_stats"]
    assert (
        largest_z(idata, fitted.idata, ["beta", "taste_sd", "first_stage", "shock_sd", "endogeneity"])
        < LARGEST_Z
    )
    assert list(cz.Fit(fitted.model, idata).summary().index) == list(fitted.summary().index)


def test_one_seed_gives_one_result_however_chains_are_run():
    model = cz.models.aggregate_logit(sales(), "brand + price")
    runs = [{"cores": 1}, {"cores": 2, "mp_ctx": "fork"}, {"cores": 2, "mp_ctx": "spawn"}]
    first, *others = (posterior(pm.sample(10, tune=10, model=model, **run, **QUIET, **LIGHT)) for run in runs)
    for other in others:
        xr.testing.assert_allclose(first, other)
    assert (first["beta"][0] != first["beta"][1]).all()


def test_a_changed_model_is_left_to_other_steps():
    with cz.models.aggregate_logit(sales(), "brand + price") as model:
        assert cz.samplers.IntegratedDemand.competence(model["beta"], True)
        with pytest.raises(ValueError, match="all of the model's variables"):
            cz.samplers.IntegratedDemand([model["beta"]])
        pm.Potential("belief", -(model["beta"][-1] ** 2))
        assert not cz.samplers.IntegratedDemand.competence(model["beta"], True)
