"""Which variables of a file are the fields, and what they are called."""

import re
from collections.abc import Mapping
from math import prod

import numpy as np

from kinlearn.data.names import FIELD_ROLES, VELOCITIES, field_name, listed, parts
from kinlearn.data.variables import ReadOptions, Variable, Variables, numbers, sizes, varying_axes
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES
from kinlearn.readers.roles import described, label_of

_ADVICE = "Choose the fields with data.fields=[NAME,...]."


def _why_not_beside(name: str, main: str, variables: Variables) -> str:
    """Why a variable is no further field beside the main one, or "" if it is one."""
    own, stem = variables[name], re.fullmatch(r"(.+)_[txyz]+|(.+)(?:t|x+|y+)", name)
    if stem and sizes(variables.get(stem[1] or stem[2], Variable(0))) == sizes(own):
        return "named like a derivative"
    if own.source is variables[main].source:
        return f"another name of {main}"
    if not own.label and parts(name)[:-1] != parts(main)[:-1]:
        return "in another group"
    if not isinstance(own.source, InputError):
        if sizes(own) != sizes(variables[main]):
            return "of another shape"
        if (
            own.kind not in ("iufc" if variables[main].kind == "c" else "iuf")
            or not np.isfinite(own.values).any()
        ):
            return "no real numbers"
    try:  # to go on without a field that has a bad value would give a wrong equation
        values = numbers(name, own, gaps=True)
    except InputError as error:
        raise InputError(f"{error} {_ADVICE}") from None
    if not np.nanmax(values) > np.nanmin(values):
        return "constant"
    return "a mesh grid" if len(varying_axes(values)) == 1 < len(sizes(own)) else ""


def _transport(variables: Variables, roles: Mapping[str, str]) -> dict[str, str]:
    """g and ρ, or f, if the file has them."""
    has_velocities = any(role in roles for role in VELOCITIES)
    density = roles.get("rho", roles.get("u"))
    if "g" in roles and density:
        g, rho = (len(sizes(variables[name])) for name in (roles["g"], density))
        if has_velocities or g > rho:
            return {"g": roles["g"], "rho": density}
    if has_velocities and "f" in roles:
        return {"f": roles["f"]}
    require(
        not (has_velocities and "g" in roles),
        f"The data has {roles.get('g')} but no rho. Name it with data.names.rho=NAME.",
    )
    return {}


def _named(chosen: list[str], variables: Variables, roles: Mapping[str, str]) -> dict[str, str]:
    if len(chosen) == 1:
        return {"u": chosen[0]}
    named = {field_name(label_of(name, variables[name])): name for name in chosen}
    taken = ["t", *(role for role in (*SPACE_AXES, *VELOCITIES) if role in roles)]
    reserved = "|".join([*taken, *(f"{name}_[xyz]+" for name in named)])
    require(
        len(named) == len(chosen) and not any(re.fullmatch(reserved, name) for name in named),
        f"The names of the fields {listed(chosen)} would clash in terms. {_ADVICE}",
    )
    return named


def _largest(arrays: Variables, axes: list[Variable]) -> str:
    """The array that the others are compared with, where none has a field's usual name."""
    lengths = [sizes(axis)[0] for axis in axes if len(sizes(axis)) == 1]
    fitting = {
        n: one for n, one in arrays.items() if all({k, k - 1} & set(one.shape) for k in lengths)
    }
    arrays = fitting or arrays
    main = max(arrays, key=lambda name: (prod(arrays[name].shape), -len(parts(name))))
    shape = sizes(arrays[main])
    rivals = [
        name
        for name, other in arrays.items()
        if len(sizes(other)) >= len(shape)
        and other.source is not arrays[main].source
        and len(parts(name)) <= len(parts(main)) + bool(other.label)
        and (sizes(other) != shape or (not other.label and parts(name)[:-1] != parts(main)[:-1]))
    ]
    require(
        not rivals,
        f"Cannot tell which of {listed([main, *rivals])} are the fields. Choose with "
        + " or ".join(f"data.fields=[{name}]" for name in [main, *rivals[:3]])
        + ".",
    )
    return main


def choose_fields(
    variables: Variables, roles: Mapping[str, str], options: ReadOptions
) -> tuple[dict[str, str], dict[str, str]]:
    """The variable of each field, and why each other array that could be one was left out."""
    coordinates = [name for role, name in roles.items() if role not in FIELD_ROLES]
    free = {name: variable for name, variable in variables.items() if name not in coordinates}
    fewest = (
        2 if any(sizes(variable)[1:] for variable in free.values()) else 1
    )  # 1 for a single state
    arrays = {
        n: one
        for n, one in free.items()
        if len(sizes(one)) >= fewest
        or (
            isinstance(one.source, InputError)
            and not any(other.startswith(f"{n}{{") for other in free)
        )
    }
    stated = {role: name for role in FIELD_ROLES if (name := options.names.get(role))}
    if "g" not in stated and "f" in stated:
        roles = {role: name for role, name in roles.items() if role not in ("g", "rho")}
    beside_g = (
        "g" in roles
        and "rho" not in roles
        and len(sizes(variables[roles["g"]])) > len(sizes(variables[roles.get("u", roles["g"])]))
    )
    lone = stated.get("u") if "g" not in stated and "f" not in stated and not beside_g else None
    fields, reasons = (
        {"u": lone} if lone else _transport(variables, roles),
        dict.fromkeys(arrays, ""),
    )
    if options.fields and set(options.fields) != set(fields.values()):
        fields = _named(list(dict.fromkeys(options.fields)), variables, roles)
    elif not fields and len(stated) == 1:
        fields = {"u": next(iter(stated.values()))}
    elif not fields:
        require(
            arrays or {"u", "f"} & roles.keys(),
            f"The data has no field, which is an array over t and x; it has {described(variables)}. {_ADVICE}",
        )
        main = (
            roles.get("u")
            or roles.get("f")
            or _largest(arrays, [variables[roles[r]] for r in "tx" if r in roles])
        )
        if not sizes(variables[main]):
            numbers(main, variables[main])  # says what is there in the place of an array
        reasons = {name: _why_not_beside(name, main, variables) for name in arrays if name != main}
        fields = _named(
            [name for name in variables if name == main or reasons.get(name) == ""],
            variables,
            roles,
        )
    return fields, {name: reason for name, reason in reasons.items() if name not in fields.values()}
