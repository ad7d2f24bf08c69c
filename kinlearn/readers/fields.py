"""Which variables of a file are the fields, and what they are called."""

import re
from collections.abc import Mapping
from math import prod

import numpy as np

from kinlearn.data.names import FIELD_ROLES, VELOCITIES, field_name, listed, parts, typed
from kinlearn.data.variables import ReadOptions, Variable, Variables, numbers, sizes
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES
from kinlearn.readers import beside
from kinlearn.readers.roles import described, label_of

# Each of so many fields is compared with the others.
_MOST_COMPARED = 16
_ADVICE = "Choose the fields with data.fields=[NAME,...]."


def _why_not_beside(name: str, main: str, variables: Variables) -> str:
    """Why a variable is no further field beside the main one, or "" if it is one."""
    own = variables[name]
    if reason := beside.by_name(name, variables):
        return reason
    if own.source is variables[main].source:
        return f"another name of {main}"
    if not own.label and parts(name)[:-1] != parts(main)[:-1]:
        return "in another group"
    if not isinstance(own.source, InputError):
        if sizes(own) != sizes(variables[main]):
            return "of another shape"
        own = own.sampled
        if (
            own.kind not in ("iufc" if variables[main].kind == "c" else "iuf")
            or not np.isfinite(own.values).any()
        ):
            return "no real numbers"
    try:  # to go on without a field that has a bad value would give a wrong equation
        values = numbers(name, own, gaps=True)
    except InputError as error:
        raise InputError(f"{error} To go on without it, set {_choices([main])}.") from None
    field = numbers(main, variables[main].sampled, gaps=True)
    if reason := beside.by_values(values):
        return reason
    if beside.is_flag(values, field):
        return "a flag"
    likeness = beside.likeness(values, field)
    if likeness == "copy" or beside.is_variant(name, main, variables, values, field):
        return f"{'a copy' if likeness == 'copy' else 'nearly a copy'} of {main}"
    require(
        not likeness,
        f"{name} is a function of {main}, so they may be one quantity. "
        f"Choose with {_choices([main], [name], [main, name])}.",
    )
    return ""


def _choices(*lists: list[str]) -> str:
    return " or ".join(typed("data.fields=[", *names) for names in lists)


def _without_copies(names: list[str], variables: Variables, reasons: dict[str, str]) -> list[str]:
    """Each field once, where a further one is stored twice."""
    for index, name in enumerate(names[:_MOST_COMPARED]):
        for other in (other for other in names[:index] if not reasons.get(other)):
            pair = (numbers(one, variables[one].sampled, gaps=True) for one in (name, other))
            if beside.likeness(*pair) == "copy":
                reasons[name] = f"a copy of {other}"
    return [name for name in names if not reasons.get(name)]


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
    arrays = {n: one for n, one in arrays.items() if not beside.by_name(n, arrays)} or arrays
    main = max(arrays, key=lambda name: (prod(arrays[name].shape), -len(parts(name))))
    alike = [
        name
        for name, one in arrays.items()
        if one.shape == arrays[main].shape and one.kind in "iuf"
    ]
    if alike[1:] and parts(alike[0])[:-1] == parts(alike[-1])[:-1]:
        main = next(
            (
                name
                for name in alike
                if not beside.is_slight(np.asarray(arrays[name].sampled.values))
            ),
            main,
        )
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
        f"Cannot tell which of {listed([main, *rivals])} are the fields. "
        f"Choose with {_choices(*([n] for n in [main, *rivals[:3]]))}.",
    )
    return main


def choose_fields(
    variables: Variables, roles: Mapping[str, str], options: ReadOptions
) -> tuple[dict[str, str], dict[str, str]]:
    """The variable of each field, and why each other array that could be one was left out."""
    coordinates = [name for role, name in roles.items() if role not in FIELD_ROLES]
    free = {name: one for name, one in variables.items() if name not in coordinates}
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
        chosen = [name for name in variables if name == main or reasons.get(name) == ""]
        fields = _named(_without_copies(chosen, variables, reasons), variables, roles)
    return fields, {name: reason for name, reason in reasons.items() if name not in fields.values()}
