"""What a fit returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from kinlearn.equation import Equation
from kinlearn.grid import Array

# Called with the stage, the steps done in it and the steps planned.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Caution:
    """A warning. `code` is `unidentifiable`, `undersampled`, `poor_fit` or `not_converged`."""

    code: str
    message: str


class History:
    """The loss at every step of every stage."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.rows: list[tuple[str, float]] = []
        self._progress = progress

    def stage(self, name: str, planned: int = 0) -> Callable[[float], None]:
        """The function that records this stage's losses."""
        start = len(self.rows)

        def record(loss: float) -> None:
            self.rows.append((name, loss))
            if self._progress:
                self._progress(name, len(self.rows) - start, planned)

        return record


@dataclass(frozen=True, eq=False)
class Fit:
    """A learned equation. `std_errors` has the same terms, with their standard errors."""

    equation: Equation
    method: str = "dcrnn"
    scheme: str | None = None
    stages: tuple[str, ...] = ()
    std_errors: Equation | None = None
    physics: dict[str, float | Array | None] = field(default_factory=dict)
    physics_errors: dict[str, float | Array | None] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()
    history: tuple[tuple[str, float], ...] = ()
    weights: dict[str, Array] = field(default_factory=dict)
