"""A medium and its set-up as text and as JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kinlearn.data.tally import field_names
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.arrangement import (
    VARIABLES,
    WALLS,
    Arrangement,
    Emission,
    Tabulated,
    Wall,
    Written,
)
from kinlearn.equations.medium import Medium
from kinlearn.errors import require_choice
from kinlearn.grids.grid import GEOMETRIES
from kinlearn.results.notation import measured
from kinlearn.settings import formula


def medium_of(fit: Fit) -> Medium:
    return Medium.named({name: one.number for name, one in fit.medium.items()})


def medium_rows(fit: Fit, units: Mapping[str, str]) -> list[dict[str, str]]:
    """`units` are the data's. The rows are for a medium that was fitted as such."""
    length, time = units.get("x") or units.get("r"), units.get("t", "").partition(" since ")[0]
    known = {
        "speed": f"{length}/{time}",
        "scattering": f"1/{length}",
        "absorption": f"1/{length}",
        "interface": f"{length}",
    }
    return [
        {"medium": name, "learned": measured(value or 0.0, error)}
        | ({"unit": known.get(name.partition("_")[0], "")} if length and time else {})
        for name, (value, error) in fit.medium.items()
        if fit.arrangement
    ]


def _wall(side: str, wall: Wall) -> str:
    return f"open on the {side}" if wall.kind == "open" else f"{wall.kind} at {wall.position:.5g}"


def _formula(one: Written) -> str:
    return formula.substituted(
        one.text, {name: float(f"{value:.5g}") for name, value in one.values.items()}
    )


def setup_lines(fit: Fit) -> Iterator[str]:
    if not (setup := fit.arrangement):
        return
    if setup.power:
        inner = f", and {_wall('inside', setup.left)}" * (setup.left.kind != "open")
        yield f"Set-up: a {setup.geometry}, {_wall('outside', setup.right)}{inner}."
    else:
        yield f"Set-up: a slab, {_wall('left', setup.left)} and {_wall('right', setup.right)}."
    groups = medium_of(fit).groups
    for one in (one for one in setup.starts if isinstance(one, Written) and not one.is_zero):
        yield f"Start at t = {setup.origin:g}: {field_names(groups, not one.is_isotropic)[one.group]} = {_formula(one)}"
    for one in setup.sources:
        yield f"Source of {field_names(groups, False)[one.group]}: {_formula(one)}"


def _encoded(one: Emission) -> dict[str, Any]:
    if isinstance(one, Written):
        return {"group": one.group + 1, "formula": one.text, "values": dict(one.values)}
    return {
        "group": one.group + 1,
        "x": one.points.tolist(),
        "v": one.cosines.tolist(),
        "value": one.values.tolist(),
    }


def encoded(setup: Arrangement) -> dict[str, Any]:
    return {
        "geometry": setup.geometry,
        "left": setup.left._asdict(),
        "right": setup.right._asdict(),
        "origin": setup.origin,
        "starts": list(map(_encoded, setup.starts)),
        "sources": list(map(_encoded, setup.sources)),
    }


def _written(stored: Mapping[str, Any]) -> Written:
    values = {name: float(value) for name, value in stored["values"].items()}
    formula.require_valid("A stored start or source", stored["formula"], [*VARIABLES, *values])
    return Written(int(stored["group"]) - 1, "A stored start or source", stored["formula"], values)


def _tabulated(stored: Mapping[str, Any]) -> Tabulated:
    return Tabulated(
        int(stored["group"]) - 1,
        *(np.array(stored[key], dtype=float) for key in ("x", "v", "value")),
    )


def decoded(stored: Mapping[str, Any]) -> Arrangement:
    left, right = (
        Wall(stored[side]["kind"], float(stored[side]["position"])) for side in ("left", "right")
    )
    require_choice("geometry", stored["geometry"], GEOMETRIES)
    for wall in left, right:
        require_choice("wall", wall.kind, WALLS)
    starts = tuple(
        _written(one) if "formula" in one else _tabulated(one) for one in stored["starts"]
    )
    return Arrangement(
        stored["geometry"],
        left,
        right,
        float(stored["origin"]),
        starts,
        tuple(map(_written, stored["sources"])),
    )
