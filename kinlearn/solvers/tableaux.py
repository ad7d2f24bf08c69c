"""The time schemes as tables of numbers, for u' = E(u) + I(u) with E explicit and I implicit.

Runge-Kutta: Ascher, Ruuth and Spiteri (1997). Multistep: Hundsdorfer and Ruuth (2007).
"""

from dataclasses import dataclass
from math import sqrt

Row = tuple[float, ...]


@dataclass(frozen=True)
class Multistep:
    """Σ alpha[i] u[n+i] = Δt Σ (explicit[i] E(u[n+i]) + implicit[i] I(u[n+i])), alpha[-1] = 1."""

    order: int
    alpha: Row
    explicit: Row
    implicit: Row

    @property
    def steps(self) -> int:
        return len(self.alpha) - 1


@dataclass(frozen=True)
class RungeKutta:
    """A stiffly accurate pair: the first stage is u[n], and the last is u[n+1].

    Row i holds the weights of the stages before stage i + 1; `implicit` ends with that stage's own.
    """

    order: int
    explicit: tuple[Row, ...]
    implicit: tuple[Row, ...]
    steps: int = 1


def _bdf(alpha: Row, gamma: Row, beta: float, denominator: float) -> Multistep:
    rows = alpha, (*gamma, 0), (*(0 for _ in gamma), beta)
    return Multistep(len(gamma), *(tuple(value / denominator for value in row) for row in rows))


_GAMMA = 1 - sqrt(2) / 2
_DELTA = 1 - 1 / (2 * _GAMMA)

TRAPEZOID = Multistep(2, (-1, 1), (1 / 2, 1 / 2), (1 / 2, 1 / 2))

TABLEAUX: dict[str, Multistep | RungeKutta] = {
    "forward_euler": Multistep(1, (-1, 1), (1, 0), (1, 0)),
    "backward_euler": Multistep(1, (-1, 1), (0, 1), (0, 1)),
    "imex1": _bdf((-1, 1), (1,), 1, 1),
    "imex_bdf2": _bdf((1, -4, 3), (-2, 4), 2, 3),
    "imex_bdf3": _bdf((-2, 9, -18, 11), (6, -18, 18), 6, 11),
    "imex_bdf4": _bdf((3, -16, 36, -48, 25), (-12, 48, -72, 48), 12, 25),
    "imex_ars": RungeKutta(
        2,
        explicit=((_GAMMA,), (_DELTA, 1 - _DELTA)),
        implicit=((0, _GAMMA), (0, 1 - _GAMMA, _GAMMA)),
    ),
    "imex_ars443": RungeKutta(
        3,
        explicit=(
            (1 / 2,),
            (11 / 18, 1 / 18),
            (5 / 6, -5 / 6, 1 / 2),
            (1 / 4, 7 / 4, 3 / 4, -7 / 4),
        ),
        implicit=(
            (0, 1 / 2),
            (0, 1 / 6, 1 / 2),
            (0, -1 / 2, 1 / 2, 1 / 2),
            (0, 3 / 2, -3 / 2, 1 / 2, 1 / 2),
        ),
    ),
}
