"""From a list of particles to a Dataset: test functions summed over them, and a histogram to look at."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.particles.lists import Particles, Piece
from kinlearn.data.particles.pictures import ends_of, even_grid, pictured
from kinlearn.data.particles.seams import with_periods
from kinlearn.data.particles.survey import FEWEST, Survey, rounded, survey, velocity_set
from kinlearn.data.sampling import Sampling, Sums
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Axis, Grid
from kinlearn.grids.velocity_sets import VelocitySet
from kinlearn.settings.limits import max_values
from kinlearn.settings.progress import Progress

# In one, two and three dimensions: the most periods of a wave along an axis, and the bins of the histogram.
_PERIODS, _BINS = (23, 7, 3), (128, 32, 16)
# About how many cells in velocity it has, and up to how many values it is small.
_CELLS, _FEW_VALUES = (24, 49, 125), 2**21
# The waves of one block of particles hold this many values, which a processor's cache has room for. A block
# of fewer particles than the second number would be slow.
_BLOCK, _FEWEST_IN_BLOCK = 2**17, 2048


def _powers(z: Array, most: int) -> Array:
    """zⁿ for n from 0, by doubling."""
    found, done = np.empty((most + 1, len(z)), z.dtype), 1
    found[0] = 1
    while done <= most:
        new = found[done : 2 * done]
        np.multiply(found[: len(new)], z, out=new)
        done, z = 2 * done, z * z
    return found


class _Adder:
    """The sums of one piece. `ends` has a row for each axis. Particles beyond them are left out, or wrapped around."""

    def __init__(self, ends: Array, wraps: Array, velocities: VelocitySet | None) -> None:
        self._ends, self._wraps, self._velocities = ends, wraps[:, None], velocities
        self._most, self.shape = _PERIODS[len(ends) - 1], (_BINS[len(ends) - 1],) * len(ends)
        ranges = [np.arange(-self._most, self._most + 1)] * (len(ends) - 1) + [
            np.arange(self._most + 1)
        ]
        self.waves = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(ends))
        self.cells, self.functions = (
            (len(velocities.w), len(velocities.degrees)) if velocities else (1, 1)
        )

    def _waves(self, turns: Array) -> Array:
        """exp(-i k·x), of shape (waves, particles)."""
        angles = np.float32(-2 * np.pi) * (turns - 0.5 / self.shape[0]).astype(np.float32)
        *others, last = (_powers(np.cos(a) + 1j * np.sin(a), self._most) for a in angles)
        tables = [*(np.vstack([table[:0:-1].conj(), table]) for table in others), last]
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(turns[0])), tables)

    def _tested(self, turns: Array, v: Array, w: Array | None) -> Array:
        functions = (
            self._velocities.spanning(v)
            if self._velocities
            else np.ones_like(turns[:1], np.float32)
        )
        functions = functions if w is None else functions * w.astype(np.float32)
        waves = self._waves(turns)
        return (np.concatenate([waves.real, waves.imag, functions]) @ functions.T).astype(float)

    def __call__(self, piece: Piece) -> tuple[Array, ...]:
        """Sums of the spanning functions and of their products, and histograms of the weights and of their squares."""
        turns, v, w = (
            (piece.x - self._ends[:, :1]) / np.diff(self._ends),
            piece.v.astype(np.float32),
            piece.w,
        )
        turns = np.where(self._wraps, turns % 1, turns) if self._wraps.any() else turns
        if not (inside := (np.abs(turns - 0.5) <= 0.5 + 1e-6).all(axis=0)).all():
            turns, v, w = turns[:, inside], v[:, inside], w if w is None else w[inside]
        size, bins = 1.0 if w is None else float(np.abs(w).max(initial=0)) or 1.0, self.shape[0]
        places = self._velocities.cells(v) if self._velocities else 0
        for along in turns:
            places = places * bins + np.minimum((along * bins).astype(np.intp), bins - 1)
        count = self.cells * bins ** len(turns)
        histogram = np.bincount(places, w, count)
        squares = histogram if w is None else np.bincount(places, np.square(w, dtype=float), count)
        total, step = (
            np.zeros((2 * len(self.waves) + self.functions, self.functions)),
            max(_BLOCK // len(self.waves), _FEWEST_IN_BLOCK),
        )
        for part in (slice(start, start + step) for start in range(0, turns.shape[1], step)):
            total = total + self._tested(
                turns[:, part], v[:, part], w if w is None else w[part] / size
            )
        real, imag, products = np.split(size * total, [len(self.waves), 2 * len(self.waves)])
        return (real + 1j * imag).T, size * products, histogram, squares


def _domain(ends: Array, count: int, stated: tuple[float, ...] | None) -> Array:
    if stated is None:
        return np.array([rounded(low, high, count) for low, high in ends])
    require(
        len(stated) == ends.size and (np.diff(stated)[::2] > 0).all(),
        f"data.domain takes a start and a later end for each of the {len(ends)} axes, as in [0,1].",
    )
    return np.reshape(stated, (-1, 2)).astype(float)


def _count_note(counts: Array, domain: Mapping[str, Array], source: str) -> str:
    number = f"{counts[0]:,}" if not np.ptp(counts) else f"{counts.min():,} to {counts.max():,}"
    box = " and ".join(
        f"{axis} from {low:.6g} to {high:.6g}" for axis, (low, high) in domain.items()
    )
    ending = {"stated": ", as stated.", "file": ", as the file says."}
    return f"A histogram of {number} particles in each snapshot, with {box}" + ending.get(
        source, ". data.domain gives other ends."
    )


def histogram_values(particles: Particles) -> int:
    """About how many the histogram for transport has."""
    count = len(particles.axes)
    return len(particles.t) * _BINS[count - 1] ** count * _CELLS[count - 1] ** particles.kinetic


def _suits_transport(particles: Particles, found: Survey) -> bool:
    """Tracks and the output of codes are seldom transport. If they are many, their sums are left until a fit asks for
    them."""
    if particles.given or found.counts.max() < FEWEST:
        return False
    return (
        not (particles.identified or particles.code) or histogram_values(particles) <= _FEW_VALUES
    )


def _with_box(options: ReadOptions, particles: Particles) -> ReadOptions:
    if not (box := particles.box) or options.domain:
        return options
    periodic = box.periodic if options.periodic is None else options.periodic
    return replace(options, domain=box.ends, periodic=periodic)


def as_dataset(
    particles: Particles, stated: ReadOptions, progress: Progress | None = None
) -> Dataset:
    """The field is the number of particles for each unit of volume: `f`, or without velocities, `u`."""
    found, axes, options = survey(particles, progress), particles.axes, _with_box(stated, particles)
    ends = _domain(found.ends[: len(axes)], found.counts.sum(), options.domain)
    source = "stated" if stated.domain else "file" * bool(options.domain)
    note = _count_note(found.counts, dict(zip(axes, ends, strict=True)), source)
    particles = replace(particles, notes=(*particles.notes, note))
    if _suits_transport(particles, found):
        return _summed(particles, found, ends, options, progress)
    speeds = [rounded(low, high, found.counts.sum()) for low, high in found.ends[len(axes) :]]
    for axis, (low, high) in zip(axes, speeds, strict=False):
        require(low < high, f"The velocity along {axis} is always the same. Leave that axis out.")
    periodic = options.periodic_axes(axes)
    wraps = [bool(periodic[axis] and options.domain) for axis in axes]
    grid = even_grid(particles, np.array([*ends, *speeds]), wraps)
    return with_periods(pictured(particles, grid), periodic)


def with_sums(data: Dataset) -> Dataset:
    """Any data but a mere picture of particles is returned as it is."""
    if not (data.sampling and data.particles) or data.sampling.sums:
        return data
    require(
        not data.given,
        "Only forces, friction and diffusion are fitted to particles with given fields. "
        "Set data.given=[] for any other fit.",
    )
    values, most = histogram_values(data.particles), max_values()
    require(
        values <= most,
        f"A fit of transport to these particles takes {values:,} values, over the size limit of {most:,}. Use data.times.",
    )
    ends, presumed = ends_of(data.grid), data.sampling.presumed
    periodic = {a.name: None if a.name in presumed else a.periodic for a in data.grid.axes}
    options = ReadOptions(periodic=periodic, domain=tuple(ends.ravel()))
    return _summed(data.particles, survey(data.particles, None), ends, options, None)


def _summed(
    particles: Particles,
    found: Survey,
    ends: Array,
    options: ReadOptions,
    progress: Progress | None,
) -> Dataset:
    axes = particles.axes
    velocities = velocity_set(particles, found) if particles.kinetic else None
    stated = options.periodic_axes(axes)
    add = _Adder(
        ends, np.array([bool(stated[axis] and options.domain) for axis in axes]), velocities
    )
    sums = np.zeros((len(particles.t), add.functions, len(add.waves)), complex)
    products = np.zeros((len(particles.t), add.functions, add.functions))
    histogram = np.zeros((len(particles.t), add.cells * np.prod(add.shape)))
    squares = np.zeros_like(histogram)
    for snapshot, parts in particles.each(add, "summing particles", progress):
        for total, part in zip((sums, products, histogram, squares), parts, strict=True):
            total[snapshot] += part
    filled = squares.any(axis=1)
    require(
        filled.all(),
        f"At t = {particles.t[filled.argmin()]:g}, no particle with a weight is within the domain.",
    )
    widths = np.diff(ends)[:, 0] / add.shape
    grid = Grid(
        tuple(
            Axis(axis, low + width * (np.arange(count) + 0.5), True)
            for axis, (low, _), width, count in zip(axes, ends, widths, add.shape, strict=True)
        )
    )
    grid, volumes = velocities.on(grid) if velocities else grid, np.prod(widths)
    turn = (velocities.orthonormal if velocities else np.eye(1)) / volumes
    volumes = volumes * (velocities.w.repeat(grid.size) if velocities else 1)
    shape = len(particles.t), *grid.field_shape(True)
    histogram /= volumes
    squares /= volumes**2
    sampling = Sampling(
        "particles",
        squares.reshape(shape),
        velocities,
        velocities.functions(velocities.nodes).T if velocities else None,
        Sums(add.waves, turn @ sums, turn @ products @ turn.T / grid.size),
        particles,
    )
    note = (
        f"Their velocities {velocities.description}." if velocities else "They have no velocities."
    )
    data = Dataset(
        grid,
        particles.t,
        {"f" if velocities else "u": histogram.reshape(shape)},
        (*particles.notes, note),
        units=particles.units,
        bins={axis.name: np.full(len(axis), axis.spacing) for axis in grid.axes},
        sampling=sampling,
    )
    return with_periods(data, stated)
