"""The names by which files refer to priors. No other distribution in a file is ever called."""

import pymc as pm

from choicezoo import models

DISTRIBUTIONS = {
    family.__name__: family
    for family in (
        *(pm.Normal, pm.StudentT, pm.Cauchy, pm.Laplace, pm.Beta, pm.Uniform, pm.Dirichlet),
        *(
            pm.HalfNormal,
            pm.HalfStudentT,
            pm.HalfCauchy,
            pm.Exponential,
            pm.Gamma,
            pm.InverseGamma,
            pm.LogNormal,
        ),
        *(models.LKJ, models.InverseWishart, models.InverseWishartCorr),
    )
}
