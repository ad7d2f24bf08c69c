"""Plain nested values, from YAML or keyword arguments, as checked frozen dataclasses.

pydantic does the checking. This file names the kinds of value, and words pydantic's errors.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import field, fields, is_dataclass
from typing import Annotated, Any, TypeVar, cast, dataclass_transform, get_type_hints

import numpy as np
import pydantic
from pydantic import AfterValidator, AllowInfNan, BeforeValidator, Strict
from pydantic_core import PydanticCustomError

from kinlearn.errors import InputError
from kinlearn.settings.formula import number

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def checked(kind: type[T]) -> type[T]:
    """Make the class a frozen dataclass that checks its values and refuses unknown keys."""
    config = pydantic.ConfigDict(extra="forbid", defer_build=True)
    return cast(type[T], pydantic.dataclasses.dataclass(kind, frozen=True, config=config))


def _evaluated(value: Any) -> Any:
    """A quoted number, or `1/100`, as that number."""
    with suppress(InputError):
        return number("", value) if isinstance(value, str) else value
    return value


def _whole(value: Any) -> Any:
    value = _evaluated(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Flag = Annotated[bool, Strict()]
Whole = Annotated[int, Strict(), BeforeValidator(_whole)]
Finite = Annotated[float, Strict(), AllowInfNan(False)]
Number = Annotated[Finite, BeforeValidator(_evaluated)]
Formula = Finite | str
# Several names, or one alone.
Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]
# For a group of settings that may be given by its name alone.
BY_NAME = BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value)


def _refusal(problem: str, allowed: str) -> PydanticCustomError:
    return PydanticCustomError("refused", "{text}", {"text": f"is {problem}. Allowed: {allowed}."})


def within(low: float, high: float | None = None) -> AfterValidator:
    def check(value: float | None) -> float | None:
        if value is not None and not (low <= value and (high is None or value <= high)):
            raise _refusal("out of range", f"{low} or more" if high is None else f"{low} to {high}")
        return value

    return AfterValidator(check)


def one_of(names: Iterable[str]) -> AfterValidator:
    def check(value: str | None) -> str | None:
        if value is not None and value not in names:
            raise _refusal("unknown", ", ".join(names))
        return value

    return AfterValidator(check)


# By the first word of the type of pydantic's error.
_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text",
    "bool": "true or false",
    "tuple": "a list",
}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):  # as a formula, which is how YAML has it
        return str(complex(value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _place(location: Iterable[int | str], values: Any) -> tuple[list[str], Any]:
    """The keys in an error's location, which also names the members of unions, and their value."""
    keys: list[str] = []
    for part in location:
        if isinstance(values, Mapping) and part in values:
            keys, values = [*keys, str(part)], values[part]
    return keys, values


def _explain(error: pydantic.ValidationError, kind: Any, values: Any, prefix: str) -> str:
    first = max(error.errors(), key=lambda one: len(_place(one["loc"], values)[0]))
    keys, value = _place(first["loc"], values)
    key = prefix + ".".join(keys)
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    if first["type"] == "refused":
        return f"{key}={value} {first['msg']}"
    if first["type"] == "missing":
        return f"{prefix}{first['loc'][-1]} is not given."
    if first["type"] == "unexpected_keyword_argument":
        for part in keys[:-1]:
            kind = get_type_hints(kind)[part]
        return f"{key} is not a setting. Allowed: {', '.join(field_names(kind))}."
    expected = dict.fromkeys(
        _EXPECTED.get(one["type"].partition("_")[0], "a mapping")
        for one in error.errors()
        if _place(one["loc"], values)[0] == keys
    )
    return f"{key}={value} has the wrong type. Allowed: {', '.join(expected)}."


def build(kind: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """A `kind` from these values, or an `InputError` that names the key, after `prefix`."""
    try:
        values = _plain(values)
        return kind(**values)
    except pydantic.ValidationError as error:
        raise InputError(_explain(error, kind, values, prefix)) from None
    except RecursionError:
        raise InputError("A setting is nested too deeply.") from None


def field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else []
