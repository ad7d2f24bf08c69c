"""The unit of each coefficient, from those of the axes and the fields."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from kinlearn.data import units
from kinlearn.data.dataset import Dataset
from kinlearn.equations.algebra import substituted
from kinlearn.equations.arithmetic import Raised, Sum
from kinlearn.equations.equation import Equation
from kinlearn.equations.functions import MAXWELLIAN, differentiates_in_v
from kinlearn.equations.terms import (
    Derivative,
    Derived,
    Field,
    Function,
    Named,
    Power,
    Rate,
    Term,
    Velocity,
)

# What stands before the name of a quantity whose unit is not known. It may still cancel.
_UNKNOWN = "?"

# The powers of the length and of the time in each quantity of particles.
_IN_MOTION = {
    "friction": (0, -1),
    "trap_rate": (0, -1),
    "omega_squared": (0, -2),
    "velocity_diffusion": (2, -3),
    "kT_over_m": (2, -2),
    "diffusivity": (2, -1),
    "drift": (1, -1),
    "acceleration": (1, -2),
    "position_error": (1, 0),
    "exposure": (0, 1),
}

Powers = list[tuple[str, int]]


def _powers(term: Term) -> Powers:
    """The quantities, each with a power, whose product has the term's unit."""
    inner = [pair for child in term.children for pair in _powers(child)]
    match term:
        case Rate(of=name):
            return [(name, 1), ("t", -1)]
        case Field() | Velocity():
            return [(term.name, 1)]
        case Derivative(along=along):
            return [*inner, *((axis, -1) for axis in along)]
        case Power(exponent=exponent):
            return inner * exponent
        case Function(operand, operator) if operator.words:
            return _powers(substituted(operator.words[0], operand))
        case Function(operator=operator) if differentiates_in_v(operator):
            return [*inner, ("v", -operator.name.count("v"))]
        case Function(operator=operator) if (
            operator.matrix or operator is MAXWELLIAN or operator.name in ("abs", "conj")
        ):
            return inner
        case Function() | Raised() | Sum() | Named() | Derived():
            return [(term.name, 1)]
    return inner


def _known(equation: Equation, data: Dataset) -> Mapping[str, str]:
    """A lone field gives its unit to the model's. Velocities without one are cosines."""
    lone = data.units.get(next(iter(data.fields))) if len(data.fields) == 1 else None
    speeds = dict.fromkeys(("v", "vx", "vy", "vz"), "1") if data.grid.kinetic else {}
    return {**speeds, **(dict.fromkeys(equation.terms, lone) if lone else {}), **data.units}


def coefficient_units(equation: Equation, data: Dataset) -> dict[str, dict[str, str]]:
    """By field and term, for the coefficients whose units follow from those that the file gave."""
    known, found = _known(equation, data), {field: dict[str, str]() for field in equation.terms}
    for field, term, _ in equation if data.units and not equation.steady else ():
        unit = units.Unit()
        for name, power in (
            (field, 1),
            ("t", -equation.time_order[field]),
            *((n, -p) for n, p in _powers(term)),
        ):
            for symbol, own in (
                units.parsed(known[name]) if name in known else {_UNKNOWN + name: 1}
            ).items():
                unit[symbol] += power * own
        if not any(power and symbol.startswith(_UNKNOWN) for symbol, power in unit.items()):
            found[field][term.name] = units.written(unit) or "1"
    return found


def units_in_medium(equation: Equation, data: Dataset) -> dict[str, dict[str, str]]:
    """There, ε is the inverse of a speed, so g is a density times a speed. The data's values may be a flux, so the density's
    own unit is not known."""
    length, time = (
        data.units.get(data.grid.names[0]),
        data.units.get("t", "").partition(" since ")[0],
    )
    if not (length and time):
        return {field: {} for field in equation.terms}
    own = {name: f"{length}/{time}" if name.startswith("g") else "1" for name in equation.terms}
    found = coefficient_units(
        equation, replace(data, units={**own, "t": time, "v": "1", "x": length, "r": length})
    )
    return {
        field: {term: unit for term, unit in side.items() if term != "1"}
        for field, side in found.items()
    }


def units_in_motion(names: Iterable[str], known: Mapping[str, str]) -> dict[str, str]:
    """Those of the quantities that particles have. A velocity without a unit is a length over a time."""
    length, time = known.get("x"), known.get("t", "").partition(" since ")[0]
    found = {"charge_over_mass": "C/kg"} if "V/m" in known.values() else {}
    found |= {"temperature": "K"} if length else {}
    for name in names if length and time else ():
        if powers := _IN_MOTION.get(re.sub("_[xyz]$", "", name)):
            found[name] = units.written(
                units.Unit(dict(zip((str(length), time), powers, strict=True)))
            )
    return {name: found[name] for name in names if name in found}
