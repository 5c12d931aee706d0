"""Stoltenberg's quasi-analytical solution: a linear regression of the cells' log odds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from choicezoo.data.counting import pattern_codes
from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.rank import independent_columns
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.restrictions import Restrictions
from choicezoo.samplers.cells.exact import period_codes
from choicezoo.samplers.optimize.maximum import Maximum, restricted_covariance, restricted_step

WEIGHTS = ("cells", "rows", "precision")


@dataclass(frozen=True)
class Moments:
    """The weighted sums of squares and products of a regression with `size` rows. The response is last."""

    products: np.ndarray
    totals: np.ndarray
    weight: float
    size: int

    @classmethod
    def of(cls, x: sparse.csr_array, y: np.ndarray, weights: np.ndarray) -> "Moments":
        """Add up the rows."""
        both = sparse.hstack([x, y[:, None]], "csr")
        return cls(
            (both.T @ (sparse.diags_array(weights) @ both)).toarray(), weights @ both, weights.sum(), len(y)
        )

    @property
    def centred(self) -> np.ndarray:
        """The products about the means."""
        return self.products - np.outer(self.totals, self.totals) / self.weight

    def squared_error(self, beta: np.ndarray) -> float:
        """Return the residual sum of squares."""
        both = np.append(beta, -1)
        return max(both @ self.products @ both, 0.0)


def estimate_in_closed_form(
    spec: CellSpecification,
    *,
    epsilon: float,
    method: str | None,
    weights: str,
    period_weight: float,
    prevalence: float | None,
) -> Maximum:
    """Follow sections 2 to 4. `choicezoo.quasi_analytic` describes the options."""
    design, restrictions = spec.stacked
    counts = spec.counts
    method = method or ("gibson_johnson" if restrictions.texts else "least_squares")
    require_one_of("method", method, ["least_squares", "gibson_johnson"])
    require_one_of("kind of weights", weights, WEIGHTS)
    if not (0 < epsilon < 0.5 and period_weight >= 0 and (prevalence is None or 0 < prevalence < 1)):
        raise DataError(
            "epsilon must lie between 0 and 0.5, prevalence between 0 and 1, and period_weight at 0 or above."
        )
    cell = pattern_codes(column for _, column in counts.rows.items())  # stacked rows forget their choice sets
    first = np.unique(cell, return_index=True)[1]
    trials = np.bincount(cell, counts.trials * counts.copies)
    share = np.bincount(cell, counts.successes) / trials
    pure = (share == 0) | (share == 1)
    p = np.where(share == 0, epsilon, np.where(share == 1, 1 - epsilon, share))
    x = design.x[first]
    y = special.logit(p)
    w = {"cells": np.ones(len(y)), "rows": trials, "precision": trials * p * (1 - p)}[weights]
    if period_weight:  # equation 12: one more row for each period, with the means over its rows
        period = period_codes(spec)[1][first]
        means = sparse.csr_array((trials / np.bincount(period, trials)[period], (period, np.arange(len(y)))))
        x = sparse.vstack([x, means @ x], "csr")
        y = np.append(y, means @ y)
        w = np.append(w, np.full(means.shape[0], period_weight * w.mean()))
    moments = Moments.of(x, y, w)
    constant = _constant_combination(design.x, design.is_constant)
    if constant is None and (method == "gibson_johnson" or prevalence is not None):
        raise DataError(
            "Gibson and Johnson's coefficients, and prevalence=, need an intercept or a factor in the formula."
        )
    solve = _least_squares if method == "least_squares" else _gibson_johnson
    beta, unscaled, details = solve(moments, restrictions, constant)
    freedom = moments.size - len(beta)
    error = moments.squared_error(beta)
    notes = []
    if pure.any():
        notes.append(
            f"{pure.sum():,} of {len(pure):,} cells are all zeros or all ones, so their log odds rest on epsilon."
        )
    if details.get("q") == 0:
        notes.append(
            "The data oppose the restrictions so strongly that q is 0, and with it every unbounded slope. "
            'Use method="least_squares" or cz.mle.'
        )
    if freedom <= 0:  # a saturated regression has no residuals, so the counts' own variance takes their place
        precision = Moments.of(design.x[first], special.logit(p), trials * p * (1 - p)).products[:-1, :-1]
        cov = restricted_covariance(precision, np.zeros((0, len(beta))))
        notes.append("The regression is saturated, so the standard errors come from the counts.")
    else:
        cov = unscaled * error / freedom
    if prevalence is not None:  # equation 13
        beta = beta + constant * (special.logit(prevalence) - special.logit(share @ trials / trials.sum()))
    if spec.cells.is_multinomial:
        notes.append(
            "The choices were stacked as binary rows, so these are not the multinomial logit's coefficients."
        )
        notes += [
            note.split(".")[0] + ". The stacked rows keep them."
            for note in spec.notes
            if "single option" in note
        ]
        if spec.design.anchors:
            notes.append(f"Only the stacking links {few(spec.design.anchors)} to the other levels.")
    utility = design.x[first] @ beta
    loglik = trials @ (share * special.log_expit(utility) + (1 - share) * special.log_expit(-utility))
    details |= {"r_squared": 1 - error / moments.centred[-1, -1]}
    if constant is not None:
        details["importance"] = _importance(moments, constant)
    return Maximum(
        design.terms,
        beta,
        cov,
        loglik,
        trials.sum(),
        len(beta),
        f"the quasi-analytical solution ({method})",
        notes,
        details,
    )


def _constant_combination(x: sparse.csr_array, is_constant: np.ndarray) -> np.ndarray | None:
    """Return the coefficients that give every row a utility of 1, if there are any."""
    own = x[:, np.flatnonzero(is_constant)]
    found = np.zeros(x.shape[1])
    if own.shape[1]:
        found[is_constant] = np.linalg.solve((own.T @ own).toarray(), own.sum(axis=0)).round(9)
    return found if np.allclose(x @ found, 1) else None


def _least_squares(
    moments: Moments, restrictions: Restrictions, constant: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, dict]:
    gram = moments.products[:-1, :-1]
    matrix, bound, _ = restrictions
    beta, binding = restricted_step(moments.products[:-1, -1], gram, matrix, -bound)
    return beta, restricted_covariance(gram, matrix[binding]), {}


def _standardised_root(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns' lengths, their correlations, and the inverse of those correlations' symmetric root."""
    lengths = np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(corr := gram / np.outer(lengths, lengths))
    return lengths, corr, vectors / np.sqrt(values) @ vectors.T


def _importance(moments: Moments, constant: np.ndarray) -> np.ndarray:
    """Return the squares of step II's coefficients, which add up to the least squares R squared."""
    slopes = np.delete(np.arange(len(constant)), np.flatnonzero(constant)[0])
    found = np.zeros(len(constant))
    lengths, _, inverse_root = _standardised_root(moments.centred[np.ix_(slopes, slopes)])
    found[slopes] = (inverse_root @ (moments.centred[slopes, -1] / lengths)) ** 2 / moments.centred[-1, -1]
    return found


def _gibson_johnson(
    moments: Moments, restrictions: Restrictions, constant: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, dict]:
    """Take steps I to V on centred, standardised columns, in a basis in which each restriction is a sign."""
    assert constant is not None
    matrix, bound, _ = restrictions
    size = len(constant)
    # Differences from the first constant term are the slopes. A restriction that involves the intercept waits.
    slopes = np.delete(
        np.eye(size) - np.outer(constant, np.eye(size)[np.flatnonzero(constant)[0]]),
        np.flatnonzero(constant)[0],
        0,
    )
    usable = np.flatnonzero(np.abs(matrix @ constant) < 1e-9)
    candidates = np.vstack([matrix[usable], slopes])
    limits = np.append(bound[usable], np.zeros(len(slopes)))
    chosen = np.flatnonzero(independent_columns(candidates.T))
    basis = np.linalg.pinv(candidates[chosen])
    origin = basis @ limits[chosen]
    centred = moments.centred
    signed = chosen < len(usable)
    lengths, corr, inverse_root = _standardised_root(basis.T @ centred[:-1, :-1] @ basis)
    linear = basis.T @ (centred[:-1, -1] - centred[:-1, :-1] @ origin) / lengths
    flips = np.where(signed & (inverse_root @ linear < 0), -1, 1)
    direction = flips * (inverse_root @ linear)  # steps I to III
    q = max(linear @ direction / (direction @ corr @ direction), 0.0)  # step IV
    to_beta = (np.eye(size) - np.outer(constant, moments.totals[:-1]) / moments.weight) @ basis / lengths
    beta = (
        origin
        + constant * (moments.totals[-1] - moments.totals[:-1] @ origin) / moments.weight
        + to_beta @ (q * direction)
    )
    beta += restricted_step(
        np.zeros(size), moments.products[:-1, :-1], matrix, matrix @ beta - bound + 1e-12
    )[0]
    return beta, q**2 * to_beta @ to_beta.T + np.outer(constant, constant) / moments.weight, {"q": q}
