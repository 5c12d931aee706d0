"""Say which steps `pm.sample` picks for a model."""

import pymc as pm
from pymc.sampling.mcmc import assign_step_methods

from choicezoo.samplers.steps.nuts_requests import as_if_given_target


def describe_assigned_steps(model: pm.Model, *, has_target: bool) -> str:
    """Name each step with its variables. A call that `has_target` was given `target_accept=`."""
    with as_if_given_target(has_target):
        _, chosen = assign_step_methods(model)
    return " ".join(
        f"{step.__name__} moved {', '.join(model.values_to_rvs[value].name for value in values)}."
        for step, values in chosen.items()
    )
