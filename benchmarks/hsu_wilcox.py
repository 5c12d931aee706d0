"""Table 1 of Hsu and Wilcox: 80 scenarios of three products, and the error of each method."""

from collections import defaultdict

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import show, timed
from choicezoo.analysis.individual.estimated_shares import resampled_shares
from choicezoo.samplers.individual.estimate import resample_logit

ATTRIBUTES = list("abcde")
FORMULA = " + ".join(["alternative", *(f"alternative:{name}" for name in ATTRIBUTES)])
RESAMPLES = 2000
# Each method's options, with the paper's mean relative errors in % for 100 and 1,000 observations. Its D draws
# of the antithetic method are 2 D evaluations.
METHODS = {
    "plug-in": ("plug_in", 100, np.nan, 6.63),
    "MC(1,000)": ("monte_carlo", 1000, 0.74, 0.10),
    "MC(100,000)": ("monte_carlo", 100_000, 0.58, 0.05),
    "MCAV(1,000)": ("antithetic", 2000, 0.58, 0.03),
    "MCAV(5,000)": ("antithetic", 10_000, np.nan, np.nan),
    "MCAV(100,000)": ("antithetic", 200_000, 0.52, 0.02),
    "quadrature": ("quadrature", 10_000, 0.83, 0.70),
    "Sobol(10,000)": ("sobol", 10_000, np.nan, np.nan),
}


def scenario(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw utilities and their covariance as in section 2.4."""
    sd = np.sqrt(np.where(rng.random(3) < 0.8, rng.uniform(0, 0.5, 3), rng.uniform(0.5, 1.5, 3)))
    while True:
        upper = np.triu(rng.uniform(-1, 1, (3, 3)), 1)
        if np.linalg.eigvalsh(corr := np.eye(3) + upper + upper.T)[0] > 0:
            return rng.uniform(0, 6, 3), corr * np.outer(sd, sd)


def bootstrap(rng: np.random.Generator, size: int, utility: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Estimate 17 coefficients, find products whose utilities have this mean and covariance, and bootstrap them."""
    beta = dict(zip(ATTRIBUTES, rng.normal(0, 0.3, 5)))
    estimates = cz.mle(
        cz.models.mnl(
            cz.models.simulate_choices(people=size, tasks=1, beta=beta, random_seed=rng).choices, FORMULA
        )
    )
    params, directions = estimates.params.to_numpy(), np.linalg.qr(rng.standard_normal((17, 3)))[0].T
    x = np.linalg.cholesky(cov) @ directions @ np.linalg.inv(np.linalg.cholesky(estimates.cov))
    changes = (
        np.append(other - params, 1)
        for other in estimates._resamples(resample_logit, params, RESAMPLES, rng, None)
    )
    return resampled_shares(np.column_stack([x, utility])[None], np.ones((1, 3), dtype=bool), changes)[:, 0]


def main() -> None:
    """Print mean relative errors in %, against the bootstrap as in the paper, and against the exact normal integral."""
    rng, rows = np.random.default_rng(0), defaultdict(list)
    for size in [100] * 40 + [1000] * 40:
        utility, cov = scenario(rng)
        (resampled, error), seconds = timed(lambda s=size, u=utility, c=cov: bootstrap(rng, s, u, c))
        rows["bootstrap", size].append(
            {
                "half-width": 1.96 * error.mean(),
                "own error": 80 * (error / resampled).mean(),
                "ms": 1000 * seconds,
            }
        )
        exact = cz.stochastic_shares(utility, cov, method="quadrature", draws=60_000)["share"].to_numpy()
        for name, (method, draws, *paper) in METHODS.items():
            options = {"method": method, "draws": draws, "random_seed": rng}
            found, seconds = timed(lambda u=utility, c=cov, o=options: cz.stochastic_shares(u, c, **o))
            shares = found["share"].to_numpy()
            errors = {"vs bootstrap": resampled, "vs exact": exact}
            row = {key: 100 * np.mean(abs(shares / truth - 1)) for key, truth in errors.items()}
            rows[name, size].append(
                row
                | {
                    "paper": paper[size > 100],
                    "half-width": 1.96 * float(found["mcse"].mean()),
                    "ms": 1000 * seconds,
                }
            )
    table = pd.DataFrame({key: pd.DataFrame(found).mean() for key, found in rows.items()}).T
    show(table.rename_axis(["method", "observations"]))
    errors = table["vs exact"].groupby(level=0).mean()
    print(
        f"At 10,000 evaluations MCAV's error is {errors['MCAV(5,000)'] / errors['Sobol(10,000)']:.0f} times Sobol's."
    )
