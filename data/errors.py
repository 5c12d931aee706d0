"""The library's errors, and the phrases that their messages share."""

import difflib
from collections.abc import Iterable


class DataError(ValueError):
    """A table, formula or option was refused. The message names the cause and the fix."""


class SamplingError(RuntimeError):
    """A chain or a draw could not start or go on. The message names the cause."""


class EstimationError(RuntimeError):
    """A maximum does not exist or was not found. The message names the cause."""


def few(items: Iterable[object], limit: int = 4) -> str:
    """List the first few items, and count the rest."""
    shown = [str(item) for item in items]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def unknown(kind: str, name: object, valid: Iterable[object]) -> DataError:
    """Build the refusal of a name that does not exist, with the nearest one that does."""
    names = [str(item) for item in valid]
    folded = {item.casefold(): item for item in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return DataError(f"There is no {kind} {name!r}.{hint} Available: {few(names, 15) or 'none'}.")


def require_one_of(kind: str, value: object, valid: Iterable[object]) -> None:
    """Refuse `value` unless it is among `valid`."""
    options = list(valid)
    if value not in options:
        raise unknown(kind, value, options)


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse `value` unless it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
