"""The two ways in which a command fails on purpose."""

from collections.abc import Iterable


class InputError(ValueError):
    """A wrong setting or input file. The message names the cause; exit status 2."""


class FitError(RuntimeError):
    """A fit or an integration that gave no finite answer; exit status 1."""


class BlowUpError(FitError):
    """An integration whose solution grew without bound."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)


def require_choice(key: str, value: object, allowed: Iterable[str]) -> None:
    """Raise an `InputError` that lists the allowed values unless `value` is one of them."""
    names = list(allowed)
    require(value in names, f"{key}={value} is unknown. Allowed: {', '.join(names)}.")
