"""One Runge-Kutta routine and one multistep routine, for fitting and for simulation."""

from collections.abc import Sequence

from torch import Tensor

from kinlearn.solvers.systems import System
from kinlearn.solvers.tableaux import Multistep, RungeKutta

Tableau = Multistep | RungeKutta


def _add(
    total: Tensor, weights: Sequence[float], slopes: Sequence[Tensor], dt: float | Tensor
) -> Tensor:
    for weight, slope in zip(weights, slopes, strict=False):
        if weight:
            total = total + (weight * dt) * slope
    return total


def _runge_kutta(table: RungeKutta, system: System, u: Tensor, dt: float | Tensor) -> Tensor:
    stage, explicit, implicit = u, [], [u]  # the first implicit slope has weight 0 throughout
    for before, (*earlier, own) in zip(table.explicit, table.implicit, strict=True):
        explicit.append(system.explicit(stage))
        known = _add(_add(u, before, explicit, dt), earlier, implicit, dt)
        stage = system.solve(known, own * dt)
        implicit.append((stage - known) * (1 / (own * dt)))
    return stage


def _multistep(
    table: Multistep, system: System, states: Sequence[Tensor], dt: float | Tensor
) -> Tensor:
    """The known side of the formula for u[n+q], from as many of the states as are given."""
    total = -table.alpha[0] * states[0]
    total = _add(total, table.alpha[1:-1], states[1:], -1.0)
    for weights, part in (table.explicit, system.explicit), (table.implicit, system.implicit):
        slopes = [part(u) if weight else u for weight, u in zip(weights, states, strict=False)]
        total = _add(total, weights, slopes, dt)
    return total


def advance(table: Tableau, system: System, states: Sequence[Tensor], dt: float) -> Tensor:
    """The state after the last `table.steps` states."""
    if isinstance(table, RungeKutta):
        return _runge_kutta(table, system, states[-1], dt)
    known = _multistep(table, system, states[-table.steps :], dt)
    return system.solve(known, dt * table.implicit[-1], dt * table.explicit[-1])


def residual(
    table: Tableau, system: System, states: Sequence[Tensor], dt: float | Tensor
) -> Tensor:
    """Predicted minus observed, for `table.steps` + 1 observed states in a row.

    A multistep formula takes its implicit slope from the observed state, which keeps the
    residual linear in the coefficients.
    """
    if isinstance(table, RungeKutta):
        return _runge_kutta(table, system, states[0], dt) - states[1]
    return _multistep(table, system, states, dt) - states[-1]
