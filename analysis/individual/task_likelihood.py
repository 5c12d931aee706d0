"""The log likelihood of each task, for leaving one out."""

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Draw
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.rules.rule import ChoiceRule
from choicezoo.models.segments.classes import ClassSpecification


def of_answers(spec: ChoiceSpecification, utility: np.ndarray, rule: ChoiceRule) -> np.ndarray:
    """Return each fitted task's value, given its (task, alternative) utilities."""
    events = spec.events
    if events is None:
        return spec.weights * np.log(rule.probabilities(utility)[np.arange(len(utility)), spec.chosen])
    slots = np.where(events.offered, events.lay_out(np.where(spec.sets.offered, utility, 0)), -np.inf)
    logs = special.log_softmax(slots, axis=1)[np.arange(len(slots)), events.chosen]
    return np.bincount(events.task, logs, len(utility))


def with_classes_summed(spec: ClassSpecification, draw: Draw) -> np.ndarray:
    """Return each task's value given its person's other tasks."""
    rest = spec.closed + (spec.lay_out(spec.offset(draw)) if spec.offset else 0)
    own = np.array([of_answers(spec, spec.x @ beta + rest, spec.rule(draw)) for beta in draw["class_beta"]])
    joint = spec.joint_logs(draw)[:, spec.tasks.person]
    return special.logsumexp(joint, axis=0) - special.logsumexp(joint - own, axis=0)
