"""A factory's model in words, as it was really fitted."""

import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.models.core.dependence import parents
from choicezoo.models.core.origin import Origin


def describe_model(origin: Origin) -> dict[str, str]:
    """Describe the factory's model, its reference levels, and whatever the user added."""
    spec = origin.specification
    model = origin.model
    text = spec.describe()
    if references := spec.design.references():
        text["Reference levels"] = "; ".join(f"{name}: {level}" for name, level in references.items())
    added = [variable for variable in model.basic_RVs if variable not in origin.variables]
    lines = [describe_variable(model, variable) for variable in added]
    lines += [f"{one.name}: a potential{_given(model, [one])}" for one in origin.users_potentials]
    if origin.offset is not None:
        lines.append(
            f"an offset to utility{_given(model, [origin.offset])}, which elasticities and what-ifs hold fixed"
        )
    return text | ({"These were added to the factory's model": "; ".join(lines)} if lines else {})


def describe_variable(model: pm.Model, variable: TensorVariable) -> str:
    """Name a random variable with its family, and the variables on which it depends."""
    family = getattr(variable.owner.op, "_print_name", ["a distribution"])[0]
    observed = ", observed" if variable in model.observed_RVs else ""
    return f"{variable.name}: {family}{observed}{_given(model, variable.owner.inputs)}"


def _given(model: pm.Model, expressions: list[TensorVariable]) -> str:
    names = sorted(parent.name for parent in parents(model, expressions))
    return f", given {', '.join(names)}" if names else ""
