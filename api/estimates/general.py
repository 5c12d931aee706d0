"""Point estimates of individual choices whose shares are not a plain logit of their parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

from choicezoo.analysis.individual.estimated_shares import share_table
from choicezoo.analysis.individual.offers import Offers
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.seeds import Seed, generator
from choicezoo.estimates.base import Estimates
from choicezoo.models.core.origin import specification_of
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.individual.general_estimate import estimate_in_general

if TYPE_CHECKING:
    from distributed import Client

USUAL_DRAWS = 512
# Independent scramblings of the Sobol points, whose spread gives the Monte Carlo error.
SCRAMBLINGS = 8
# A normal draw of a log-sum coefficient can fall below zero, where there is no rule.
LEAST_LOGSUM = 0.01


class GeneralEstimates(Estimates):
    """The estimates of a model with nests, `wtp=`, latent classes or a dual response in two steps."""

    def predict(
        self,
        table: Any = None,
        *,
        method: str = "sobol",
        draws: int | None = None,
        like: Mapping[Any, Any] | None = None,
        random_seed: Seed = None,
        client: "Client | None" = None,
    ) -> pd.DataFrame:
        """Predict new people's shares at the estimates (``"plug_in"``), or over their error (``"sobol"``)."""
        require_one_of("method for this model", method, ["plug_in", "sobol"])
        if client is not None:
            raise DataError("client= serves the bootstrap, which this model does not have. Leave it out.")
        draws = USUAL_DRAWS if draws is None else draws
        require_count("draws", draws)
        offers = Offers(specification_of(self.model, ChoiceSpecification), table, "new", like)
        rng = generator(random_seed)
        size = self._found.free

        def shares(z: np.ndarray) -> np.ndarray:
            values = self._found.details["draw"](z)
            values |= {"logsum": values["logsum"].clip(LEAST_LOGSUM)} if "logsum" in values else {}
            return offers.shares(rng, values)

        if method == "plug_in":
            found = shares(np.zeros(size))
            return share_table(offers, np.array([found, 0 * found]))
        power = max(int(np.log2(draws / SCRAMBLINGS)), 0)
        batches = (stats.qmc.Sobol(size, rng=rng).random_base2(power).clip(1e-10) for _ in range(SCRAMBLINGS))
        means = np.array([sum(map(shares, special.ndtri(batch))) / len(batch) for batch in batches])
        return share_table(offers, np.array([means.mean(axis=0), stats.sem(means, axis=0)]))


def estimate_choices(model: pm.Model, *, covariance: str = "hessian") -> Estimates:
    """Maximise the likelihood of `mnl` or `latent_class_logit`."""
    spec = specification_of(model, ChoiceSpecification)
    require_one_of("kind of covariance", covariance, ["hessian", "robust"])
    if not spec.is_plain_logit:
        return GeneralEstimates._of(model, estimate_in_general(spec, covariance))
    return Estimates._estimate_logit(model, covariance=covariance)
