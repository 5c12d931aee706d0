"""Search widely for the modes of latent classes. Most single starts end in a poor one.

A start parts the people into groups, and takes one Newton step from the pooled logit in each. The first starts cluster
people's scores. The later ones take the best mode so far, dissolve one class and split another.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from choicezoo.data.errors import SamplingError
from choicezoo.data.threads import one_thread
from choicezoo.models.individual.likelihood import group_information, score_groups
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import matching_order
from choicezoo.samplers.individual.estimate import posterior_mode
from choicezoo.samplers.moves.adaptation import curvature_scale
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.optimize.quasi_newton import climb
from choicezoo.samplers.segments.class_density import ClassDensity

STARTS_PER_CLASS = 8
MOST_REARRANGEMENTS = 24
MOST_CLIMBS = 6
# Two climbs have reached the same mode if their log densities differ by less than this.
SAME = 0.02
# Modes whose log density is further below the best one's are forgotten.
NEGLIGIBLE = 15.0
# A mode is poor if its log mass is this far below the best one's.
POOR = 3.0

_FOUND: WeakKeyDictionary[ClassSpecification, list["Mode"]] = WeakKeyDictionary()


class Mode(NamedTuple):
    """A `peak`, and a `root` of the covariance of the normal approximation there."""

    peak: Point
    root: np.ndarray

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return self.peak.log_density + np.linalg.slogdet(self.root)[1]


class Search:
    """Climbs a model's posterior. It has a fixed seed, so that every fit of the model knows the same modes."""

    def __init__(self, spec: ClassSpecification) -> None:
        self._spec = spec
        self._rng = np.random.default_rng(0)
        self.density = ClassDensity(spec, spec.packed, spec.priors)
        self._pooled, cov = posterior_mode(spec)
        self._scores = score_groups(spec.packed, self._pooled[None])[1]
        self._information = group_information(spec.packed, self._pooled[None])
        self._root = np.linalg.cholesky(cov)

    def peaks(self) -> list[Point]:
        """Return the distinct peaks, from the highest down."""
        classes = self._spec.segments
        found = [self.climbed(self._start(self._clusters())) for _ in range(STARTS_PER_CLASS * (classes - 1))]
        height = -np.inf
        while (best := max(found, key=lambda peak: peak.log_density)).log_density > height + SAME:
            height = best.log_density
            found += [self.climbed(self._start(groups)) for groups in self._rearranged(best)]
        if not np.isfinite(height):
            raise SamplingError(
                "No start of the classes has a finite density. Look for extreme values in the columns."
            )
        found.sort(key=lambda peak: -peak.log_density)
        heights = np.array([peak.log_density for peak in found])
        is_new = np.diff(heights, prepend=np.inf) < -SAME
        return list(itertools.compress(found, is_new & (heights > height - NEGLIGIBLE)))

    def climbed(self, position: np.ndarray, density: ClassDensity | None = None) -> Point:
        """Return the peak above a position."""
        density = density or self.density
        classes, size = self._spec.segments, self._root.shape[0] * self._spec.segments
        scale = np.diag(density.units * classes / np.sqrt(self._spec.packed.size))
        scale[:size, :size] = np.kron(np.eye(classes), self._root * classes)
        with np.errstate(all="ignore"):
            point = density(position)
            for _ in range(MOST_CLIMBS):
                before = point.log_density
                point, scale = climb(density, point, scale)
                if (
                    np.linalg.norm(point.gradient @ scale) < SAME
                    or not point.log_density > before + SAME / 10
                ):
                    break
        return point if np.isfinite(point.log_density) else point._replace(log_density=-np.inf)

    def mode(self, peak: Point, order: np.ndarray) -> Mode:
        """Put a peak's classes in this order, and measure its curvature."""
        density = self.density
        peak = density(density.position(self._spec.permuted(density.values(peak.position), order)))
        return Mode(peak, curvature_scale(density, peak, 10 * density.units))

    def _start(self, groups: np.ndarray) -> np.ndarray:
        """Take (class, person) weights. Each class also gets the information of an average person."""
        information = np.tensordot(groups + 1 / groups.shape[1], self._information, 1)
        steps = np.linalg.pinv(information, hermitian=True) @ (groups @ self._scores)[..., None]
        return self.density.position(
            {"class_beta": self._pooled + steps[..., 0], "class_share": groups.sum(axis=1) + 1}
        )

    def _clusters(self) -> np.ndarray:
        """Group people around random ones, by their scores in randomly weighted directions."""
        rng, classes = self._rng, self._spec.segments
        points = self._scores @ self._root * rng.exponential(size=len(self._root))
        centres = points[rng.choice(len(points), classes, replace=False)]
        nearest = np.linalg.norm(points - centres[:, None], axis=-1).argmin(axis=0)
        return np.eye(classes)[:, nearest]

    def _rearranged(self, peak: Point) -> Iterator[np.ndarray]:
        rng = self._rng
        pairs = 2 * list(itertools.permutations(range(self._spec.segments), 2))
        for dissolved, split in rng.permutation(pairs)[:MOST_REARRANGEMENTS]:
            groups = peak.extra + 1e-9
            groups[dissolved] = 0
            groups /= groups.sum(axis=0)
            along = self._scores @ self._root @ rng.standard_normal(len(self._root))
            groups[dissolved] = groups[split] * (along > np.average(along, weights=groups[split]))
            groups[split] -= groups[dissolved]
            yield groups


def posterior_modes(spec: ClassSpecification) -> list[Mode]:
    """Return the modes. The first is the highest, with its largest class first, and the others' labels match it."""
    if spec not in _FOUND:
        with one_thread:
            search = Search(spec)
            best, *others = search.peaks()
            first = search.mode(best, np.argsort(-best.extra.sum(axis=1)))
            _FOUND[spec] = [
                first,
                *(search.mode(one, matching_order(first.peak.extra.T, one.extra.T)) for one in others),
            ]
    return _FOUND[spec]


def poor_mode_problem(spec: ClassSpecification, posterior: xr.Dataset) -> str | None:
    """Say so if all the chains sit in poor modes, which R-hat cannot see. It climbs from a few draws of each."""
    best = max(mode.log_mass for mode in posterior_modes(spec))
    search = Search(spec)
    reached = -np.inf
    for draw, chain in itertools.product(
        (-1, posterior.sizes["draw"] // 2, 0), range(posterior.sizes["chain"])
    ):
        values = {name: posterior[name].isel(chain=chain, draw=draw).to_numpy() for name in spec.priors}
        peak = search.climbed(search.density.position(values))
        reached = max(reached, search.mode(peak, np.arange(spec.segments)).log_mass)
        if reached > best - POOR:
            return None
    return (
        f"All the chains sit in a poor mode. Another one has about exp({best - reached:.0f}) times as much "
        "probability. Try cz.fit, whose chains jump between the modes."
    )
