"""What a fit returns."""

from dataclasses import dataclass, field

from kinlearn.equation import Equation
from kinlearn.grid import Array


@dataclass(frozen=True)
class Caution:
    """A warning. `code` is `unidentifiable`, `undersampled`, `poor_fit` or `not_converged`."""

    code: str
    message: str


@dataclass(frozen=True, eq=False)
class Fit:
    """A learned equation. `std_errors` has the same terms, with their standard errors."""

    equation: Equation
    method: str
    scheme: str | None = None
    stages: tuple[str, ...] = ()
    std_errors: Equation | None = None
    physics: dict[str, float | Array | None] = field(default_factory=dict)
    physics_errors: dict[str, float | Array | None] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()
    history: tuple[tuple[str, float], ...] = ()
    weights: dict[str, Array] = field(default_factory=dict)
