"""Which variables of a file are the fields, and what they are called."""

import re
from collections.abc import Mapping

import numpy as np

from kinlearn.data.names import FIELD_ROLES, VELOCITIES, field_name
from kinlearn.data.variables import ReadOptions, Variable, numbers
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES

_ADVICE = "Choose the fields with data.fields=[NAME,...]."


def sizes(variable: Variable) -> list[int]:
    """The lengths of its axes that are above 1, in ascending order."""
    return sorted(size for size in np.shape(variable.values) if size > 1)


def _why_not_beside(name: str, main: str, variables: Mapping[str, Variable]) -> str:
    """Why a variable is no further field beside the main one, or "" if it is one."""
    stem = re.fullmatch(r"(.+)_[txyz]+|(.+)(?:t|x+|y+)", name)
    if stem and sizes(variables.get(stem[1] or stem[2], Variable(0))) == sizes(variables[name]):
        return "named like a derivative"
    if name.rpartition("/")[0] != main.rpartition("/")[0]:
        return "in another group"
    values = variables[name].values
    if not isinstance(values, InputError):
        if sizes(variables[name]) != sizes(variables[main]):
            return "of another shape"
        kinds = "iufc" if np.iscomplexobj(variables[main].values) else "iuf"
        if np.asarray(values).dtype.kind not in kinds or not np.isfinite(values).any():
            return "no real numbers"
    try:  # to go on without a field that has a bad value would give a wrong equation
        values = numbers(name, variables[name], gaps=True)
        return "" if np.nanmax(values) > np.nanmin(values) else "constant"
    except InputError as error:
        raise InputError(f"{error} {_ADVICE}") from None


def _transport(variables: Mapping[str, Variable], roles: Mapping[str, str]) -> dict[str, str]:
    """g and ρ, or f, if the file has them."""
    has_velocities = any(role in roles for role in VELOCITIES)
    density = roles.get("rho", roles.get("u"))
    if "g" in roles and density:
        g, rho = (np.ndim(np.squeeze(variables[name].values)) for name in (roles["g"], density))
        if has_velocities or g > rho:
            return {"g": roles["g"], "rho": density}
    if has_velocities and "f" in roles:
        return {"f": roles["f"]}
    require(
        not (has_velocities and "g" in roles),
        f"The data has {roles.get('g')} but no rho. Name it with data.names.rho=NAME.",
    )
    return {}


def _named(chosen: list[str], roles: Mapping[str, str]) -> dict[str, str]:
    if len(chosen) == 1:
        return {"u": chosen[0]}
    named = {field_name(name): name for name in chosen}
    taken = ["t", *(role for role in (*SPACE_AXES, *VELOCITIES) if role in roles)]
    reserved = "|".join([*taken, *(f"{name}_[xyz]+" for name in named)])
    require(
        len(named) == len(chosen) and not any(re.fullmatch(reserved, name) for name in named),
        f"The names of the fields {', '.join(chosen)} would clash in terms. {_ADVICE}",
    )
    return named


def _largest(arrays: Mapping[str, Variable]) -> str:
    """The array that the others are compared with, where none has a field's usual name."""
    require(
        arrays,
        f"The data has no field: it needs g and rho, or f, or arrays over t and x. {_ADVICE}",
    )
    main = max(arrays, key=lambda name: np.size(arrays[name].values))
    shape = sizes(arrays[main])
    require(
        all(sizes(other) == shape or len(sizes(other)) < len(shape) for other in arrays.values()),
        f"Cannot tell which of {', '.join(arrays)} are the fields. {_ADVICE}",
    )
    return main


def choose_fields(
    variables: Mapping[str, Variable], roles: Mapping[str, str], options: ReadOptions
) -> tuple[dict[str, str], dict[str, str]]:
    """The variable of each field, and why each other array that could be one was left out."""
    coordinates = [name for role, name in roles.items() if role not in FIELD_ROLES]
    arrays = {
        name: variable
        for name, variable in variables.items()
        if (sizes(variable)[1:] or isinstance(variable.values, InputError))
        and name not in coordinates
    }
    stated = [name for role in ("f", "u") if (name := options.names.get(role))]
    fields, reasons = _transport(variables, roles), dict.fromkeys(arrays, "")
    if options.fields and set(options.fields) != set(fields.values()):
        fields = _named(list(dict.fromkeys(options.fields)), roles)
    elif stated and "g" not in fields:
        fields = {"f" if stated[0] == fields.get("f") else "u": stated[0]}
    elif not fields:
        main = roles.get("u") or roles.get("f") or _largest(arrays)
        if not sizes(variables[main]):
            numbers(main, variables[main])  # says what is there in the place of an array
        reasons = {name: _why_not_beside(name, main, variables) for name in arrays if name != main}
        fields = _named(
            [name for name in variables if name == main or reasons.get(name) == ""], roles
        )
    return fields, {name: reason for name, reason in reasons.items() if name not in fields.values()}
