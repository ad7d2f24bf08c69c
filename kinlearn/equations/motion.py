"""Fokker-Planck equations for particles: the terms that are searched, and how their coefficients read as physics.

With velocities:   f_t = -v·∇f - ∇v·(a f) + γ ∇v·(v f) + Dv ∇v² f,   for the acceleration a and the friction γ
Without:           u_t = -∇·(b u) + D ∇² u,                           for the drift b
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from math import pi
from typing import NamedTuple

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.arithmetic import DIGITS
from kinlearn.equations.equation import Equation
from kinlearn.equations.parser import parse
from kinlearn.equations.terms import Derivative, Field, Product, Term
from kinlearn.equations.unknown import unknown_in
from kinlearn.grids.grid import SPACE_AXES

_HARMONICS = (1, 2)


def algebra() -> Algebra:
    """A new one each time, since it remembers terms by their names, and `lap(u)` depends on the axes."""
    return Algebra(inputs_first=True)


class Scope(NamedTuple):
    """`periods` has the length of each axis that particles go around, and None for any other."""

    periods: Mapping[str, float | None]
    kinetic: bool
    given: Sequence[str] = ()

    @property
    def field(self) -> str:
        return "f" if self.kinetic else "u"

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.periods)

    def velocity(self, axis: str) -> str:
        return f"v{axis}" if self.axes[1:] else "v"

    def term(self, text: str) -> Term:
        tree = parse(text, [self.field], self.axes, given=[*self.axes, *self.given])
        return algebra().simplified(tree)[1]

    def _pushes(self, axis: str, size: str = "") -> str:
        """The name of the term in which this function is a force, or without velocities, a drift."""
        if self.kinetic:
            return f"{size}*f_{self.velocity(axis)}".removeprefix("*")
        return f"({size}*u)_{axis}" if size else f"u_{axis}"

    def _fields_along(self, axis: str) -> list[str]:
        """`Ey` is the component along y of a vector. Any other given field may act along any axis."""
        components = {f"{field}{own}" for field in "EB" for own in SPACE_AXES}
        return [name for name in self.given if name == f"E{axis}" or name not in components]

    def isotropic(self) -> list[str]:
        if self.kinetic:
            return ["v.grad(f)" if self.axes[1:] else "v*f_x", "div_v(v*f)", "lap_v(f)"]
        return ["lap(u)"]

    def usual(self) -> list[Term]:
        """The terms of a first fit: linear forces and given ones, friction, and diffusion."""
        names = self.isotropic()
        for axis in self.axes:
            sizes = ["", axis, *self._fields_along(axis)]
            names += [self._pushes(axis, size) for size in sizes]
        return list(map(self.term, names))

    def _rare(self) -> Iterator[str]:
        for axis, period in self.periods.items():
            waves = [f"{2 * pi * n / period:.{DIGITS}g}*{axis}" for n in _HARMONICS if period]
            sizes = [f"{name}({wave})" for wave in waves for name in ("sin", "cos")]
            sizes += [f"{axis}^2", f"{axis}^3"]
            sizes += [own for own, length in self.periods.items() if own != axis and not length]
            yield from (self._pushes(axis, size) for size in sizes)
        for axis, other in permutations(self.axes if self.kinetic else (), 2):
            (third,) = set(SPACE_AXES) - {axis, other}
            field = f"*B{third}" * (f"B{third}" in self.given)
            yield self._pushes(axis, f"v{other}{field}")

    def candidates(self) -> tuple[list[Term], dict[Term, list[Term]]]:
        """All terms, and the parts of those that are sums over the axes."""
        wholes = [self.term(name) for name in self.isotropic() if "grad" not in name]
        sums = {whole: list(algebra().components(whole)) for whole in wholes if self.axes[1:]}
        parts = [part for own in sums.values() for part in own]
        return [*self.usual(), *parts, *map(self.term, self._rare())], sums


def _first(side: Mapping[str, float], *names: str) -> float | None:
    return next((side[name] for name in names if name in side), None)


def _by_axis(side: Mapping[str, float], name: str, template: str) -> dict[str, float]:
    """`template` is that of a term, with {0} for the axis."""
    terms = {f"{name}_{axis}": template.format(axis) for axis in SPACE_AXES}
    return {own: side[term] for own, term in terms.items() if term in side}


def _speed(side: Mapping[str, float]) -> float:
    """The length that a particle of unit velocity flies in a unit of time."""
    return -(_first(side, "v*f_x", "v.grad(f)") or 0.0)


def _of_velocities(side: Mapping[str, float]) -> dict[str, float | None]:
    speed = _speed(side)
    friction = _first(side, "(v*f)_v", "div_v(v*f)")
    diffusion = _first(side, "f_vv", "lap_v(f)")
    trap = {"omega_squared": side["x*f_v"]} if "x*f_v" in side else {}
    trap |= _by_axis(side, "omega_squared", "{0}*f_v{0}")
    forces = {"acceleration": side["f_v"]} if "f_v" in side else {}
    forces |= _by_axis(side, "acceleration", "f_v{0}")
    fields = ("E*f_v", *(f"E{axis}*f_v{axis}" for axis in SPACE_AXES))
    electric = [side[name] for name in fields if name in side]
    return {
        "friction": friction,
        **_by_axis(side, "friction", "(v{0}*f)_v{0}"),
        "velocity_diffusion": diffusion,
        "kT_over_m": friction and diffusion and diffusion / friction,
        "diffusivity": friction and diffusion and diffusion * (speed / friction) ** 2,
        **{name: speed * value for name, value in trap.items()},
        **{name: -value for name, value in forces.items()},
        "charge_over_mass": -sum(electric) / len(electric) if electric else None,
    }


def _of_positions(side: Mapping[str, float]) -> dict[str, float | None]:
    each = _by_axis(side, "diffusivity", "u_{0}{0}")
    lone = each.pop("diffusivity_x") if list(each) == ["diffusivity_x"] else None
    return {
        "diffusivity": side.get("lap(u)", lone),
        **each,
        **{name: -value for name, value in _by_axis(side, "drift", "u_{0}").items()},
        **_by_axis(side, "trap_rate", "({0}*u)_{0}"),
    }


def motion_physics(equation: Equation, heat: float | None = None) -> dict[str, float]:
    """The quantities that the terms give. `heat` is the temperature at which kT/m is 1."""
    ((field, named),) = equation.named.items()
    side = {name: float(value.real) for name, value in named.items()}
    found = (_of_velocities if field == "f" else _of_positions)(side)
    if heat and (thermal := found.get("kT_over_m")):
        found["temperature"] = heat * thermal
    return {name: value for name, value in found.items() if value is not None}


def overdamped(equation: Equation, scope: Scope) -> Equation | None:
    """Smoluchowski's equation, which the density obeys once friction has balanced the forces. None unless the terms
    are flight, one friction, one diffusion, and known forces that do not depend on the velocity."""
    physics, side = motion_physics(equation), equation.terms[scope.field]
    if not (physics.get("friction", 0) > 0 and "diffusivity" in physics):
        return None
    rho = Field("rho")
    mobility = _speed({term.name: float(c.real) for term, c in side.items()}) / physics["friction"]
    found = {parse("lap(rho)", ["rho"], scope.axes): physics["diffusivity"]}
    along = {scope.term(f"f_{scope.velocity(axis)}"): axis for axis in scope.axes}
    for term in side.keys() - set(map(scope.term, scope.isotropic())):
        *sizes, push = term.factors if isinstance(term, Product) else (term,)
        if push not in along or unknown_in(term) or any(size.needs_velocities for size in sizes):
            return None
        carried = Product((*sizes, rho)) if sizes else rho
        found[Derivative(carried, along[push])] = mobility * float(side[term].real)
    return Equation(
        {"rho": dict(sorted(found.items(), key=lambda pair: (-pair[0].order, pair[0].name)))}
    )
