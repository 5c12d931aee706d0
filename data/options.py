"""The default of an option that a function only passes on, and whose value depends on the model."""

from typing import Any


class _Default:
    def __repr__(self) -> str:
        return "DEFAULT"


# None cannot serve, because it is a value of some options: draws=None asks for every draw.
DEFAULT: Any = _Default()


def given(**options: Any) -> dict[str, Any]:
    """Return the options that the caller chose."""
    return {name: value for name, value in options.items() if value is not DEFAULT}
