"""Exponential time differencing, ETDRK4 of Cox and Matthews (2002), with step control."""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from kinlearn.errors import BlowUpError, FitError


class StepControl(NamedTuple):
    """The relative error allowed in a step, and the most evaluations of a right side."""

    tolerance: float = 1e-8
    evaluations: int = 2_000_000


# No resolved solution needs this many steps between two snapshots.
_MOST_STEPS = 2**12
# A solution blows up if it has grown by this factor, and its steps have shrunk to this share of its age.
_GROWN, _COLLAPSED = 100, 1e-5
# With a spectral radius of 1, the series of φ₃ reaches round-off in this many terms.
_TAYLOR_TERMS = 16
# Doubling a step of fourth order multiplies its error by this much.
_DOUBLING = 2**5


class Weights(NamedTuple):
    """The matrices of one step, and of half a step."""

    whole: Tensor
    half: Tensor
    push: Tensor
    first: Tensor
    middle: Tensor
    last: Tensor


Kept = TypeVar("Kept")


def _recent(
    cache: dict[float, Kept], most: int, compute: Callable[[float], Kept], h: float
) -> Kept:
    """`lru_cache` on a method would hold its instance, and so keep the matrices until the next garbage collection."""
    cache[h] = found = cache.pop(h) if h in cache else compute(h)
    if len(cache) > most:
        del cache[next(iter(cache))]
    return found


class Exponentials:
    """exp(h A) and the φ functions, for matrices A of shape (blocks, n, n). Those of h follow from those of h/2.

    They are `kept` for this many values of h, and the weights of a step for half as many.
    """

    def __init__(self, matrix: Tensor, kept: int = 8) -> None:
        self._matrix, self._kept = matrix, kept
        # Fields in different units inflate the norm of A itself, but hardly that of its powers.
        self._radius = float(torch.linalg.matrix_power(matrix, 4).abs().sum(dim=2).max()) ** 0.25
        if not self._radius < 1e100:
            raise BlowUpError("The solution blew up: the equation's rates are not finite.")
        self._phis: dict[float, tuple[Tensor, ...]] = {}
        self._all_weights: dict[float, Weights] = {}

    def phi(self, h: float) -> tuple[Tensor, ...]:
        return _recent(self._phis, self._kept, self._phi, h)

    def weights(self, h: float) -> Weights:
        return _recent(self._all_weights, self._kept // 2, self._weights, h)

    def _phi(self, h: float) -> tuple[Tensor, ...]:
        if h * self._radius > 1:
            exp, phi1, phi2, phi3 = self.phi(h / 2)
            return (
                exp @ exp,
                (exp @ phi1 + phi1) / 2,
                (exp @ phi2 + phi1 + phi2) / 4,
                (exp @ phi3 + phi1 / 2 + phi2 + phi3) / 8,
            )
        z = h * self._matrix
        identity = torch.eye(z.shape[-1]).to(z).expand_as(z)
        series = [identity / factorial(_TAYLOR_TERMS + 3)]
        for n in reversed(range(_TAYLOR_TERMS + 3)):  # φₙ = 1/n! + z φₙ₊₁
            series = [torch.baddbmm(identity, z, series[0], beta=1 / factorial(n)), *series[:3]]
        return tuple(series)

    def _weights(self, h: float) -> Weights:
        half, half_phi1, *_ = self.phi(h / 2)
        whole, phi1, phi2, phi3 = self.phi(h)
        return Weights(
            whole,
            half,
            h / 2 * half_phi1,
            h * (phi1 - 3 * phi2 + 4 * phi3),
            h * (2 * phi2 - 4 * phi3),
            h * (4 * phi3 - phi2),
        )


class ExponentialIntegrator:
    """Integrates u' = A u + N(u, t), exactly in A, for states of shape (blocks, n, columns).

    Each column's error is measured against the largest that the column has been, with its rows times `scale`.
    """

    def __init__(
        self,
        exponentials: Exponentials,
        remainder: Callable[[Tensor, float], Tensor],
        control: StepControl,
        scale: Tensor | float = 1.0,
    ) -> None:
        self._exponentials, self._remainder, self._scale = exponentials, remainder, scale
        self._tolerance, self._evaluations_left = control
        self._share = 1.0
        self._age = 0.0
        self._first_size = 0.0
        self._sizes = torch.tensor(1e-300, dtype=torch.float64)

    def _norms(self, u: Tensor) -> Tensor:
        u = u * self._scale
        return (u.conj() * u).sum(dim=(0, 1)).real.sqrt()

    def step(self, u: Tensor, first: Tensor, time: float, h: float) -> tuple[Tensor, Tensor]:
        """The state after h, and the second difference of N over the step. `first` is N at its start."""
        weights, slope = self._exponentials.weights(h), self._remainder
        drifted = weights.half.bmm(u)
        middle = drifted.baddbmm(weights.push, first)
        second = slope(middle, time + h / 2)
        third = slope(drifted.baddbmm(weights.push, second), time + h / 2)
        last = slope(weights.half.bmm(middle).baddbmm_(weights.push, 2 * third - first), time + h)
        u = weights.whole.bmm(u).baddbmm_(weights.first, first)
        halfway = second + third
        u = u.baddbmm_(weights.middle, halfway).baddbmm_(weights.last, last)
        return u, first + last - halfway

    def _judged(self, u: Tensor, error: Tensor) -> tuple[Tensor, Tensor, float]:
        sizes = torch.maximum(self._sizes, self._norms(u))
        share = (self._norms(error) / sizes).square().mean().sqrt()
        return u, sizes, float(share.nan_to_num(torch.inf)) / self._tolerance

    def _tried(self, u: Tensor, time: float, h: float) -> tuple[Tensor, Tensor, float]:
        """The state after h, the columns' sizes, and the error over the tolerance.

        One step is enough if even a scheme of second order would be, which takes N as linear over it. Otherwise two half
        steps give the error, and Richardson's extrapolation removes most of it.
        """
        self._evaluations_left -= 4
        first = self._remainder(u, time)
        coarse, bend = self.step(u, first, time, h)
        if (found := self._judged(coarse, self._exponentials.weights(h).middle.bmm(bend)))[2] < 1:
            return found
        self._evaluations_left -= 7
        half = self.step(u, first, time, h / 2)[0]
        fine = self.step(half, self._remainder(half, time + h / 2), time + h / 2, h / 2)[0]
        correction = (fine - coarse) / 15
        return self._judged(fine + correction, correction)

    def advance(self, u: Tensor, start: float, span: float) -> Tensor:
        """The state after `span`. Each step is a half, a quarter and so on of that, so that steps share their matrices."""
        done = 0.0
        for _ in range(_MOST_STEPS):
            if self._evaluations_left < 0:
                break
            h = self._share * span
            later, sizes, error = self._tried(u, start + done * span, h)
            if error > 1:
                grown = self._sizes.flatten()[0] > _GROWN * self._first_size
                if (grown and h < _COLLAPSED * self._age) or self._share < 1e-18:
                    raise BlowUpError("The solution blew up: the equation is unstable.")
                self._share /= 2
                continue
            u, self._sizes = later, sizes
            self._first_size = self._first_size or float(sizes[0])
            self._age += h
            done += self._share
            if error < 1 / _DOUBLING and done % (2 * self._share) == 0:
                self._share *= 2
            if done == 1:
                return u
        raise FitError(
            "The solution blew up, or needs too many steps: the equation may be unstable."
        )
