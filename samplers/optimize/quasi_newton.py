"""Find the maximum of a smooth log likelihood that need not be concave, and the information there."""

import numpy as np
from scipy import optimize

from choicezoo.data.errors import EstimationError, few
from choicezoo.samplers.moves.nuts import Density, Point

# The distance from the maximum, in standard errors, that counts as having reached it.
TOLERANCE = 0.005
MOST_RESTARTS = 8
# A standard error this large, in coordinates whose unit is a change that matters, cannot be told from infinity.
BOUNDLESS = 100.0


def information_at(density: Density, point: Point, scale: np.ndarray) -> np.ndarray:
    """Return minus the Hessian along the columns of `scale`, from differences of the gradient."""
    step = 1e-4
    rows = [
        (point.gradient - density(point.position + step * column).gradient) @ scale / step
        for column in scale.T
    ]
    return np.nan_to_num(np.add(rows, np.transpose(rows)) / 2, posinf=0, neginf=0)


def whitened(information: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return new columns along which the curvature is about 1, and no more than 30 times as long."""
    values, vectors = np.linalg.eigh(information)
    return scale @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-3))


def climb(density: Density, start: Point, scale: np.ndarray) -> tuple[Point, np.ndarray]:
    """Run BFGS along the columns of `scale`. Return the best point, and columns shaped by what it learnt."""
    best = start

    def objective(offset: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point = density(start.position + scale @ offset) if offset.any() else start
        if not np.isfinite(point.log_density + point.gradient.sum()):
            return 1e10, np.zeros(len(offset))
        best = point if point.log_density > best.log_density else best
        return start.log_density - point.log_density, -point.gradient @ scale

    options = {"gtol": TOLERANCE / 3, "norm": 2, "maxiter": 60}
    inverse = optimize.minimize(
        objective, np.zeros(scale.shape[1]), jac=True, method="BFGS", options=options
    ).hess_inv
    values, vectors = np.linalg.eigh(np.nan_to_num(inverse))
    return best, scale @ vectors * np.sqrt(np.clip(values, 1e-4, 1e2))


def settle(density: Density, point: Point, scale: np.ndarray, names: np.ndarray) -> tuple[Point, np.ndarray]:
    """Climb until the information confirms a maximum. Return it with a root of the covariance, or refuse."""
    for _ in range(MOST_RESTARTS):
        information = information_at(density, point, scale)
        values = np.linalg.eigvalsh(information)
        scale = whitened(information, scale)
        if np.linalg.norm(point.gradient @ scale) < TOLERANCE and values[0] > 1e-2:
            _refuse_singular(scale, names)
            return point, scale
        if values[0] < -1e-3:  # leave a saddle, such as a standard deviation of zero that should not be
            point = density(point.position + 0.3 * scale[:, 0] * np.copysign(1, point.gradient @ scale[:, 0]))
        if not np.isfinite(point.log_density):
            break
        point, scale = climb(density, point, scale)
    else:
        _refuse_singular(scale, names)
    raise EstimationError(
        "The search for a maximum did not converge. Try fewer random coefficients, or cz.fit."
    )


def _refuse_singular(root: np.ndarray, names: np.ndarray) -> None:
    sd = np.linalg.norm(root, axis=1)
    if sd.max() > BOUNDLESS:
        loose = few(dict.fromkeys(names[sd > sd.max() / 10]))
        raise EstimationError(
            f"The information matrix is singular: the data do not determine {loose}, "
            "or its estimate lies on a boundary. Pool or remove it, or use cz.fit."
        )
