"""Tune NUTS without knowing how long tuning will last, which PyMC 5 does not tell a step method."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from choicezoo.data.errors import SamplingError
from choicezoo.samplers.moves.nuts import Density, Point, Transition, nuts_step

FIRST_WINDOW = 25
WINDOW_GROWTH = 1.5
STEPS_TO_TRUST = 15
MOST_STARTS = 20
# A mode that is lower by this much log density is picked a third as often.
MODE_TEMPERATURE = 3.0


class StepSize:
    """Dual averaging of the log step size towards a target acceptance rate (Hoffman and Gelman, 2014)."""

    def __init__(self, initial: float, target: float) -> None:
        self.current = self.averaged = initial
        self.count = 0
        self._target = target
        self._centre = np.log(initial)
        self._error = 0.0

    def update(self, acceptance: float) -> None:
        """Learn from one transition."""
        self.count += 1
        self._error += (self._target - acceptance - self._error) / (self.count + 10)
        self.current = np.exp(min(self._centre - np.sqrt(self.count) / 0.1 * self._error, 1.0))
        self.averaged *= (self.current / self.averaged) ** (self.count**-0.75)


class AdaptiveNuts:
    """NUTS with a dense mass matrix, which starts from the curvature at a point and learns in growing windows.

    The matrix is for as many coordinates as have `units`. Only `TimedHamiltonian` takes further ones.
    """

    scratch: tuple[str, ...] = ("_window",)

    def __init__(self, density: Density, start: Point, units: np.ndarray, target_accept: float) -> None:
        self.scale = curvature_scale(density, start, units)
        self._target = target_accept
        self._step_size = StepSize(len(units) ** -0.25, target_accept)
        self._trusted = (self._step_size.averaged, self.scale)
        self._window: list[Point] = []
        self._window_length = float(FIRST_WINDOW)

    @property
    def step_size(self) -> float:
        """The step size for use after tuning."""
        return self._trusted[0]

    def step(
        self, rng: np.random.Generator, density: Density, start: Point, tune: bool
    ) -> tuple[Point, Transition]:
        """Take one step, and learn from it while tuning."""
        if not tune:
            return self._follow(rng, density, start, *self._trusted)
        point, transition = self._follow(rng, density, start, self._step_size.current, self.scale)
        self._step_size.update(transition.acceptance)
        if self._step_size.count >= STEPS_TO_TRUST:
            self._trusted = (self._step_size.averaged, self.scale)
        self._window.append(_first(point, len(self.scale)))
        if len(self._window) >= self._window_length:
            self._learn_from_window()
            self._step_size = StepSize(self._step_size.averaged, self._target)
            self._window = []
            self._window_length = self._window_length * WINDOW_GROWTH
        return point, transition

    def _follow(
        self, rng: np.random.Generator, density: Density, start: Point, step_size: float, scale: np.ndarray
    ) -> tuple[Point, Transition]:
        return nuts_step(rng, density, start, step_size, scale)

    def _learn_from_window(self) -> None:
        self.scale = _fisher_scale(self._window, self.scale)


def search_start(
    rng: np.random.Generator, density: Density, guess: Callable[[], Point], searches: int = 1
) -> Point:
    """Return a `dispersed_start` from a random `guess` that has a finite density. Its units must be 1.

    With several `searches`, a mode is picked by chance from those that they reach. Poor modes are passed over, but
    chains still start in different ones of about the same height, so that R-hat shows those.
    """
    point = _finite(guess)
    units = np.ones(len(point.position))
    if searches > 1:
        modes = [
            summit(density, one, units)[0] for one in [point, *(_finite(guess) for _ in range(searches - 1))]
        ]
        heights = np.array([mode.log_density for mode in modes])
        point = modes[np.argmax(heights + MODE_TEMPERATURE * rng.gumbel(size=searches))]
    return dispersed_start(rng, density, point, units)


def _finite(guess: Callable[[], Point]) -> Point:
    for _ in range(MOST_STARTS):
        point = guess()
        if np.isfinite(point.log_density):
            return point
    raise SamplingError(
        f"None of {MOST_STARTS} starting points has a finite density. Look for extreme values in the columns "
        "with random coefficients, or for a prior that rules out moderate values."
    )


def _first(point: Point, size: int) -> Point:
    return Point(point.position[:size], point.log_density, point.gradient[:size])


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-300) ** exponent @ vectors.T


def _fisher_scale(window: list[Point], scale: np.ndarray) -> np.ndarray:
    """Return a root of the geometric mean of the draws' covariance and the gradients' inverse covariance.

    That is exact for a normal density from very few draws. Directions that the window missed keep their scale.
    """
    draws = np.linalg.solve(scale, np.array([point.position for point in window]).T)
    gradients = (np.array([point.gradient for point in window]) @ scale).T
    weight = 5 / len(window) * np.eye(len(scale))
    spread, steepness = (np.cov(values) + weight for values in (draws, gradients))
    root = _power(steepness, 0.5)
    inverse_root = _power(steepness, -0.5)
    return scale @ _power(inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root, 0.5)


def curvature_scale(density: Density, point: Point, units: np.ndarray) -> np.ndarray:
    """Return a root of the inverse curvature, by finite differences, that nowhere exceeds `units`."""
    steps = 1e-5 * units[:, None] * np.eye(len(units), len(point.position))
    changes = np.array([density(point.position + step).gradient - point.gradient for step in steps])
    hessian = changes[:, : len(units)] * units / 1e-5
    hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return units[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1.0))


def dispersed_start(rng: np.random.Generator, density: Density, guess: Point, units: np.ndarray) -> Point:
    """Climb towards the mode nearest `guess`, and leave it by about two standard deviations in each direction."""
    point, scale = summit(density, guess, units)
    offset = 2 * scale @ rng.standard_normal(len(units))
    # A normal density would fall by 2 per dimension. Much more means that it is far from normal out there.
    while (
        not (start := density(point.position + offset)).log_density > point.log_density - 4 * len(units) - 10
    ):
        offset /= 2
        if not offset.any():
            return point
    return start


def summit(density: Density, point: Point, units: np.ndarray) -> tuple[Point, np.ndarray]:
    """Climb towards the nearest mode. Also return the `curvature_scale` near it."""
    for _ in range(2):  # the second pass sees the curvature near the mode
        point = _climb(density, point, scale := curvature_scale(density, point, units))
    return point, scale


def _climb(density: Density, start: Point, scale: np.ndarray) -> Point:
    best = start

    def objective(offset: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point = density(start.position + scale @ offset)
        if not np.isfinite(point.log_density + point.gradient.sum()):
            return 1e6, np.zeros(len(offset))
        best = point if point.log_density > best.log_density else best
        return start.log_density - point.log_density, -point.gradient @ scale

    optimize.minimize(
        objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options={"maxfun": 60, "gtol": 0.1}
    )
    return best
