"""Plain nested values, from YAML or keyword arguments, as checked frozen dataclasses."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from math import isfinite
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from kinlearn.errors import InputError, require
from kinlearn.formula import number

T = TypeVar("T")

_DESCRIPTIONS = {
    int: "a whole number",
    float: "a number",
    str: "text",
    bool: "true or false",
    NoneType: "null",
}


def _convert(key: str, value: Any, kind: Any) -> Any:
    choices = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    value = value.item() if isinstance(value, np.generic) else value
    for choice in choices:
        origin = get_origin(choice)
        if choice is Any or type(value) is choice is not float:
            return value
        if choice is float and type(value) in (int, float) and isfinite(value):
            return float(value)
        if choice is int and isinstance(value, float) and value.is_integer():
            return int(value)
        if origin is tuple and isinstance(value, list | tuple):
            return tuple(_convert(key, item, get_args(choice)[0]) for item in value)
        if origin is dict and isinstance(value, Mapping):
            return {
                str(k): _convert(f"{key}.{k}", v, get_args(choice)[1]) for k, v in value.items()
            }
        if isinstance(choice, type) and is_dataclass(choice) and isinstance(value, Mapping | str):
            return build(choice, {"name": value} if isinstance(value, str) else value, f"{key}.")
    if isinstance(value, str) and {int, float} & set(choices):  # a quoted number, or `1/100`
        with suppress(InputError):
            return _convert(key, number(key, value), kind)
    allowed = (
        _DESCRIPTIONS.get(c, "a list" if get_origin(c) is tuple else "a mapping") for c in choices
    )
    raise InputError(f"{key}={value} has the wrong type. Allowed: {', '.join(allowed)}.")


def build(kind: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """A `kind` from these values. A nested dataclass is a mapping, or the text of its `name`."""
    hints, names = get_type_hints(kind), field_names(kind)
    for key in values:
        require(key in names, f"{prefix}{key} is not a setting. Allowed: {', '.join(names)}.")
    return kind(**{key: _convert(prefix + key, value, hints[key]) for key, value in values.items()})


def field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]
