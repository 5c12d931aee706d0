"""A Langevin step for the ordered probit of the classes, with exact sums. `class_switches` carries the pairs along."""

import numpy as np

from choicezoo.models.menu.pairs import CLASS_SD, Pairs, class_means
from choicezoo.samplers.menu.class_switches import Candidates, switch_classes
from choicezoo.samplers.menu.classes import Classes
from choicezoo.samplers.menu.people import MenuLikelihood, People
from choicezoo.samplers.moves.langevin import Langevin, accept
from choicezoo.samplers.moves.noise import fill_normal
from choicezoo.samplers.moves.step_sizes import recent_weight

NUDGE = 1e-6


class ProbabilityMove:
    """Its position is the groups' locations, and then the log of the scale."""

    scratch = ("_pairs",)

    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._proposer = Langevin(1, 0.6)
        self._information = np.zeros((len(pairs.groups) + 1,) * 2)
        self._learnt = 0

    def step(
        self,
        rng: np.random.Generator,
        likelihood: MenuLikelihood,
        classes: Classes,
        people: People,
        tune: bool,
    ) -> float:
        """Update the probit, the classes and people's interactions, whose likelihood is then out of date."""
        mean, sd = classes.probit_prior
        start = np.append(classes.location, np.log(classes.scale))
        values = self._draw_candidates(rng, classes, people.theta)
        exposure = rng.standard_exponential((len(self._pairs.components), len(people.utility)))

        def travel(end: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            """Return the log weight of the way to `end`, and the classes and the pairs' scores there."""
            state = people.utility, values, classes.classes, exposure
            log_weight, kinds, likelihoods = self._switch(rng, likelihood, *state, start, end)
            return log_weight, kinds, self._pair_scores(end, likelihoods)

        def gradient(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
            by_location, by_scale = scores.sum(axis=1)
            return (np.append(self._by_group(by_location), by_scale.sum()) - (at - mean) / sd**2)[None]

        _, _, scores = travel(start)
        if tune or not self._learnt:
            self._learn_metric(scores, sd)
        end = start + self._proposer.propose(rng, gradient(start, scores))[0]
        log_ratio, kinds, scores = travel(end)
        log_ratio += (((start - mean) / sd) ** 2 - ((end - mean) / sd) ** 2).sum() / 2
        accepted = accept(rng, log_ratio + self._proposer.log_correction(gradient(end, scores)))
        if accepted[0]:
            classes.location = end[:-1]
            classes.scale = float(np.exp(end[-1]))
            classes.classes = kinds
            people.theta = np.take_along_axis(values, kinds[:, None], axis=1)[:, 0]
        if tune:
            self._proposer.learn(accepted)
        return float(accepted[0])

    def _draw_candidates(self, rng: np.random.Generator, classes: Classes, theta: np.ndarray) -> np.ndarray:
        noise = np.empty((len(theta), len(CLASS_SD), theta.shape[1]))
        fill_normal(rng, noise.reshape(-1))
        values = class_means(classes.mean)[:, None] + CLASS_SD[:, None] * noise
        np.put_along_axis(values, classes.classes[:, None], theta[:, None], axis=1)
        return values

    def _weights(self, position: np.ndarray) -> np.ndarray:
        """Return the probabilities by (class, pair)."""
        return self._pairs.probabilities(position[:-1], np.exp(position[-1:]).reshape(()))[
            self._pairs.group
        ].T

    def _switch(
        self,
        rng: np.random.Generator,
        likelihood: MenuLikelihood,
        utility: np.ndarray,
        values: np.ndarray,
        classes: np.ndarray,
        exposure: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Run `switch_classes` on each component. A pair that is held at zero has that value in every class."""
        pairs = self._pairs
        values, classes, counts = map(pairs.spread, (values, classes.copy(), likelihood.pair_counts))
        weights = [pairs.spread(self._weights(at)) + ~pairs.linked for at in (start, end)]
        likelihoods = np.empty(values.shape)
        log_weight = 0.0
        for (items, own), exposed in zip(pairs.components, exposure):
            if len(own):
                parts = [part.take(own, axis=-1) for part in (values, likelihoods, classes, counts)]
                found = Candidates._make([*parts, exposed])
                ends = [at.take(own, axis=1) for at in weights]
                log_weight += switch_classes(
                    rng, utility.take(items, axis=1), likelihood.starts, found, *ends
                )
                classes[:, own] = found.classes
                likelihoods[..., own] = found.likelihoods
        return log_weight, pairs.select(classes), pairs.select(likelihoods)

    def _pair_scores(self, position: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
        """Return each (person, pair)'s slopes in its location and in the log scale, with its class summed out."""
        is_scale = np.arange(len(position)) == len(position) - 1
        weights = [self._weights(position + NUDGE * change) for change in (0, ~is_scale, is_scale)]
        marginals = np.einsum("wcp,icp->wip", np.array(weights), likelihoods)
        return (marginals[1:] / marginals[0] - 1) / NUDGE

    def _by_group(self, by_pair: np.ndarray) -> np.ndarray:
        return np.bincount(self._pairs.group, by_pair)

    def _learn_metric(self, scores: np.ndarray, prior_sd: np.ndarray) -> None:
        """Average in the squares of the scores, which are about the curvature."""
        products = np.einsum("aip,bip->abp", *[np.nan_to_num(scores)] * 2)
        found = np.diag(np.append(self._by_group(products[0, 0]), products[1, 1].sum()))
        found[-1, :-1] = found[:-1, -1] = self._by_group(products[0, 1])
        self._learnt += 1
        self._information += recent_weight(self._learnt) * (found - self._information)
        self._proposer.set_metric((self._information + np.diag(prior_sd**-2))[None])
