"""What each release saved and offered still works. `freeze.py` wrote the folders with that release's own code."""

import json
import shutil
import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from cases import CASES, CHECKPOINT_DRAWS, DRAWS, FOLDER, RUN, answers, unpacked
from support import posterior
from surface import surface

import choicezoo as cz
from choicezoo.models.core.origin import origin_of
from choicezoo.storage.netcdf import FORMAT

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
FORMATS = range(1, FORMAT + 1)


def retunes(action, default_has_changed=False):
    """Return the action's result, and whether it warned that the chains began again."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    texts = [str(one.message) for one in caught if one.category is UserWarning]
    assert any("Going on with the model" in text for text in texts) == default_has_changed
    return result, any("tuned afresh" in text for text in texts)


def assert_goes_on(longer, earlier, draws):
    found = posterior(longer.idata)
    assert found.sizes["draw"] == draws
    xr.testing.assert_equal(found.isel(draw=slice(earlier.sizes["draw"])), earlier)
    beta = found["beta"].to_numpy()
    assert np.isfinite(beta).all()
    assert (
        beta[:, earlier.sizes["draw"] :][:, :2] != beta[:, :2]
    ).any()  # the seed does not replay the old draws


@pytest.mark.parametrize("number", FORMATS)
@pytest.mark.parametrize("name", CASES)
def test_a_saved_fit_answers_as_it_did_and_extends(name, number, tmp_path):
    path = unpacked(number, f"{name}.nc", tmp_path)
    fit = cz.load(path)
    assert answers(fit) == pytest.approx(
        json.loads((FOLDER / f"format_{number}" / f"{name}.json").read_text()), rel=1e-6
    )
    longer, retuned = retunes(lambda: fit.extend(2, cores=1, progressbar=False))
    assert retuned == (number < FORMAT)  # the state that this release writes must never be lost
    assert_goes_on(longer, posterior(az.from_netcdf(path)).load(), DRAWS + 2)


@pytest.mark.parametrize("number", FORMATS)
@pytest.mark.parametrize("name", CASES)
def test_a_checkpoint_goes_on_under_the_same_call(name, number, tmp_path):
    path = unpacked(number, f"{name}.checkpoint.nc", tmp_path)
    earlier = xr.load_dataset(path, group="posterior")
    assert earlier.sizes["draw"] == CHECKPOINT_DRAWS
    # Three tastes now get nodes that follow the buyers, and the checkpoint must keep its plain ones.
    fit, retuned = retunes(
        lambda: cz.fit(CASES[name](), draws=DRAWS, checkpoint=path, **RUN), name == "aggregate_logit_sobol"
    )
    assert retuned == (number < FORMAT)
    assert_goes_on(fit, earlier, DRAWS)
    if not retuned:
        unbroken = xr.load_dataset(unpacked(number, f"{name}.nc", tmp_path), group="posterior")
        np.testing.assert_allclose(posterior(fit.idata)["beta"], unbroken["beta"], rtol=1e-3, atol=1e-3)


def test_a_calibration_goes_on_from_its_log(tmp_path):
    path = shutil.copyfile(FOLDER / "format_1" / "calibration.jsonl", tmp_path / "log.jsonl")
    before = path.read_text()
    options = {"draws": 39, "tune": 5, "random_seed": 0, "progressbar": False}
    assert len(cz.calibrate(CASES["mnl"](), replications=4, checkpoint=path, **options).ranks) == 4
    assert path.read_text().startswith(before)


def test_every_released_name_takes_what_it_took():
    """Options may be added, by keyword and with a default."""
    now = surface()
    for path, released in json.loads((FOLDER / "signatures.json").read_text()).items():
        assert path in now
        if released is not None:
            assert [one for one in now[path] if one in released] == released, path
            added = [one for one in now[path] if one not in released]
            assert all(kind == "KEYWORD_ONLY" and default is not None for _, kind, default in added), path


def test_the_rule_that_follows_the_buyers_is_the_one_that_saved_fits_name():
    """A file holds the rule's name and size. These moments of its nodes change with any of its details."""
    rule = origin_of(CASES["aggregate_logit_sobol"]()).specification.following(1024)
    size = len(rule.tastes)
    (points,), (weights,), _ = rule.nodes(np.ones(size), np.tril(np.ones((size, size))))
    np.testing.assert_allclose(
        np.abs(points) ** 3 @ weights, [1.564343185, 4.483449643, 8.258547342], rtol=1e-8
    )
