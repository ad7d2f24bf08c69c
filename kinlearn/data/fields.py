"""Which variables of a file are the fields, and what they are called."""

import re
from collections.abc import Mapping

import numpy as np

from kinlearn.data.names import VELOCITIES, field_name
from kinlearn.data.variables import ReadOptions, Variable, numbers
from kinlearn.errors import InputError, require

_FIELD_ROLES = ("g", "rho", "f", "u")


def sizes(variable: Variable) -> list[int]:
    """The lengths of its axes that are above 1, in ascending order."""
    return sorted(size for size in np.shape(variable.values) if size > 1)


def _why_not_beside(name: str, main: str, variables: Mapping[str, Variable]) -> str | None:
    """Why a variable is no further field beside the main one."""
    if name.rpartition("/")[0] != main.rpartition("/")[0]:
        return "in another group"
    try:
        values = numbers(name, variables[name])
    except InputError:
        return "not finite real numbers"
    if sizes(variables[name]) != sizes(variables[main]):
        return "of another shape"
    return None if np.ptp(values) else "constant"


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


def _named(chosen: list[str], has_velocities: bool) -> dict[str, str]:
    if len(chosen) == 1:
        return {"u": chosen[0]}
    named = {field_name(name): name for name in chosen}
    reserved = "|".join(
        ["[txyz]", *VELOCITIES * has_velocities, *(f"{name}_[xyz]+" for name in named)]
    )
    require(
        len(named) == len(chosen) and not any(re.fullmatch(reserved, name) for name in named),
        f"The names of the fields {', '.join(chosen)} would clash in terms. Choose some with data.fields=[NAME,...].",
    )
    return named


def choose_fields(
    variables: Mapping[str, Variable], roles: Mapping[str, str], options: ReadOptions
) -> tuple[dict[str, str], dict[str, str]]:
    """The variable of each field, and why each other array that could be one was left out."""
    coordinates = [name for role, name in roles.items() if role not in _FIELD_ROLES]
    arrays = [
        name
        for name, variable in variables.items()
        if (len(sizes(variable)) > 1 or isinstance(variable.values, InputError))
        and name not in coordinates
    ]
    has_velocities, reasons = any(role in roles for role in VELOCITIES), {}
    stated = [name for role in ("f", "u") if (name := options.names.get(role))]
    fields = _transport(variables, roles)
    if options.fields and set(options.fields) != set(fields.values()):
        fields = _named(list(dict.fromkeys(options.fields)), has_velocities)
    elif stated and "g" not in fields:
        fields = {"f" if stated[0] == fields.get("f") else "u": stated[0]}
    elif not fields:
        shapes = {name: sizes(variables[name]) for name in arrays}
        largest = sorted(arrays, key=lambda name: -np.size(variables[name].values))
        main = roles.get("u", roles.get("f", next(iter(largest), "")))
        require(
            main,
            "The data has no field: it needs g and rho, or f, or arrays over t and x. Name them with "
            "data.fields=[NAME,...].",
        )
        require(
            main in roles.values()
            or not any(
                len(shape) == len(shapes[main]) and shape != shapes[main]
                for shape in shapes.values()
            ),
            f"Cannot tell which of {', '.join(arrays)} are the fields. Name them with data.fields=[NAME,...].",
        )
        derived = [
            n for n in arrays if re.fullmatch(f"({'|'.join(map(re.escape, arrays))})_?[txyz]+", n)
        ]
        reasons = {name: _why_not_beside(name, main, variables) for name in arrays if name != main}
        reasons |= {name: "named like a derivative" for name in derived if name != main}
        fields = _named(
            [n for n in variables if n == main or not reasons.get(n, "no array")], has_velocities
        )
    return fields, {name: reasons.get(name) or "" for name in arrays if name not in fields.values()}
