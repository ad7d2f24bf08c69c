"""What a fit returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.arrangement import Arrangement
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.transport import Physics
from kinlearn.grids.grid import Array

# From θ to the equation that the user is shown.
ToEquation = Callable[[Array], Equation]


@dataclass(frozen=True)
class FitWarning:
    """A warning. `code` is `unidentifiable`, `undersampled`, `poor_fit`, `unstable` or `not_converged`."""

    code: str
    message: str


@dataclass(frozen=True)
class NoiseSummary:
    """A field's noise: its rms as a fraction of the field's standard deviation, and its kind in words."""

    level: float
    description: str


class Measurement(NamedTuple):
    """A form's parameter. One that the data does not determine has None."""

    value: Coefficient | None
    std_error: Coefficient | None

    @property
    def number(self) -> float:
        """The value, if it is one real number."""
        return float(np.asarray(self.value).real)


@dataclass(frozen=True, eq=False)
class Hidden:
    """What a fit without g took it to be. `physics` is `diffusion`, `telegraph` or `transport`, and `odds` has
    the decimal logarithm of its odds against each other one.

    g was solved in `moments` moments, of directions on a `circle` or a sphere. `start` is `isotropic`,
    `relaxed`, `earlier` or `free`. `state` has g and ρ at the first and the last snapshot.
    """

    physics: str
    odds: dict[str, float]
    moments: int
    circle: bool
    start: str
    state: Dataset | None = None


@dataclass(frozen=True, eq=False)
class Unobserved:
    """The `fields` of the equation that the data lacked, and the starts that were stated. `state` has all fields at the
    first and the last snapshot, as the fit solved for them."""

    fields: tuple[str, ...]
    initial: dict[str, float | str]
    state: Dataset | None = None


@dataclass(frozen=True, eq=False)
class Macroscopic:
    """The equation of the density that a kinetic equation tends to. It holds over times well above the
    relaxation `time`, and on lengths well above `length`, which the density diffuses in that time.

    The density is the average of the kinetic equation's `field` over velocity.
    """

    equation: Equation
    std_errors: Equation | None
    time: float
    length: float
    field: str = "rho"


@dataclass(frozen=True, eq=False)
class Solver:
    """What the fit put down to the solver that made the data: a `stencil`, and further `terms`. They belong to a
    grid with these `spacings`."""

    stencil: str
    spacings: tuple[float, ...]
    terms: Equation
    std_errors: Equation


class Offset(NamedTuple):
    """The constant by which the sensor of a field at a position reads too much."""

    field: str
    position: list[float]
    value: float


class Comparison(NamedTuple):
    """For each reading: its field, its time and position, its value, and the value that the equation gives it."""

    fields: Array
    places: Array
    values: Array
    fitted: Array

    def errors(self, kept: Array | bool = True) -> dict[str, float]:
        """Each field's relative L2 error in percent, over these readings."""
        own = {str(name): (self.fields == name) & kept for name in np.unique(self.fields)}
        sizes = {name: np.linalg.norm(self.values[one]) for name, one in own.items()}
        gaps = self.fitted - self.values
        return {
            name: float(100 * np.linalg.norm(gaps[own[name]]) / size)
            for name, size in sizes.items()
            if size
        }


@dataclass(frozen=True, eq=False)
class Setup:
    """What a fit between readings took the set-up to be. Each of the `ends` is `stated`, `centre`, `closed`, `held` or
    `open`. `walls` has the conditions of all but the last, as `boundary` takes them.

    `state` is the solution at the first and the last time, on the mesh. `compared` is not stored.
    """

    ends: dict[str, str]
    walls: dict[str, dict[str, float | str]]
    offsets: tuple[Offset, ...] = ()
    state: Dataset | None = None
    compared: Comparison | None = None


@dataclass(frozen=True, eq=False)
class Motion:
    """What a fit of forces, friction and diffusion knows beside its equation. The `ends` of each axis are `periodic`,
    `walls` or `open`. For tracks, `spreading` has the mean square displacement: its `times`, the `measured` values, and
    the `offset` and the `growth` of the line that was fitted."""

    ends: dict[str, str]
    spreading: dict[str, Any] | None = None


class Table(NamedTuple):
    """An unknown function on even `points` of each argument, over the range that the data covers. A simple `formula` may
    fit as well, and `forms` then has the forms that state it."""

    points: dict[str, Array]
    value: Array
    std_error: Array | None
    formula: str | None = None
    forms: dict[str, str] | None = None


class Covariance(NamedTuple):
    """That of a form's parameters. A complex one has two rows, such as `a` and `a_imag`."""

    names: tuple[str, ...]
    matrix: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """A learned equation. `std_errors` has the same terms, with their standard errors.

    `evidence` has the decimal logarithm of the odds for each term, by field and name. `alternatives`
    are the equations that fit as well. `given` has the axes along which each given field changed.

    `medium` has the constants of any transport. With an `arrangement`, those were what was fitted, and give the equation.
    """

    equation: Equation
    method: str
    scheme: str | None = None
    stages: tuple[str, ...] = ()
    std_errors: Equation | None = None
    physics: Physics = field(default_factory=dict)
    physics_errors: Physics = field(default_factory=dict)
    warnings: tuple[FitWarning, ...] = ()
    notes: tuple[str, ...] = ()
    history: tuple[tuple[str, float], ...] = ()
    weights: dict[str, Array] = field(default_factory=dict)
    model: str = "micro_macro"
    noise: dict[str, NoiseSummary] = field(default_factory=dict)
    evidence: dict[str, dict[str, float]] = field(default_factory=dict)
    alternatives: tuple[Equation, ...] = ()
    parameters: dict[str, Measurement] = field(default_factory=dict)
    given: dict[str, tuple[str, ...]] = field(default_factory=dict)
    hidden: Hidden | None = None
    macroscopic: Macroscopic | None = None
    covariance: Covariance | None = None
    solver: Solver | None = None
    unobserved: Unobserved | None = None
    setup: Setup | None = None
    medium: dict[str, Measurement] = field(default_factory=dict)
    arrangement: Arrangement | None = None
    motion: Motion | None = None
    functions: dict[str, Table] = field(default_factory=dict)

    @property
    def state(self) -> Dataset | None:
        """Where the data did not show them whole: all fields at the first and the last snapshot."""
        solved = self.unobserved or self.hidden or self.setup
        return solved.state if solved else None
