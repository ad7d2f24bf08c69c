"""One Runge-Kutta routine and one multistep routine, for fitting and for simulation."""

from collections.abc import Sequence

from torch import Tensor

from kinlearn.solvers.systems import System, Time
from kinlearn.solvers.tableaux import Multistep, RungeKutta

Tableau = Multistep | RungeKutta


def _add(total: Tensor, weights: Sequence[float], slopes: Sequence[Tensor], dt: Time) -> Tensor:
    for weight, slope in zip(weights, slopes, strict=False):
        if weight:
            total = total + (weight * dt) * slope
    return total


def _runge_kutta(table: RungeKutta, system: System, u: Tensor, dt: Time, start: Time) -> Tensor:
    stage, time, explicit, implicit = (
        u,
        start,
        [],
        [u],
    )  # the first implicit slope has weight 0 throughout
    for before, (*earlier, own) in zip(table.explicit, table.implicit, strict=True):
        explicit.append(system.explicit(stage, time))
        known = _add(_add(u, before, explicit, dt), earlier, implicit, dt)
        stage, time = system.solve(known, own * dt), start + sum(before) * dt
        implicit.append((stage - known) * (1 / (own * dt)))
    return stage


def _multistep(
    table: Multistep, system: System, states: Sequence[Tensor], dt: Time, start: Time
) -> Tensor:
    """The known side of the formula for u[n+q], from as many of the states as are given."""
    total = -table.alpha[0] * states[0]
    total = _add(total, table.alpha[1:-1], states[1:], -1.0)
    explicit = [
        system.explicit(u, start + n * dt) if table.explicit[n] else u for n, u in enumerate(states)
    ]
    implicit = [system.implicit(u) if table.implicit[n] else u for n, u in enumerate(states)]
    return _add(_add(total, table.explicit, explicit, dt), table.implicit, implicit, dt)


def advance(
    table: Tableau, system: System, states: Sequence[Tensor], dt: float, start: float = 0.0
) -> Tensor:
    """The state after the last `table.steps` states, the first of which is at the time `start`."""
    if isinstance(table, RungeKutta):
        return _runge_kutta(table, system, states[-1], dt, start)
    known = _multistep(table, system, states[-table.steps :], dt, start)
    return system.solve(known, dt * table.implicit[-1], dt * table.explicit[-1])


def residual(
    table: Tableau, system: System, states: Sequence[Tensor], dt: Time, start: Time = 0.0
) -> Tensor:
    """Predicted minus observed, for `table.steps` + 1 observed states in a row from the time `start`.

    A multistep formula takes its implicit slope from the observed state, which keeps the
    residual linear in the coefficients.
    """
    if isinstance(table, RungeKutta):
        return _runge_kutta(table, system, states[0], dt, start) - states[1]
    return _multistep(table, system, states, dt, start) - states[-1]
