"""One experiment's snapshots on one grid."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import ceil, prod
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from kinlearn.data.noise.gaps import Filled, filled
from kinlearn.data.noise.model import Mended, Noise, mended, noise_of, smooth_axes
from kinlearn.data.observation import Channel
from kinlearn.data.on_disk import OnDisk, at_snapshots, each_snapshot, in_memory, require_room
from kinlearn.data.particles.lists import Particles
from kinlearn.data.points import Points
from kinlearn.data.regions import regions
from kinlearn.data.sampling import Sampling
from kinlearn.data.tally import Tally
from kinlearn.data.variables import varying_axes
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Axis, Grid, Indices
from kinlearn.grids.mesh import interpolation_matrix
from kinlearn.settings import limits

if TYPE_CHECKING:
    import xarray

# ⟨g⟩ counts as zero below this fraction of g: solvers keep it only to their own accuracy.
_ZERO_MEAN = 1e-3
_SNAPSHOTS_FOR_MEAN = 64
# Noise hides detail from this fraction of the signal.
_NOISY = 1e-4
# Two sensors hold the ends, and the equation shows in a third.
FEWEST_SENSORS = 3
# This many snapshots stand for a large record, where they fit into half a piece.
_MOST_IN_SAMPLE = 64


def fewest_points(axes: int) -> int:
    """How many points each of this many space axes needs for derivatives. Fewer are sensors."""
    return 12 if axes == 1 else 6


def _ends(axis: Axis) -> tuple[float, float]:
    """Even points that start half a step from 0 are the centres of cells, as solvers by finite volumes write them."""
    first, last = float(axis.points[0]), float(axis.points[-1])
    even = len(axis) >= fewest_points(1) and axis.uniform and not axis.periodic
    return (
        (0.0, last + first)
        if even and np.isclose(2 * first, axis.spacing, 1e-4, 0)
        else (first, last)
    )


def _noisy(u: Array, level: float, random: np.random.Generator) -> Array:
    if np.iscomplexobj(u):
        return _noisy(u.real, level / 2**0.5, random) + 1j * _noisy(u.imag, level / 2**0.5, random)
    return random.normal(u, level)


def _noisy_snapshots(level: float, seed: tuple[int, int], values: Array, places: Indices) -> Array:
    """Each has the same noise whenever it is read."""
    pairs = zip(values, places.tolist(), strict=True)
    return np.array([_noisy(u, level, np.random.default_rng([*seed, n])) for u, n in pairs])


def _parts(u: Array) -> Array:
    return np.stack([u.real, np.where(np.isnan(u), np.nan, u.imag)], axis=1)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Fields at ascending times `t`, each of shape (t, v, x, y, z) without the axes that it lacks.

    The fields of a large record may be `OnDisk`.

    NaN marks a missing value. `notes` says what was decided while reading the data. `given` holds the
    known inputs, in the same shapes. `units` has those that the file gave, by the name of the axis or the field.
    Along each axis in `bins`, a value is the average over a bin of that width around its point. With
    `sampling`, the field is a histogram of particles. A lone field is called u, and `label` is what its file called it.

    Scattered data is its `points`, and the fields are only a picture of those. `mask`, of shape (t or 1, x, y, z), marks the
    places that the user left out. `domain` has the start and the end of each axis, where the walls are not at the ends of
    the data. `tally` has what a Monte Carlo code says of its fields.
    """

    grid: Grid
    t: Array
    fields: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    given: Mapping[str, Array] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    bins: Mapping[str, Array] = field(default_factory=dict)
    sampling: Sampling | None = None
    label: str = ""
    points: Points | None = None
    mask: Array | None = None
    domain: tuple[float, ...] = ()
    tally: Tally | None = None

    @property
    def dt(self) -> float:
        """The mean time between snapshots."""
        return float(self.t[-1] - self.t[0]) / (len(self.t) - 1)

    @property
    def kinetic(self) -> dict[str, bool]:
        """For each field, whether it depends on velocity."""
        return {name: "v" in self.dims(name) for name in self.fields}

    @property
    def particles(self) -> Particles | None:
        """Those that the field is a histogram of, if they are still at hand."""
        return self.sampling.particles if self.sampling else None

    @property
    def is_complex(self) -> bool:
        return any(np.iscomplexobj(u) for u in self.fields.values())

    @cached_property
    def given_axes(self) -> dict[str, tuple[str, ...]]:
        """For each given field, the axes along which it changes."""
        if self.given and self.is_on_disk:
            return self.thinned().given_axes
        axes = ("t", "v", *self.grid.names)
        fields = {
            n: u.reshape(len(u), -1, *self.grid.shape) for n, u in self.joined().given.items()
        }
        return {n: tuple(axes[i] for i in varying_axes(u)) for n, u in fields.items()}

    @property
    def each(self) -> int:
        """How many values a snapshot has, with those of the given fields."""
        return sum(prod(u.shape[1:]) for u in (*self.fields.values(), *self.given.values()))

    @property
    def is_large(self) -> bool:
        return limits.is_large(sum(u.size for u in self.fields.values()))

    @property
    def is_on_disk(self) -> bool:
        return any(isinstance(u, OnDisk) for u in (*self.fields.values(), *self.given.values()))

    def loaded(self) -> "Dataset":
        """The data in memory, unless that is over the size limit."""
        if not self.is_on_disk:
            return self
        require_room(self.fields.values())
        fields, given = ({n: in_memory(u) for n, u in a.items()} for a in (self.fields, self.given))
        return replace(self, fields=fields, given=given)

    def thinned(self) -> "Dataset":
        """The data in memory. Of a large record, that is evenly spread snapshots, with the first and the last, and
        without any that have no values."""
        if not self.is_large:
            return self.loaded()
        count = min(_MOST_IN_SAMPLE, limits.snapshots_in_piece(self.each) // 2)
        step, last = ceil((len(self.t) - 1) / count) or 1, len(self.t) - 1
        places = np.append(np.arange(0, last - step // 2, step), last)
        return self.at(places).loaded().with_values()

    @property
    def has_values(self) -> Array:
        """For each snapshot, whether no field is wholly missing in it."""
        found = np.ones(len(self.t), dtype=bool)
        for u in (u.reshape(len(u), -1) for u in self.fields.values()):
            doubtful = np.isnan(u[:, 0])
            found[doubtful] &= ~np.isnan(u[doubtful]).all(axis=1)
        return found

    def with_values(self) -> "Dataset":
        """Only those snapshots, unless there are none."""
        kept = np.flatnonzero(self.has_values)
        return self.at(kept) if 0 < len(kept) < len(self.t) else self

    def mapped(self, change: Callable[[Array], Array], **others: Any) -> "Dataset":
        """The data with this change to each snapshot of each field, the given ones too."""
        return self._with(partial(each_snapshot, change=change), **others)

    def _with(self, change: Callable[[Array], Array], **others: Any) -> "Dataset":
        fields, given = ({n: change(u) for n, u in a.items()} for a in (self.fields, self.given))
        return Dataset(
            others.get("grid", self.grid),
            others.get("t", self.t),
            fields,
            self.notes,
            given,
            self.units,
            others.get("bins", self.bins),
            others.get("sampling"),
            self.label,
            others.get("points", self.points),
            others.get("mask", self.mask),
            others.get("domain", self.domain),
            others.get("tally"),
        )

    @property
    def is_sparse(self) -> bool:
        """Whether the values are too few for derivatives: sensors, scattered points, or a grid that is mostly empty."""
        if self.points or any(n < fewest_points(len(self.grid.axes)) for n in self.grid.shape):
            return True
        return any(np.isnan(u.sum()) and np.isnan(u).mean() > 0.5 for u in self.fields.values())

    @property
    def extent(self) -> list[tuple[float, float]]:
        """Where each axis starts and ends."""
        stated = list(zip(self.domain[::2], self.domain[1::2], strict=True))
        return stated + [_ends(axis) for axis in self.grid.axes[len(stated) :]]

    @property
    def reaches_walls(self) -> bool:
        """Whether the first and last points lie where the domain ends."""
        return self.extent == [(axis.points[0], axis.points[-1]) for axis in self.grid.axes]

    def even_grid(self, counts: Sequence[int]) -> Grid:
        """With this many points along each axis, from wall to wall or over a period."""
        axes = []
        for axis, count, (start, end) in zip(self.grid.axes, counts, self.extent, strict=True):
            end = start + axis.length if axis.periodic else end
            points = np.linspace(start, end, count, endpoint=not axis.periodic)
            axes.append(replace(axis, points=points))
        return replace(self.grid, axes=tuple(axes))

    def interpolated(self, grid: Grid) -> "Dataset":
        """On a grid with other points in space."""
        matrix = interpolation_matrix(self.grid, grid.positions)

        def moved(u: Array) -> Array:
            found = matrix @ u.reshape(-1, self.grid.size).T
            return np.asarray(found.T.reshape(*u.shape[: -len(grid.axes)], *grid.shape))

        return self.mapped(moved, grid=grid, bins={}, mask=None, domain=())

    @cached_property
    def holes(self) -> Array:
        """The places of which nothing is known, of shape (t or 1, x, y, z): the mask, and regions without any value."""
        values = next(iter(self.fields.values())).reshape(len(self.t), -1, *self.grid.shape)[:, 0]
        empty = np.isnan(values[0]) & bool(self.grid.axes)
        found = regions(np.asarray(np.isnan(values).all(axis=0)) if empty.any() else empty)[None]
        return found if self.mask is None else found | self.mask

    def with_coordinates(self, names: Collection[str]) -> Self:
        """With those of these names that are coordinates as given fields."""
        lines = {"t": self.t.reshape(-1, *(1 for _ in self.grid.axes)), **self.grid.coordinates()}
        shape = (len(self.t), *self.grid.shape)
        given = {name: values + np.zeros(shape) for name, values in lines.items() if name in names}
        if self.grid.in_parts:
            given = {name: _parts(values) for name, values in given.items()}
        return replace(self, given={**self.given, **given}) if given else self

    def without_given(self, names: Collection[str]) -> Self:
        return replace(self, given={n: u for n, u in self.given.items() if n not in names})

    def bins_at(self, axis: str, kept: slice | Array) -> dict[str, Array]:
        """The bins, with only these along one axis."""
        return {name: w[kept] if name == axis else w for name, w in self.bins.items()}

    def in_parts(self) -> "Dataset":
        """The data as complex fields, each held as the two rows of its real and its imaginary part."""
        if self.grid.in_parts:
            return self
        require(not self.grid.kinetic, "A field that depends on velocity cannot be complex.")
        return self.mapped(_parts, grid=replace(self.grid, in_parts=True))

    def joined(self) -> "Dataset":
        """The inverse of `in_parts`. A given field with no imaginary part is real."""
        if not self.grid.in_parts:
            return self
        whole = self.mapped(
            lambda u: u[:, 0] + 1j * u[:, 1], grid=replace(self.grid, in_parts=False)
        )
        return replace(
            whole, given={n: u if u.imag.any() else u.real for n, u in whole.given.items()}
        )

    @cached_property
    def spread(self) -> dict[str, float]:
        """Each field's standard deviation. Of a large record on disk, it is that of some snapshots."""
        if self.is_on_disk:
            return self.thinned().spread
        result = {}
        for name, values in self.fields.items():
            mean = values.mean()  # snapshot by snapshot, to make no copy of the field
            squares = sum(np.vdot(change, change).real for change in (u - mean for u in values))
            result[name] = float(
                np.nanstd(values) if np.isnan(mean) else np.sqrt(squares / values.size)
            )
        return result

    @cached_property
    def mended(self) -> dict[str, Mended]:
        """Each field with its gaps and outliers interpolated."""
        return {name: mended(u, self.t, self.grid) for name, u in self.fields.items()}

    def mended_as(self, fields: dict[str, Mended], before: "Dataset") -> "Dataset":
        """The data itself, spared the search for outliers if its values are still those of `before`."""
        if all(u is before.fields[name] for name, u in self.fields.items()):
            vars(self)["mended"] = fields
        return self

    @cached_property
    def repaired(self) -> "Repaired":
        """The data with its gaps and outliers interpolated, and with a model of each field's noise.
        Complex data is in parts."""
        if self.is_on_disk:
            return self.loaded().repaired
        if self.is_complex:
            return self.in_parts().repaired
        # Counts of a density go to fits that know nothing of particles, and need any correlation estimated.
        if (
            self.sampling
            and len(self.fields) == 1
            and (self.grid.kinetic or self.sampling.kind != "counts")
        ):
            return self.with_known_noise()
        models = {name: noise_of(u, self.t, self.grid) for name, u in self.mended.items()}
        return self._repaired({name: u.values for name, u in self.mended.items()}, models)

    def with_known_noise(self) -> "Repaired":
        """A histogram with the noise that its sampling gives. No value of it is an outlier."""
        assert self.sampling
        ((name, values),) = self.fields.items()
        if np.isnan(values.sum()):
            values = filled(values, smooth_axes(self.t, self.grid)).values
        return self._repaired({name: values}, {name: self.sampling.noise(len(self.grid.axes))})

    def _repaired(self, values: Mapping[str, Array], models: Mapping[str, Noise]) -> "Repaired":
        kept = self.notes, self.given, self.units, self.bins, self.sampling, self.label
        return Repaired(self.grid, self.t, values, *kept, models=models)

    def without_gaps(self) -> "Dataset":
        """The data itself, or if it has missing values, the repaired data."""
        if not any(np.isnan(u).any() for u in self.fields.values()):
            return self
        return self.repaired.joined()

    @property
    def noise(self) -> dict[str, float]:
        """Each field's estimated noise, as a standard deviation."""
        if self.is_on_disk and self.is_large:
            return self.at(slice(limits.snapshots_in_piece(self.each))).loaded().noise
        parts = 1 + self.is_complex
        return {name: model.level * parts**0.5 for name, model in self.repaired.models.items()}

    @property
    def relative_noise(self) -> float:
        """The noise of the noisiest field, as a fraction of its spread."""
        return max(noise / (self.spread[name] or 1.0) for name, noise in self.noise.items())

    @property
    def noisy(self) -> bool:
        """Whether the noise is large enough to hide detail."""
        return self.relative_noise > _NOISY

    def has_zero_mean(self, name: str) -> bool:
        """Whether the field's average over velocity vanishes, within its noise."""
        return name in self._of_zero_mean

    @cached_property
    def _of_zero_mean(self) -> list[str]:
        return [
            name for name, kinetic in self.kinetic.items() if kinetic and self._mean_vanishes(name)
        ]

    def _mean_vanishes(self, name: str) -> bool:
        assert self.grid.w is not None
        means = (
            self.grid.w @ u.reshape(len(u), -1)
            for u in self.repaired.fields[name][:: 1 + len(self.t) // _SNAPSHOTS_FOR_MEAN]
        )
        mean = np.sqrt(np.mean([np.square(u).mean() for u in means]))
        noise = np.sqrt(self.repaired.models[name].variance) * np.linalg.norm(self.grid.w)
        return bool(mean <= 1.5 * noise + _ZERO_MEAN * self.spread[name])

    def with_noise(self, fraction: float, seed: int = 0) -> "Dataset":
        """A copy with Gaussian noise of this fraction of each field's standard deviation."""
        require(fraction >= 0, f"data.noise={fraction} must be 0 or more.")
        if fraction == 0:
            return self
        require(
            not (self.sampling or self.tally),
            "data.noise does not apply to particles or counts. Their number sets the noise.",
        )
        random, fields = np.random.default_rng(seed), {}
        for index, (name, u) in enumerate((self.points or self).fields.items()):
            level = fraction * self.spread[name]
            fields[name] = (
                u.changed(partial(_noisy_snapshots, level, (seed, index)))
                if isinstance(u, OnDisk)
                else _noisy(u, level, random)
            )
        if self.points:
            return self.with_points(replace(self.points, fields=fields))
        return replace(self, fields=fields)

    def renamed(self, name: str) -> "Dataset":
        """Data with one field."""
        ((old, values),) = self.fields.items()
        points = self.points and replace(self.points, fields={name: self.points.fields[old]})
        units = {name if own == old else own: unit for own, unit in self.units.items()}
        return replace(self, fields={name: values}, points=points, units=units)

    def with_points(self, points: Points) -> "Dataset":
        """Scattered data with other values, pictured on the same grid."""
        fields, given = (
            {name: points.picture(u, self.t, self.grid) for name, u in own.items()}
            for own in (points.fields, points.given)
        )
        return replace(self, fields=fields, given=given, points=points)

    def at(self, snapshots: slice | Indices) -> "Dataset":
        """These snapshots only."""
        kept = np.arange(len(self.t))[snapshots]
        return self._with(
            partial(at_snapshots, snapshots=snapshots),
            t=self.t[snapshots],
            bins=self.bins_at("t", snapshots),
            sampling=self.sampling and self.sampling.at(snapshots),
            tally=self.tally and self.tally.cut(lambda u: u[snapshots]),
            points=self.points
            and self.points.where(np.isin(self.points.cells(self.t, self.grid)[0], kept)),
            mask=self.mask if self.mask is None or len(self.mask) == 1 else self.mask[snapshots],
        )

    def window(self, start: float, end: float, axis: str = "x") -> "Dataset":
        """The points from start to end along an axis, which is then not periodic."""
        axis = self.grid.names[0] if axis == "x" else axis
        points = self.grid.axis(axis).points
        fewest = fewest_points(len(self.grid.axes)) if self.grid.kinetic else FEWEST_SENSORS
        kept = (start <= points) & (points <= end)
        require(kept.sum() >= fewest, f"The window holds {kept.sum()} points, and needs {fewest}.")
        position = self.grid.names.index(axis) - len(self.grid.axes)
        grid = self.grid.with_axis(Axis(axis, points[kept], False))
        cut, sampling = partial(np.compress, kept, axis=position), self.sampling
        require(
            not (sampling and sampling.kind == "particles"),
            "Particles take no data.window. data.domain cuts them as they are read.",
        )
        sampling = sampling and sampling.cut(cut)
        listed = self.points
        if listed:
            along = listed.places[:, position]
            listed = listed.where((start <= along) & (along <= end))
        return self.mapped(
            cut,
            grid=grid,
            bins=self.bins_at(axis, kept),
            sampling=sampling,
            tally=self.tally and self.tally.cut(cut),
            points=listed,
            mask=None if self.mask is None else cut(self.mask),
            domain=(),
        )

    def dims(self, name: str) -> tuple[str, ...]:
        """The names of a field's axes."""
        rows = {**self.given, **self.fields}[name].ndim == 2 + len(self.grid.axes)
        return ("t", *"v" * (rows and not self.grid.in_parts), *self.grid.names)

    def to_xarray(self) -> "xarray.Dataset":
        """The fields, the given ones and the weights `w`, on the axes t, v, x, y and z. Scattered values are listed."""
        import xarray

        if self.points:
            columns = dict(zip(("t", *self.grid.names), self.points.places.T, strict=True))
            columns |= {**self.points.fields, **self.points.given}
            units = {name: {"units": unit} for name, unit in self.units.items()}
            return xarray.Dataset({n: ("point", u, units.get(n)) for n, u in columns.items()})
        arrays = {name: in_memory(u) for name, u in {**self.fields, **self.given}.items()}
        variables: dict[str, Any] = {name: (self.dims(name), u) for name, u in arrays.items()}
        coordinates: dict[str, Any] = {"t": self.t} | {a.name: a.points for a in self.grid.axes}
        if self.grid.kinetic:
            coordinates |= {name: ("v", values) for name, values in self.grid.velocities.items()}
            variables["w"] = "v", self.grid.w
        found = xarray.Dataset(variables, coordinates)
        for name in self.units.keys() & found.variables.keys():
            found[name].attrs["units"] = self.units[name]
        return found

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """What the data set holds, in a few lines."""
        grid, unit = (
            self.grid,
            defaultdict(str, {name: f" {unit}" for name, unit in self.units.items()}),
        )
        fields = ", ".join(
            f"{n}({', '.join(self.dims(n))}){unit[n] and ' in' + unit[n]}" for n in self.fields
        )
        given = ", ".join(f"{name}({', '.join(axes)})" for name, axes in self.given_axes.items())
        fields += ", complex" * self.is_complex + f"; given {given}" * bool(given)
        steps = np.diff(self.t)
        step = f"{steps.min():.4g} to {steps.max():.4g}" if len(steps) else "none"
        if len(steps) and np.ptp(steps) < 1e-4 * self.dt:
            step = f"{self.dt:.6g}"
        lines = [f"Data: {fields}; {len(self.t)} snapshots, step {step}{unit['t']}"] + [
            f"  {axis.name}: {len(axis)} {'even' if axis.uniform else 'uneven'} points from "
            f"{axis.points[0]:.6g} to {axis.points[-1]:.6g}{unit[axis.name]}, {'' if axis.periodic else 'not '}periodic"
            for axis in grid.axes
        ]
        lines[-1] += "" if grid.v is None else f"; v: {len(grid.v)} velocities"
        if self.points:
            lines = [f"Data: {fields}; {len(self.points):,} scattered points"] + [
                f"  {name} from {own.min():.6g} to {own.max():.6g}{unit[name]}"
                for name, own in zip(("t", *grid.names), self.points.places.T, strict=True)
            ]
        return "\n".join(lines + [f"  {note}" for note in self.notes])


class Indirect(NamedTuple):
    """What was measured, where that is not simply the fields. `channels` says what each field of the `data` is.

    `hidden` are the fields that it does not show as they are. `starts` says for a field that its first snapshot is
    `known`, or that it is `isotropic`. Otherwise that is fitted.
    """

    data: "Repaired"
    channels: Mapping[str, Channel]
    hidden: tuple[str, ...] = ()
    starts: Mapping[str, str] = MappingProxyType({})


@dataclass(frozen=True, eq=False, repr=False)
class Repaired(Dataset):
    """A Dataset without gaps or outliers, as a fit uses it. `models` has the noise of each field.

    With `indirect`, that is what is fitted. A hidden field is then a guess, of which only the first snapshot matters.
    """

    models: Mapping[str, Noise] = field(default_factory=dict)
    indirect: Indirect | None = None

    @property
    def measured(self) -> Indirect:
        return self.indirect or Indirect(self, {name: Channel(name) for name in self.fields})

    @property
    def repaired(self) -> "Repaired":
        return self

    @cached_property
    def given_noise(self) -> dict[str, Noise]:
        """That of each given field that changes along all axes. Any other is taken to be exact."""
        everywhere = {"t", *self.grid.names}
        return {
            name: noise_of(Mended(Filled(u), u, np.arange(0)), self.t, self.grid)
            for name, u in self.given.items()
            if everywhere <= set(self.given_axes[name])
        }

    def converted(
        self, convert: Callable[[Mapping[str, Array]], Mapping[str, Array]]
    ) -> "Repaired":
        """The data in other fields: these renamed, or sums over the velocities of a lone one."""
        fields, own = convert(self.fields), {id(u): self.models[n] for n, u in self.fields.items()}
        if all(id(u) in own for u in fields.values()):
            return replace(self, fields=fields, models={n: own[id(u)] for n, u in fields.items()})
        ((name, model),) = self.models.items()
        count = self.fields[name].shape[1]
        units = convert({name: np.eye(count).reshape(count, count, *(1 for _ in self.grid.axes))})
        models = {n: model.mixed(u.reshape(count, -1).T) for n, u in units.items()}
        return replace(self, fields=fields, models=models)
