"""The models: what is known of a kind of equation before any data is seen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from kinlearn.equations import defaults, transport
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Term
from kinlearn.equations.transport import Fields, Physics
from kinlearn.errors import require
from kinlearn.grids.grid import Grid


def _as_named(fields: Fields, grid: Grid, physics: Physics) -> Fields:
    """A lone field is called u. Several keep their names."""
    return fields if len(fields) > 1 else {"u": next(iter(fields.values()))}


def _as_given(fields: Fields, grid: Grid, physics: Physics, names: list[str]) -> Fields:
    return dict(zip(names, fields.values(), strict=True)) if len(names) == 1 else fields


def _as_distribution(fields: Fields, grid: Grid, physics: Physics) -> Fields:
    require(
        grid.kinetic, "model=kinetic needs velocities, and the data has none. Use model=scalar."
    )
    require(
        set(fields) != {"g", "rho"},
        "model=kinetic takes f, and the data has g and rho. Use model=micro_macro.",
    )
    return fields if len(fields) > 1 else {"f": next(iter(fields.values()))}


@dataclass(frozen=True)
class Model:
    """`operators` gives the base operators where the user lists none. `common` says which of their
    compositions are candidates, given the number of fields.

    `from_data` makes the model's fields from the data's, and `to_data` undoes that, given the data's
    names. Before a fit, `physics` is empty; `rescale` then gives the factors from the coefficients that
    were learned to those that are shown, and a note on that.

    `moments` are the fields that are averages of the others. `physics` reads the coefficients as
    physical quantities, and `absent` names the terms of the last equation whose absence makes one
    zero. `balance` is the field that relaxes, and the terms that it may relax to. Where coefficients
    vary, those of linear terms with up to `varying_order` derivatives may.
    """

    operators: Callable[[Grid], tuple[str, ...]] = defaults.usual_operators
    common: Callable[[Term, int], bool] = defaults.is_common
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
    "kinetic": Model(
        defaults.nonlinear_kinetic_operators,
        defaults.is_common_kinetic,
        from_data=_as_distribution,
        physics=transport.kinetic_physics,
        absent=transport.ABSENT,
    ),
}


def model_name(stated: str, grid: Grid) -> str:
    """Where nothing else decides, `auto` is `micro_macro` for data with velocities, and `scalar` otherwise."""
    return stated if stated != "auto" else "micro_macro" if grid.kinetic else "scalar"
