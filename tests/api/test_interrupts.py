"""However a run is stopped, going on gives the draws of one that never was."""

import _thread
import signal
import time

import numpy as np
import pytest
from support import SMALL_MODELS, assert_same_draws, posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.samplers.runtime import chains
from choicezoo.storage import saving

pytestmark = [
    pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning"),
    pytest.mark.usefixtures("ctrl_c"),
]
SHORT = {"chains": 2, "draws": 12, "tune": 6}
SEEDS = {
    "number": lambda: 7,
    "NumPy's number": lambda: np.int64(7),
    "huge number": lambda: 2**100,
    "list": lambda: [1, 2],
    "sequence": lambda sequence=np.random.SeedSequence(7): sequence,  # noqa: B008 (one object, used twice)
    "generator": lambda: np.random.default_rng(7),
    "jumped": lambda: np.random.Generator(np.random.PCG64(7).jumped()),
    "Mersenne twister": lambda: np.random.Generator(np.random.MT19937(7)),
    "bits": lambda: np.random.Philox(7),
    "legacy": lambda: np.random.RandomState(7),
}


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(SMALL_MODELS["mixed_logit"](), **SHORT)


def act_after(monkeypatch, sweeps, action):
    """Count the sweeps of all chains, which take turns of a few each."""
    right = chains.Chain.advance
    calls = []

    def advance(self, storage):
        right(self, storage)
        calls.append(1)
        if len(calls) == sweeps:
            action()
        time.sleep(0.005)

    monkeypatch.setattr(chains, "TURN", 0.02)
    monkeypatch.setattr(chains.Chain, "advance", advance)


def press_ctrl_c():
    _thread.interrupt_main()
    time.sleep(3 * chains.POLL)


@pytest.mark.parametrize("sweeps", [25, 28, 31])
def test_an_interrupted_fit_keeps_its_draws_and_goes_on_as_if_unbroken(fit, sweeps, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    with monkeypatch.context() as patch:
        act_after(patch, sweeps, press_ctrl_c)
        with pytest.warns(UserWarning, match="Interrupted after"):
            part = quiet_fit(fit.model, **SHORT, checkpoint=path)
    kept = posterior(part.idata).sizes["draw"]
    assert 0 < kept < 12
    assert_same_draws(part.extend(12 - kept, progressbar=False), fit)
    assert_same_draws(quiet_fit(fit.model, **SHORT, checkpoint=path), fit)


def test_an_interrupt_before_any_draw_is_raised(fit, tmp_path, monkeypatch):
    act_after(monkeypatch, 3, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        quiet_fit(fit.model, **SHORT, checkpoint=tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_interrupt_before_any_new_draw_returns_the_old_ones(fit, tmp_path, monkeypatch):
    options = SHORT | {"checkpoint": tmp_path / "fit.nc"}
    quiet_fit(fit.model, **options | {"draws": 5})
    with monkeypatch.context() as patch:
        act_after(patch, 1, press_ctrl_c)
        with pytest.warns(UserWarning, match="Interrupted after 5 draws"):
            part = quiet_fit(fit.model, **options)
    assert_same_draws(part.extend(7, progressbar=False), fit)


def test_an_interrupt_during_a_checkpoint_loses_nothing(fit, tmp_path, monkeypatch):
    right = saving.write_whole
    monkeypatch.setattr(saving, "write_whole", lambda *given: press_ctrl_c() or right(*given))
    with pytest.warns(UserWarning, match="Interrupted after 5 draws"):
        part = quiet_fit(fit.model, **SHORT, checkpoint=tmp_path / "fit.nc", checkpoint_every=5)
    assert_same_draws(cz.load(tmp_path / "fit.nc"), part)


def test_a_crashed_fit_goes_on_from_its_checkpoint(fit, tmp_path, monkeypatch):
    options = SHORT | {"checkpoint": tmp_path / "fit.nc", "checkpoint_every": 5}
    with monkeypatch.context() as patch:
        act_after(patch, 26, lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            quiet_fit(fit.model, **options)
    assert posterior(cz.load(tmp_path / "fit.nc").idata).sizes["draw"] == 5
    assert_same_draws(quiet_fit(SMALL_MODELS["mixed_logit"](), **options), fit)
    with pytest.raises(cz.DataError, match="another model"):
        quiet_fit(SMALL_MODELS["mnl"](), **options)
    with pytest.raises(cz.DataError, match="random_seed=99"):
        quiet_fit(fit.model, **options, random_seed=99)
    assert_same_draws(cz.load(tmp_path / "fit.nc"), fit)


def test_a_checkpoint_knows_a_consumer_model_that_was_built_again(tmp_path):
    for draws in (2, 4):
        model = cz.models.independent_samples_logit(sales(sales_table(4, size=9)), "price")
        fit = quiet_fit(model, draws=draws, tune=2, chains=1, sweeps=1, checkpoint=tmp_path / "fit.nc")
    assert posterior(fit.idata).sizes["draw"] == 4


@pytest.mark.parametrize("kind", SEEDS)
def test_equal_seeds_give_equal_draws_and_the_fit_extends(kind, fit, tmp_path):
    whole = quiet_fit(fit.model, **SHORT, random_seed=SEEDS[kind]())
    part = quiet_fit(fit.model, **SHORT | {"draws": 9}, random_seed=SEEDS[kind]())
    assert_same_draws(cz.load(part.save(tmp_path / "fit.nc")).extend(3, progressbar=False), whole)


def test_a_generators_state_is_its_seed(fit):
    used = np.random.default_rng()
    used.random()
    restored = np.random.default_rng()
    restored.bit_generator.state = used.bit_generator.state
    first, second, later = (quiet_fit(fit.model, **SHORT, random_seed=rng) for rng in (used, restored, used))
    assert_same_draws(first, second)
    assert not posterior(later.idata).equals(posterior(first.idata))


@pytest.mark.parametrize("seed", [-1, 1.5, "seven"])
def test_other_seeds_are_refused(fit, seed):
    with pytest.raises(cz.DataError, match="random_seed"):
        quiet_fit(fit.model, **SHORT, random_seed=seed)
