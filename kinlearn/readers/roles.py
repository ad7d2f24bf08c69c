"""The roles of a file's variables, by their names and their shapes."""

from dataclasses import replace

import numpy as np

from kinlearn.data import units
from kinlearn.data.names import (
    FIELD_ROLES,
    SPACINGS,
    assign_roles,
    axis_of,
    choices,
    is_temperature,
    listed,
    rank,
    resolved,
    role_of,
    stem,
)
from kinlearn.data.variables import ReadOptions, Variable, Variables, is_vector, sizes
from kinlearn.errors import require
from kinlearn.grids.grid import SPACE_AXES


def label_of(name: str, variable: Variable) -> str:
    return variable.label or stem(name)[0]


def labels_of(variables: Variables) -> dict[str, str]:
    return {name: label_of(name, variable) for name, variable in variables.items()}


def unit_of(name: str, variable: Variable) -> str | None:
    return units.plain(variable.unit or (None if variable.label else stem(name)[1]))


def described(variables: Variables) -> str:
    """Their names, and what those are that hold no numbers."""
    return (
        listed(
            name if one.kind != "?" else f"{name} ({one.source})" for name, one in variables.items()
        )
        or "nothing"
    )


def with_whole_names(options: ReadOptions, variables: Variables) -> ReadOptions:
    """The options with each variable that they name called as the file calls it."""
    labels = labels_of(variables)
    fields, given = (
        names and tuple(resolved(f"data.{key}", name, labels) for name in names)
        for key, names in (("fields", options.fields), ("given", options.given))
    )
    names = {
        role: name and resolved(f"data.names.{role}", name, labels)
        for role, name in options.names.items()
    }
    std = options.std and resolved("data.std", options.std, labels)
    return replace(options, fields=fields, given=given, names=names, std=std)


def _by_dimension(variables: Variables, roles: dict[str, str], options: ReadOptions) -> None:
    """Give t and x, where no name has, to the coordinate variable of a field's only other named axis."""
    main = max(variables.values(), key=lambda variable: len(sizes(variable)), default=Variable(""))
    free = [
        name
        for name, one in variables.items()
        if one.dims and len(one.dims) == 1 and one.dims[0] in (main.dims or ()) and sizes(one)
        if name.endswith(one.dims[0])
        and name not in roles.values()
        and not role_of(name, {})
        and not one.aside
    ]
    timed = [name for name in free if units.TIME.fullmatch(unit_of(name, variables[name]) or "")]
    for role, names in ("t", timed), ("x", [name for name in free if name not in timed]):
        if role not in roles and not options.spacing(role) and len(names) == 1:
            roles[role] = names[0]


def _by_hint(variables: Variables, roles: dict[str, str], options: ReadOptions) -> None:
    """Give t and x, where no name has, to a vector such as `t_eval` or `depth` that is as long as an axis of an array."""
    lengths = {
        n + more
        for one in variables.values()
        if sizes(one)[1:]
        for n in one.shape
        for more in (0, 1)
    }
    taken = (*roles.values(), *(options.fields or ()), *(options.given or ()))
    hints = {
        name: axis_of(label_of(name, one), unit_of(name, one))
        for name, one in variables.items()
        if name not in taken and one.kind in "iuf" and not one.aside and len(sizes(one)) == 1
        if sizes(one)[0] in lengths
        or not lengths
        and "t" in roles
        and len(np.unique(one.values)) < sizes(one)[0] / 2
    }
    for role, axes in ("t", ("t",)), ("x", SPACE_AXES):
        names = [name for name, axis in hints.items() if axis in axes]
        own = sizes(variables[roles[role]]) if role in roles and not options.names.get(role) else []
        if (
            names and len(own) == 1 and lengths and own[0] not in lengths
        ):  # such as a t of all the solver's steps
            del roles[role]
        if names and roles.keys().isdisjoint(axes) and not options.spacing(role):
            require(
                not names[1:],
                f"{listed(names, ' and ')} could each be {role}. Say which with {choices(role, names)}.",
            )
            roles[role] = names[0]


def _across_the_line(variables: Variables) -> set[str]:
    """The coordinates that stay the same along a line in space, as y and z do along x."""
    spread = {
        name: np.ptp(one.values)
        for name, one in variables.items()
        if one.kind in "iuf" and len(sizes(one)) == 1
        if any(rank(label_of(name, one), axis) is not None for axis in SPACE_AXES)
    }
    return {name for name in spread if not spread[name]} if any(spread.values()) else set()


def _is_temperature(name: str, variables: Variables) -> bool:
    """Whether it is a `T` that is the only possible field, or that cannot be the time of the arrays as large as it."""
    own, label = variables[name], label_of(name, variables[name])
    arrays = {n: one for n, one in variables.items() if n != name and not one.is_scalar}
    alike = {n: one for n, one in arrays.items() if one.shape == own.shape}
    alone = label == "T" and all(role_of(other, {}) in SPACE_AXES for other in arrays)
    return alone or is_temperature(label, unit_of(name, own), labels_of(alike).values())


def roles_for(variables: Variables, options: ReadOptions) -> dict[str, str]:
    """A number is never a field or an axis, but for the time of a single snapshot."""
    unused = _across_the_line(variables) - set(options.names.values())
    variables = {name: one for name, one in variables.items() if name not in unused}
    labels = labels_of(variables)
    tall = {name for name, variable in variables.items() if sizes(variable)[1:]}
    has_g = any(rank(labels[name], "g") is not None for name in tall)

    def suits(name: str, role: str) -> bool:
        variable = variables[name]
        if variable.aside and (role in FIELD_ROLES or not sizes(variable)[1:]):
            return False
        if role == "t" and _is_temperature(name, variables):
            return False
        if role in SPACINGS or variable.is_scalar:
            return role in SPACINGS and variable.is_scalar
        if variable.kind == "?":  # no numbers; only the role's own name is worth the error
            return labels[name] == role or (role in "tx" and not isinstance(variable.source, str))
        if role in FIELD_ROLES:
            return name in tall or not tall or (has_g and role in ("rho", "u"))
        return variable.kind != "U" and is_vector(variable)

    roles = assign_roles(labels, options.names, options.fields or (), suits)
    _by_dimension(variables, roles, options)
    _by_hint(variables, roles, options)
    lone = [axis for axis in "yz" if axis in roles]
    if "x" not in roles and "dx" not in roles and not options.dx and len(lone) == 1:
        roles["x"] = roles.pop(lone[0])
    if "t" not in roles:
        instants = {
            name: label
            for name, label in labels.items()
            if variables[name].is_scalar and label != "T"
        }
        instant = assign_roles(instants, {}, (), lambda name, role: role == "t")
        roles |= instant if "dt" not in roles and not options.dt else {}
    return roles
