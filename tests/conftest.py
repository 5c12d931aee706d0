"""Settings and fixtures for the whole suite."""

import gc
import os
import signal
import warnings
from pathlib import Path

ROOT = Path(__file__).parent.parent

os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "build" / "numba"))
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis  # noqa: E402
import pytest  # noqa: E402
import support  # noqa: E402

import choicezoo as cz  # noqa: E402
from choicezoo.storage.files import locked  # noqa: E402

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market():
    """Three brands whose prices are endogenous, and whose buyers differ in their price coefficient."""
    return cz.models.simulate_sales(
        random_seed=0, markets=90, taste_cov=[[0] * 4] * 3 + [[0, 0, 0, 0.25]], panel=False
    )


@pytest.fixture(scope="session")
def fitted(market, tmp_path_factory, worker_id):
    """A fit to the first 60 markets. The first worker that needs it saves it for the other."""
    folder = tmp_path_factory.getbasetemp()
    path = (folder if worker_id == "master" else folder.parent) / "fitted.nc"
    with locked(path.parent), warnings.catch_warnings():
        warnings.simplefilter("ignore", cz.ConvergenceWarning)
        if not path.exists():
            sales = market.sales.split(60)[0]
            model = cz.models.aggregate_logit(
                sales, "brand + price", random=["price"], instruments={"price": ["cost"]}
            )
            cz.fit(model, random_seed=0, cores=1, progressbar=False).save(path)
    return cz.load(path)


def pytest_collection_finish():
    """Spare the garbage collector its passes over everything that PyMC and the tests have imported."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def light_options():
    """PyMC 5 writes into the `compile_kwargs` that it is given, and a later call would choke on what it left."""
    options = support.LIGHT["compile_kwargs"]
    usual = dict(options)
    yield
    options.clear()
    options.update(usual)


@pytest.fixture
def ctrl_c():
    """Let an interrupt raise. A shell's background job starts with interrupts ignored."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)
