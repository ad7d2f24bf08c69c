"""What a fit can be told. None of it describes the true equation."""

import json
from collections.abc import Sequence
from dataclasses import asdict, field
from typing import Annotated, Any

import torch

from kinlearn.data.dataset import Dataset
from kinlearn.equations.arrangement import named_walls
from kinlearn.equations.custom import name_of
from kinlearn.equations.models import MODELS
from kinlearn.errors import InputError, require, require_choice
from kinlearn.grids.grid import GEOMETRIES
from kinlearn.grids.stencils import STENCILS
from kinlearn.likelihood.equation_error.losses import LOSSES
from kinlearn.likelihood.schemes import SCHEMES
from kinlearn.settings.checks import (
    BY_NAME,
    Flag,
    Formula,
    Names,
    Number,
    Whole,
    checked,
    one_of,
    within,
)
from kinlearn.solvers.tableaux import TABLEAUX

METHODS = ("auto", "dcrnn", "search")


def _as_target(function: Any) -> dict[str, str]:
    return {"_target_": f"{getattr(function, '__module__', '')}.{name_of(function)}"}


@checked
class ModelOptions:
    """The network: the paper's K (`layers`) and M (`multiscale`), and its base operators.

    `operators` holds names and users' functions; None chooses by the data. `kernel` is the formula
    of `convolution`. `prune` lets layers past the second compose only what the data uses.
    `scaling` is `data` for terms scaled by their size in the data, or `raw` for the paper's.

    `varying` names the terms whose coefficients may depend on x, where `coefficients` lets any.
    None is every linear term with at most one derivative, or two in a scalar equation.
    """

    name: Annotated[str, one_of(["auto", *MODELS])] = "auto"
    layers: Annotated[Whole, within(1, 4)] = 2
    multiscale: Annotated[Whole, within(0, 6)] = 2
    eps_intervals: Annotated[Whole, within(0, 12)] = 0
    operators: tuple[Any, ...] | None = None
    kernel: str | None = None
    max_degree: Annotated[Whole, within(1, 16)] = 3
    prune: Flag = True
    coefficients: Annotated[str, one_of(["constant", "spline", "mlp", "layers"])] = "constant"
    varying: tuple[str, ...] | None = None
    pieces: Annotated[Whole | None, within(1, 200)] = None
    degree: Annotated[Whole, within(1, 8)] = 4
    scaling: Annotated[str, one_of(["data", "raw"])] = "data"


@checked
class Optimizer:
    """`steps=None` and `lr=None` take the optimizer's own default.

    Adam and SGD lower their rate geometrically from `lr` to `lr · decay`, and that of scale m is
    proportional to ε_pred^(m · scale_power).
    """

    name: Annotated[str, one_of(["gauss_newton", "adam", "sgd"])] = "gauss_newton"
    steps: Annotated[Whole | None, within(1)] = None
    lr: Annotated[Number | None, within(0)] = None
    decay: Annotated[Number, within(1e-12, 1)] = 1e-4
    scale_power: Number | None = None
    batch: Annotated[Whole, within(1)] = 8


@checked
class Method:
    name: Annotated[str, one_of(METHODS)] = "auto"


@checked
class Regularizer:
    """The weights γ; 0 is off. `sparsity=None` is 1e-4 for Adam and SGD, and 0 for Gauss-Newton."""

    sparsity: Annotated[Number | None, within(0)] = None
    continuity: Annotated[Number, within(0)] = 1e-4
    zero_mean: Annotated[Number, within(0)] = 0.0


@checked
class Compute:
    """`scheduler` is the address of a Dask cluster, for the pieces of a large record."""

    scheduler: str | None = None


@checked
class Settings:
    """`loss=None` is L2 for Gauss-Newton and L1 otherwise. `select=False` leaves the network
    unpruned. `tolerance` is the relative error that the data's solver may have; None
    takes it from the grid. `form` has a right-hand side for each field, or one for a lone field.
    `initial` has the start of any field, and `boundary` the conditions at any wall, as formulas or by name.
    `define` has the formula of each derived field."""

    scheme: Annotated[str, one_of(SCHEMES)] = "auto"
    loss: Annotated[str | None, one_of(LOSSES)] = None
    stencil: Annotated[str, one_of(["auto", *STENCILS])] = "auto"
    select: Flag | None = None
    tolerance: Annotated[Number | None, within(0, 1)] = None
    model: Annotated[ModelOptions, BY_NAME] = field(default_factory=ModelOptions)
    optimizer: Annotated[Optimizer, BY_NAME] = field(default_factory=Optimizer)
    regularizer: Regularizer = field(default_factory=Regularizer)
    seed: Annotated[Whole, within(0)] = 0
    device: str = "cpu"
    method: Annotated[Method, BY_NAME] = field(default_factory=Method)
    form: dict[str, Formula | None] | str | None = None
    exclude: tuple[str | int, ...] | Names | None = None
    initial: dict[str, Formula | None] | None = None
    time_order: Whole | str = "auto"
    geometry: Annotated[str | None, one_of(["auto", *GEOMETRIES])] = None
    boundary: dict[str, dict[str, Formula | None] | str | None] | None = None
    define: dict[str, Formula | None] | None = None
    compute: Compute = field(default_factory=Compute)

    def __post_init__(self) -> None:
        require_choice("time_order", str(self.time_order), ["auto", "0", "1", "2"])
        named_walls(self.boundary or {})
        require(
            not self.descends or self.scheme in ("auto", *TABLEAUX),
            f"optimizer={self.optimizer.name} takes the paper's schemes. Allowed: {', '.join(TABLEAUX)}.",
        )
        require(
            self.method.name != "search" or (self.selects and not self.descends),
            "method=search trains no network and always chooses terms. Use method=dcrnn with "
            + (f"optimizer={self.optimizer.name}." if self.descends else "select=false."),
        )
        try:
            torch.zeros(1, dtype=torch.float64, device=self.device).cpu()
        except (RuntimeError, AssertionError, TypeError, ImportError):
            raise InputError(
                f"device={self.device} is not available. Allowed: cpu, or cuda with a GPU."
            ) from None

    def as_config(self) -> dict[str, Any]:
        """The same as plain values, which YAML and JSON can hold. Where a fit ran is no part of it."""
        config = json.loads(json.dumps(asdict(self), default=_as_target))
        del config["compute"]
        config["optimizer"] = {
            k: v for k, v in config["optimizer"].items() if self.descends or k in ("name", "steps")
        }
        return dict(config)

    def forms(self, fields: Sequence[str]) -> dict[str, str]:
        """The form of each field that has one."""
        if isinstance(self.form, str):
            require(
                len(fields) == 1,
                f"With the fields {', '.join(fields)}, write form.{fields[0]}=... for each.",
            )
            return {fields[0]: self.form}
        return {name: str(text) for name, text in (self.form or {}).items() if text is not None}

    @property
    def definitions(self) -> dict[str, str]:
        return {name: str(text) for name, text in (self.define or {}).items() if text is not None}

    @property
    def starts(self) -> dict[str, float | str]:
        """The start of each field that has one."""
        return {name: text for name, text in (self.initial or {}).items() if text is not None}

    @property
    def walls(self) -> dict[str, float | str]:
        """The conditions at the walls, by names such as `right.u_x`."""
        return {
            f"{side}.{left}": text
            for side, own in (self.boundary or {}).items()
            if isinstance(own, dict)
            for left, text in own.items()
            if text is not None
        }

    @property
    def ends(self) -> dict[str, str]:
        """The walls of a medium, such as `vacuum`, by their sides."""
        return named_walls(self.boundary or {})

    def is_steady(self, data: Dataset) -> bool:
        """A form for a single snapshot can only be that."""
        lone = self.time_order == "auto" and len(data.t) == 1 and bool(self.form)
        return lone or str(self.time_order) == "0"

    @property
    def descends(self) -> bool:
        """Whether the optimizer is one of the paper's gradient methods."""
        return self.optimizer.name != "gauss_newton"

    @property
    def loss_name(self) -> str:
        return self.loss or ("l1" if self.descends else "l2")

    @property
    def sparsity(self) -> float:
        return (
            1e-4 * self.descends if self.regularizer.sparsity is None else self.regularizer.sparsity
        )

    @property
    def selects(self) -> bool:
        return self.select is not False

    @property
    def names_a_tableau(self) -> bool:
        """Whether one of the paper's schemes is stated."""
        return self.scheme in TABLEAUX

    @property
    def method_name(self) -> str:
        """The method that runs. `auto` is the network wherever a key asks for a part of the paper's recipe."""
        if self.method.name != "auto":
            return self.method.name
        return "dcrnn" if self.names_a_tableau or self.descends or not self.selects else "search"
