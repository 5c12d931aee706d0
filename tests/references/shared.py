"""Compare each mixed route with plain NUTS, on a small model with a hyperprior and an offset.

Run `python tests/references/shared.py [CASE ...]`. It prints the largest difference in Monte Carlo standard errors.
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import pymc as pm
from built import in_offset
from support import largest_z, quiet_fit

RUN = {"chains": 2, "draws": 1000, "cores": 1, "random_seed": 0, "progressbar": False}
NAMES = ["gamma", "spread", "beta"]
CASES = [
    "mnl",
    "mixed_logit",
    "cell_logit",
    "small markets",
    "control function",
    "exact shares",
    "homogeneous menus",
    "menu_probit",
    "samples",
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or CASES:
        model = in_offset(name, hyperprior=True)
        ours = quiet_fit(model, **RUN)
        plain = pm.sample(
            model=model, tune=500, nuts_sampler="nutpie", compute_convergence_checks=False, **RUN
        )
        divergences = [int(idata.sample_stats["diverging"].sum()) for idata in (ours.idata, plain)]
        ess = ours.diagnose().table.ess_bulk["gamma"]
        print(
            f"{name}: z {largest_z(ours.idata, plain, NAMES):.1f}, ESS {ess:.0f}, divergences {divergences}",
            flush=True,
        )
