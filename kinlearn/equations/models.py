"""The models: what is known of a kind of equation before any data is seen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from kinlearn.equations import transport
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Power, Product, Term
from kinlearn.equations.transport import Fields, Physics
from kinlearn.grids.grid import Grid

KINETIC_OPERATORS = ("identity", "advection", "projection")
# Two layers of these reach fourth derivatives, quadratic fluxes and cubic reactions.
SCALAR_OPERATORS = ("identity", "gradient", "square", "product")


def _as_named(fields: Fields, grid: Grid, physics: Physics) -> Fields:
    """A lone field is called u. Several keep their names."""
    return fields if len(fields) > 1 else {"u": next(iter(fields.values()))}


def _as_given(fields: Fields, grid: Grid, physics: Physics, names: list[str]) -> Fields:
    return dict(zip(names, fields.values(), strict=True)) if len(names) == 1 else fields


def is_common(word: Term, fields: int) -> bool:
    """Whether the default scalar operators keep a composition. The rest are rare, and many.

    Linear terms all stay. A nonlinear one is differentiated along one axis only. Of a lone field,
    it is any made of squares, or a power with up to two derivatives outside. Of several fields, it
    is a monomial, or a quadratic term with up to two derivatives, at most one of them inside.
    """
    if word.degree <= 1 or len(word.axes) > 1:
        return word.degree <= 1
    inside = max(node.order for node in word.nodes if isinstance(node, Product | Power))
    if fields == 1:
        return len(word.fields) == 1 or (not inside and word.order <= 2)
    return not word.order or (word.degree == 2 and inside <= 1 and word.order <= 2)


@dataclass(frozen=True)
class Model:
    """`operators` are the base operators where the user lists none, without and with velocities.

    `from_data` makes the model's fields from the data's, and `to_data` undoes that, given the data's
    names. Before a fit, `physics` is empty; `rescale` then gives the factors from the coefficients that
    were learned to those that are shown, and a note on that.

    `moments` are the fields that are averages of the others. `physics` reads the coefficients as
    physical quantities, and `absent` names the terms of the last equation whose absence makes one
    zero. `balance` is the field that relaxes, and the terms that it may relax to. Where coefficients
    vary, those of linear terms with up to `varying_order` derivatives may.
    """

    operators: tuple[tuple[str, ...], tuple[str, ...]] = (SCALAR_OPERATORS, KINETIC_OPERATORS)
    from_data: Callable[[Fields, Grid, Physics], Fields] = _as_named
    to_data: Callable[[Fields, Grid, Physics, list[str]], Fields] = _as_given
    rescale: Callable[[Equation, list[str]], tuple[Equation, str] | None] = lambda equation, names: (
        None
    )
    moments: tuple[str, ...] = ()
    physics: Callable[[Equation], Physics] = lambda equation: {}
    absent: Mapping[str, str] = field(default_factory=dict)
    balance: tuple[str, tuple[str, ...]] = ("", ())
    varying_order: int = 2


MODELS = {
    "micro_macro": Model(
        from_data=transport.split,
        to_data=transport.joined,
        rescale=transport.factors_for_g,
        moments=("rho",),
        physics=transport.micro_macro_physics,
        absent=transport.ABSENT,
        balance=("g", ("v*rho_x", "v.grad(rho)")),
        varying_order=1,
    ),
    "scalar": Model(physics=transport.kinetic_physics, absent=transport.ABSENT),
}


def model_name(stated: str, grid: Grid) -> str:
    """`auto` is `micro_macro` for data with velocities, and `scalar` otherwise."""
    return stated if stated != "auto" else "micro_macro" if grid.kinetic else "scalar"
