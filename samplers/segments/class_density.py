"""The likelihood and the posterior of latent classes, in one unconstrained vector."""

from collections.abc import Mapping

import numpy as np

from choicezoo.models.core.arrays import Draw, Values
from choicezoo.models.core.priors import Prior
from choicezoo.models.individual.likelihood import score_groups
from choicezoo.models.individual.packing import PackedTasks
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import normalised
from choicezoo.samplers.moves.nuts import Point


class ClassDensity:
    """A position has the classes' coefficients, and then the contrasts of the log shares and of each covariate.

    Without `priors` it is the likelihood. A point's `extra` is the (class, person) probabilities.
    """

    scratch = True  # not part of a chain's state

    def __init__(
        self, spec: ClassSpecification, packed: PackedTasks, priors: Mapping[str, Prior] | None
    ) -> None:
        self._spec = spec
        self._packed = packed
        self._count = spec.segments * len(spec.terms)
        traits = np.zeros((packed.size, 0)) if spec.covariate_values is None else spec.covariate_values
        self._regressors = np.column_stack([np.ones(packed.size), traits])
        sizes = np.append(1, 1 / traits.std(axis=0))
        self.units = np.append(np.tile(spec.units, spec.segments), np.repeat(sizes, spec.segments - 1))
        self._mean = np.zeros(len(self.units))
        self._precision = np.zeros(len(self.units))
        self._concentration = np.zeros(spec.segments)
        if priors:
            self._concentration = np.broadcast_to(priors["class_share"].parameters[0], spec.segments)
            places = {
                "class_beta": slice(self._count),
                "membership_contrast": slice(self._count + spec.segments - 1, None),
            }
            for name in places.keys() & priors.keys():
                mean, sd = priors[name].broadcast()
                self._mean[places[name]], self._precision[places[name]] = mean.ravel(), sd.ravel() ** -2

    def values(self, position: np.ndarray) -> Values:
        """Return the model's free variables."""
        beta, contrasts = self._split(position)
        found = {"class_beta": beta, "class_share": normalised(contrasts[0] @ self._spec.contrasts)[0]}
        return found | ({"membership_contrast": contrasts[1:]} if len(contrasts) > 1 else {})

    def position(self, draw: Draw) -> np.ndarray:
        """Undo `values`."""
        shares = self._spec.contrasts @ np.log(draw["class_share"])
        effects = draw.get("membership_contrast", np.zeros((len(self._regressors.T) - 1, len(shares))))
        return np.concatenate([draw["class_beta"].ravel(), shares, effects.ravel()])

    def __call__(self, position: np.ndarray) -> Point:
        basis = self._spec.contrasts
        logs, scores, before, after = self._people(position)
        log_share = self._split(position)[1][0] @ basis
        share, total = normalised(log_share)
        by_logits = (after - before) @ self._regressors
        by_logits[:, 0] += self._concentration - self._concentration.sum() * share
        pull = self._precision * (position - self._mean)
        # The Dirichlet density times the Jacobian of the shares is the product of share ** concentration.
        prior = self._concentration @ (log_share - total) - pull @ (position - self._mean) / 2
        gradient = np.append(after[:, None] @ scores, (basis @ by_logits).T) - pull
        return Point(position, logs.sum() + prior, gradient, after)

    def person_scores(self, position: np.ndarray) -> np.ndarray:
        """Return the gradient of each person's log likelihood."""
        _, scores, before, after = self._people(position)
        by_beta = (after[..., None] * scores).transpose(1, 0, 2)
        by_contrasts = self._regressors[:, :, None] * (self._spec.contrasts @ (after - before)).T[:, None]
        return np.hstack([part.reshape(len(part), -1) for part in (by_beta, by_contrasts)])

    def _split(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        classes = self._spec.segments
        return position[: self._count].reshape(classes, -1), position[self._count :].reshape(-1, classes - 1)

    def _people(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return people's log likelihoods, their scores in each class, and their chances before and after the data."""
        beta, contrasts = self._split(position)
        within, scores = zip(*(score_groups(self._packed, own[None].copy()) for own in beta))
        logits = (self._regressors @ contrasts @ self._spec.contrasts).T
        before, constants = normalised(logits)
        after, logs = normalised(logits + within)
        return logs - constants, np.array(scores), before, after
