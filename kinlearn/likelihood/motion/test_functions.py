"""The functions of position and velocity that are summed over particles without identities.

Along an open axis they are polynomials, which a linear force maps to each other. Around a periodic one they are waves.
Between walls they vanish at the walls, with their slopes, so that nothing is assumed of what happens there.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate, product
from math import perm
from operator import mul

import numpy as np
import torch

from kinlearn.equations.generator import Along, Swarm
from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion.arena import Arena, Side

# The highest degree of a polynomial, and that of the velocity beside a wave.
_DEGREE, _BESIDE_WAVE = 4, 2
# With velocities and without: the most periods of a wave around an axis.
_HARMONICS = {True: 3, False: 5}

# From the order of a derivative to that derivative of each of a variable's functions, and from its values to those.
Derivatives = Callable[[int], list[Array | float]]
Table = Callable[[Array], Derivatives]


def _powers(centre: float, size: float, values: Array) -> Derivatives:
    scaled = (values - centre) / size
    powers: list[Array | float] = [1.0, *accumulate([scaled] * _DEGREE, mul)]

    def derivatives(order: int) -> list[Array | float]:
        factors = [perm(n, order) / size**order for n in range(order, _DEGREE + 1)]
        return [*[0.0] * order, *map(mul, factors, powers)] if order else powers

    return derivatives


def _standard_powers(like: Array) -> Table:
    return partial(_powers, like.mean(), like.std() or 1.0)


def _waves(side: Side, count: int, values: Array) -> Derivatives:
    """1 and the sines and cosines. Between walls, sin² of the half wave times each of its cosines."""
    share, periodic = side.share(values), side.kind == "periodic"
    angle = np.pi * torch.from_numpy(2 * share if periodic else share.clip(0, 1))
    wavenumber = (1 + periodic) * np.pi / side.length
    highest = count if periodic else 2 * count + 2
    wave = torch.complex(angle.cos(), angle.sin()).numpy()  # several times as fast as NumPy
    harmonics = list(accumulate([wave] * highest, mul))

    def derivatives(order: int) -> list[Array | float]:
        waves = [own * (1j * wavenumber * n) ** order for n, own in enumerate(harmonics, 1)]
        if periodic:
            return [float(not order), *(part for own in waves for part in (own.real, own.imag))]
        inside, cosines = (share > 0) & (share < 1), [float(not order), *(w.real for w in waves)]
        return [
            inside * (2 * cosines[n] - cosines[n + 2] - cosines[abs(n - 2)]) / 4
            for n in range(2 * count + 1)
        ]

    return derivatives


class Basis:
    """Each function is a product of one from each variable's table. It varies along one axis, but for the first of the
    table of any other axis with walls."""

    def __init__(self, arena: Arena, sample: Swarm) -> None:
        kinetic = "vx" in sample
        self._tables: dict[str, Table] = {}
        self.factors: list[dict[str, int]] = []
        tapers = {axis: 0 for axis, side in arena.items() if side.kind == "walls"}
        for axis, side in arena.items():
            is_open, harmonics = side.kind == "open", _HARMONICS[kinetic]
            self._tables[axis] = (
                _standard_powers(sample[axis]) if is_open else partial(_waves, side, harmonics)
            )
            self._tables |= {f"v{axis}": _standard_powers(sample[f"v{axis}"])} if kinetic else {}
            for place, power in product(
                range(1 + (_DEGREE if is_open else 2 * harmonics)), range(1 + _DEGREE * kinetic)
            ):
                if power <= (_DEGREE - place if is_open or not place else _BESIDE_WAVE):
                    own = {name: n for name, n in ((axis, place), (f"v{axis}", power)) if n}
                    self.factors += [tapers | own] * (tapers | own not in self.factors)

    def __len__(self) -> int:
        return len(self.factors)

    def at(self, swarm: Swarm) -> Callable[[Along], tuple[list[int], Array]]:
        """For a derivative, the functions for which it is not 0, and its values, of shape (functions, ...)."""
        own = {name: table(swarm[name]) for name, table in self._tables.items()}
        plain = {name: derivatives(0) for name, derivatives in own.items()}

        def derivative(along: Along) -> tuple[list[int], Array]:
            tables = plain | {name: own[name](len(along)) for name in along[:1]}
            kept = [n for n, factors in enumerate(self.factors) if set(along) <= factors.keys()]
            found = np.empty((len(kept), *swarm["t"].shape))
            for row, index in zip(found, kept, strict=True):
                parts = [tables[name][place] for name, place in self.factors[index].items()]
                *others, last = parts or [1.0]
                np.multiply(reduce(mul, others) if others else 1.0, last, out=row)
            return kept, found

        return derivative
