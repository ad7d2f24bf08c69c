"""What a fit can be told. None of it describes the true equation."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import torch

from kinlearn.errors import InputError, require, require_choice
from kinlearn.operators.custom import name_of
from kinlearn.schemes.losses import LOSSES
from kinlearn.schemes.registry import SCHEMES
from kinlearn.stepping.tableaux import TABLEAUX

METHODS = ("auto", "dcrnn", "search")
_MAX_LAYERS, _MAX_SCALES = 4, 6


def _within(key: str, value: float | None, low: float, high: float = float("inf")) -> None:
    allowed = f"{low} or more" if high == float("inf") else f"{low} to {high}"
    require(
        value is None or low <= value <= high, f"{key}={value} is out of range. Allowed: {allowed}."
    )


def _as_target(function: Any) -> dict[str, str]:
    return {"_target_": f"{getattr(function, '__module__', '')}.{name_of(function)}"}


@dataclass(frozen=True)
class Model:
    """The network: the paper's K (`layers`) and M (`multiscale`), and its base operators.

    `operators` holds names and users' functions; None chooses by the data. `kernel` is the formula
    of `convolution`. `prune` lets layers past the second compose only what the data uses.
    `scaling` is `data` for terms scaled by their size in the data, or `raw` for the paper's.

    `varying` names the terms whose coefficients may depend on x, where `coefficients` lets any.
    None is every linear term with at most one derivative, or two in a scalar equation.
    """

    name: str = "micro_macro"
    layers: int = 2
    multiscale: int = 2
    eps_intervals: int = 0
    operators: tuple[Any, ...] | None = None
    kernel: str | None = None
    max_degree: int = 3
    prune: bool = True
    coefficients: str = "constant"
    varying: tuple[str, ...] | None = None
    pieces: int | None = None
    degree: int = 4
    scaling: str = "data"

    def __post_init__(self) -> None:
        require_choice("model", self.name, ("micro_macro", "scalar"))
        _within("model.layers", self.layers, 1, _MAX_LAYERS)
        _within("model.max_degree", self.max_degree, 1, 16)
        _within("model.multiscale", self.multiscale, 0, _MAX_SCALES)
        require_choice("model.coefficients", self.coefficients, ("constant", "spline", "mlp"))
        require_choice("model.scaling", self.scaling, ("data", "raw"))
        _within("model.pieces", self.pieces, 1, 200)
        _within("model.degree", self.degree, 1, 8)
        _within("model.eps_intervals", self.eps_intervals, 0, 12)


@dataclass(frozen=True)
class Optimizer:
    """`steps=None` and `lr=None` take the optimizer's own default.

    Adam and SGD lower their rate geometrically from `lr` to `lr · decay`, and scale m moves at
    ε_pred^((m - M) · scale_power) times that rate.
    """

    name: str = "gauss_newton"
    steps: int | None = None
    lr: float | None = None
    decay: float = 1e-4
    scale_power: float | None = None
    batch: int = 8

    def __post_init__(self) -> None:
        require_choice("optimizer", self.name, ("gauss_newton", "adam", "sgd"))
        _within("optimizer.steps", self.steps, 1)
        _within("optimizer.batch", self.batch, 1)
        _within("optimizer.lr", self.lr, 0)
        _within("optimizer.decay", self.decay, 1e-12, 1)


@dataclass(frozen=True)
class Method:
    name: str = "auto"

    def __post_init__(self) -> None:
        require_choice("method", self.name, METHODS)


@dataclass(frozen=True)
class Regularizer:
    """The weights γ; 0 is off. `sparsity=None` is 1e-4 for Adam and SGD, and 0 for Gauss-Newton."""

    sparsity: float | None = None
    continuity: float = 1e-4
    zero_mean: float = 0.0

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            _within(f"regularizer.{key}", value, 0)


@dataclass(frozen=True)
class Settings:
    """`loss=None` is L2 for Gauss-Newton and L1 otherwise. `select=False` leaves the network
    unpruned. `tolerance` is the relative error that the data's solver may have; None
    takes it from the grid."""

    scheme: str = "auto"
    loss: str | None = None
    stencil: str = "auto"
    select: bool | None = None
    tolerance: float | None = None
    model: Model = field(default_factory=Model)
    optimizer: Optimizer = field(default_factory=Optimizer)
    regularizer: Regularizer = field(default_factory=Regularizer)
    seed: int = 0
    device: str = "cpu"
    method: Method = field(default_factory=Method)

    def __post_init__(self) -> None:
        require_choice("scheme", self.scheme, SCHEMES)
        require_choice("loss", self.loss_name, LOSSES)
        require(
            not self.descends or self.scheme in ("auto", *TABLEAUX),
            f"optimizer={self.optimizer.name} takes the paper's schemes. Allowed: {', '.join(TABLEAUX)}.",
        )
        require(
            self.method.name != "search" or (self.selects and not self.descends),
            "method=search trains no network and always chooses terms. Use method=dcrnn with "
            + (f"optimizer={self.optimizer.name}." if self.descends else "select=false."),
        )
        _within("tolerance", self.tolerance, 0, 1)
        _within("seed", self.seed, 0)
        try:
            torch.zeros(1, dtype=torch.float64, device=self.device).cpu()
        except (RuntimeError, AssertionError, TypeError, ImportError):
            raise InputError(
                f"device={self.device} is not available. Allowed: cpu, or cuda with a GPU."
            ) from None

    def as_config(self) -> dict[str, Any]:
        """The same as plain values, which YAML and JSON can hold."""
        config = json.loads(json.dumps(asdict(self), default=_as_target))
        config["optimizer"] = {
            k: v for k, v in config["optimizer"].items() if self.descends or k in ("name", "steps")
        }
        return dict(config)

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
    def method_name(self) -> str:
        """The method that runs. `auto` is the network wherever a key asks for a part of the paper's recipe."""
        if self.method.name != "auto":
            return self.method.name
        return "dcrnn" if self.scheme in TABLEAUX or self.descends or not self.selects else "search"
