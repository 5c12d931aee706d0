"""Two chains of BayesianBLP, in its own environment. The arguments are a folder that holds tuna.csv, and a seed."""

import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from pymc_marketing.customer_choice import BayesianBLP

POPULATION = (
    "alpha",
    "beta",
    "sigma_random",
    "xi_j",
    "sigma_xi",
    "rho_price_xi",
    "pi_0",
    "pi_z",
    "sigma_eta",
)
DRAWS = 200

folder, seed = Path(sys.argv[1]), int(sys.argv[2])
tuna = pd.read_csv(folder / "tuna.csv").assign(share=lambda table: table.units / table.customers)
outside = tuna.groupby("week").agg(share=("share", "sum"), customers=("customers", "first")).reset_index()
table = pd.concat([tuna, outside.assign(brand="outside", share=1 - outside.share)]).fillna(0)
model = BayesianBLP(
    market_data=table.assign(customers=table.customers.round())
    .sort_values("week", kind="stable")
    .reset_index(drop=True),
    characteristics=["display"],
    product_col="brand",
    market_col="week",
    share_col="share",
    market_size_col="customers",
    price_col="price",
    instruments=["wholesale_price"],
    random_coef_on=["price"],
    random_seed=seed,
)
model.fit(
    draws=DRAWS, tune=DRAWS, chains=2, cores=2, nuts_sampler="nutpie", random_seed=seed, progressbar=False
)
posterior = model.idata.posterior
draws = [posterior[name].to_numpy().reshape(2, DRAWS, -1) for name in POPULATION if name in posterior]
# sampling_time includes tuning and leaves out compilation, as our own figure does.
np.savez(
    folder / "result.npz",
    draws=np.concatenate(draws, axis=-1),
    seconds=posterior.attrs["sampling_time"],
    version=version("pymc-marketing"),
)
