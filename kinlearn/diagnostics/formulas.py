"""Whether a simple formula fits as well as an unknown function's spline."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kinlearn.equations.splines import Spline, tabulation
from kinlearn.grids.grid import Array

# A formula is compared with the splines at this many points of each argument, for one argument and for two.
_POINTS = (801, 41)
# A formula's inner number is tried at this many values, and refined from the best.
_TRIES = 201


class Shape(NamedTuple):
    """A function of the arguments and of an inner number k. In its `text`, they are {0}, {1} and {k}."""

    text: str
    values: Callable[..., Array]


class Family(NamedTuple):
    """A sum of `shapes`, each with a factor. `inner` gives the values of k to try, from the argument's values."""

    shapes: tuple[Shape, ...]
    inner: Callable[[Array], Array] | None = None

    @property
    def size(self) -> int:
        return len(self.shapes) + bool(self.inner)


class Formula(NamedTuple):
    """`rise` is what it adds to the sum of squares."""

    family: Family
    factors: Array
    inner: float
    rise: float

    @property
    def oscillates(self) -> bool:
        return self.family.inner is _frequencies

    def written(self, arguments: Sequence[str], factors: Sequence[str], inner: str) -> str:
        parts = (
            f"{factor}{shape.text.format(*arguments, k=inner)}"
            for factor, shape in zip(factors, self.family.shapes, strict=False)
        )
        return " + ".join(parts).replace("+ -", "- ")


_ONE = Shape("", lambda k, s, *_: 1 + 0 * s)
_LINE = Shape("*{0}", lambda k, s, *_: s)
_SECOND = Shape("*{1}", lambda k, _, s: s)
_SQUARE = Shape("*{0}^2", lambda k, s: s * s)
_CUBE = Shape("*{0}^3", lambda k, s: s**3)
_INVERSE = Shape("/{0}", lambda k, s: 1 / s)
_POWER = Shape("*{0}^{k}", lambda k, s: s**k)
_EXPONENTIAL = Shape("*exp({k}*{0})", lambda k, s: np.exp(k * s))
_SATURATING = Shape("*{0}/({k} + {0})", lambda k, s: s / (k + s))
_GAUSSIAN = Shape("*exp(-{k}*{0}^2)", lambda k, s: np.exp(-k * s * s))
_SINE = Shape("*sin({k}*{0})", lambda k, s: np.sin(k * s))
_COSINE = Shape("*cos({k}*{0})", lambda k, s: np.cos(k * s))


def _rates(s: Array) -> Array:
    return np.linspace(-12, 12, _TRIES - 1) / np.ptp(s)


def _frequencies(s: Array) -> Array:
    """From half a cycle over the range, below which a wave is only one more smooth curve."""
    return np.linspace(np.pi, 120, 2 * _TRIES) / np.ptp(s)


def _families(count: int) -> Iterator[Family]:
    """For this many arguments."""
    monomials = (_ONE, _LINE, _SECOND) if count > 1 else (_ONE, _LINE, _SQUARE, _CUBE)
    yield from (Family(own) for size in (1, 2, 3) for own in combinations(monomials, size))
    if count > 1:
        return
    yield Family((_INVERSE,))
    yield Family((_POWER,), lambda s: np.linspace(-6, 6, _TRIES))
    yield Family((_EXPONENTIAL,), _rates)
    yield Family((_SATURATING,), lambda s: np.abs(s).max() * np.logspace(-3, 2, _TRIES))
    yield Family((_GAUSSIAN,), lambda s: np.logspace(-1, 3, _TRIES) / np.square(s).max())
    yield Family((_ONE, _EXPONENTIAL), _rates)
    for waves in (_SINE,), (_COSINE,), (_SINE, _COSINE):
        yield Family(waves, _frequencies)
        yield Family((_ONE, *waves), _frequencies)


def _best(family: Family, points: Sequence[Array], effects: Array, target: Array) -> Formula:
    """`effects` takes the values at the points to the rows that should be near the target."""

    def fitted(k: float) -> Formula:
        with np.errstate(all="ignore"):
            columns = effects @ np.column_stack([one.values(k, *points) for one in family.shapes])
            norms = np.linalg.norm(columns, axis=0)
        if not (np.isfinite(norms).all() and norms.all()):
            return Formula(family, norms, k, np.inf)
        factors = np.linalg.lstsq(columns / norms, target)[0] / norms
        return Formula(family, factors, k, float(np.square(columns @ factors - target).sum()))

    if not family.inner:
        return fitted(0.0)
    from scipy.optimize import minimize_scalar

    tries = family.inner(points[0])
    place = int(np.argmin([fitted(k).rise for k in tries]))
    if not 0 < place < len(tries) - 1:  # at an end of its range, it is one of the simpler families
        return fitted(tries[place])._replace(rise=np.inf)
    bounds = tries[place - 1], tries[place + 1]
    options = {"xatol": 1e-7 * np.ptp(bounds)}
    with np.errstate(all="ignore"):
        return fitted(minimize_scalar(lambda k: fitted(k).rise, bounds=bounds, options=options).x)


def simplest(
    splines: Sequence[Spline], effects: Array, target: Array, allowed: float
) -> Formula | None:
    """The one with the fewest numbers whose weights w have |effects · w - target|² within what is allowed."""
    count = _POINTS[len(splines) - 1]
    points = np.meshgrid(*(spline.points(count) for spline in splines), indexing="ij")
    from_values = effects @ np.linalg.pinv(tabulation(splines, count))
    families = list(_families(len(splines)))
    for size in sorted({family.size for family in families}):
        own = (family for family in families if family.size == size)
        flat = [s.ravel() for s in points]
        best = min((_best(one, flat, from_values, target) for one in own), key=lambda f: f.rise)
        if best.rise <= allowed:
            return best
    return None
