"""The public names of the installed package, each with its parameters."""

import inspect

import choicezoo as cz

PACKAGES = [cz, cz.analysis, cz.data, cz.models, cz.samplers]


def parameters(function):
    """List each parameter's name, kind and default."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def surface():
    """Map each public path to its parameters, or to None if it takes none."""
    found = {}
    for package in PACKAGES:
        for name in package.__all__:
            path, value = f"{package.__name__}.{name}", getattr(package, name)
            found[path] = parameters(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": own for member, own in _members(value).items()}
    return found


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("choicezoo")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    members = {name: getattr(kind, name, None) for name in names if name == "__init__" or name[0] != "_"}
    return {
        name: parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
        for name, member in sorted(members.items())
    }
