"""What is stated of the walls and the start. Each condition is one more equation of the form, such as `right.u_x` = -h u, so
that its parameters are fitted like any others."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from kinlearn.errors import InputError, require, require_choice
from kinlearn.grids.grid import Grid

START = "initial"
SIDES = {
    "x": ("left", "right"),
    "r": ("left", "right"),
    "y": ("bottom", "top"),
    "z": ("back", "front"),
}

# For each side, a number or a formula for each field or its derivative, as in {"right": {"u_x": "-h*u"}}.
Boundary = Mapping[str, Mapping[str, float | str]]


class Condition(NamedTuple):
    """`place` is a side or the start. There, it gives the field's derivative of this `order` across the wall."""

    place: str
    field: str
    order: int = 0

    def key(self, grid: Grid) -> str:
        """Its name among the equations."""
        along = f"_{self.order * axis_of(self.place, grid)}" if self.order else ""
        return f"{self.place}.{self.field}{along}"


def is_condition(equation: str) -> bool:
    return "." in equation


def config_key(equation: str) -> str:
    """The key that states one of a form's equations."""
    if not is_condition(equation):
        return f"form.{equation}"
    return equation if equation.startswith(START) else f"boundary.{equation}"


def sides_of(grid: Grid) -> list[str]:
    """Those of the axes that are not periodic."""
    return [side for axis in grid.axes if not axis.periodic for side in SIDES[axis.name]]


def axis_of(side: str, grid: Grid) -> str:
    require_choice("boundary side", side, [side for axis in grid.names for side in SIDES[axis]])
    return next(axis for axis in grid.names if side in SIDES[axis])


def condition(equation: str, fields: Collection[str], grid: Grid) -> Condition:
    """From its name. A lone axis may be called x or r."""
    place, _, left = equation.partition(".")
    if place == START:
        require_choice("initial field", left, fields)
        return Condition(place, left)
    axis = axis_of(place, grid)
    if left in fields:
        return Condition(place, left)
    letters = axis if grid.axes[1:] else "xr"
    found = re.fullmatch(rf"(\w+)_([{letters}]{{1,3}})", left)
    if not found or found[1] not in fields:
        allowed = ", ".join(f"{field}, {field}_{axis}" for field in fields)
        raise InputError(
            f"boundary.{equation} is no field, and no derivative across that wall. Allowed: {allowed}."
        )
    return Condition(place, found[1], len(found[2]))


def require_well_posed(
    conditions: Collection[Condition], orders: Mapping[str, int], grid: Grid
) -> None:
    """For equations with up to these many derivatives in space. A wall with no condition is left to the data."""
    for field, order in orders.items():
        for axis in grid.axes:
            counts = [sum(c[:2] == (side, field) for c in conditions) for side in SIDES[axis.name]]
            require(
                not (any(counts) and axis.periodic),
                f"{axis.name} is periodic, so it has no walls for boundary to state. If it has, set data.periodic=false.",
            )
            for side, count in zip(SIDES[axis.name], counts, strict=True):
                fewest, most = order // 2, (order + 1) // 2
                takes = f"An equation of order {order} in space takes {most} at a wall"
                require(
                    count <= most,
                    f"boundary.{side} has too many conditions on {field}: {count}. {takes}.",
                )
                require(
                    not count or count >= fewest,
                    f"boundary.{side} has too few conditions on {field}: {count}. {takes}, or none.",
                )
            require(
                sum(counts) <= order,
                f"boundary has too many conditions on {field} along {axis.name}: {sum(counts)}. An equation of "
                f"order {order} in space takes {order} in all.",
            )
