"""Particles in the HDF5 files of the openPMD standard, as WarpX, PIConGPU and others write them.

A file has a group for each iteration, with its `time`, its particles by species, and its meshes. A **record** is a
quantity, and has a component for each axis or none. A component is an array, or a group with one `value` for all. Times
`unitSI`, it is in SI units.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import c, k

from kinlearn.data.names import listed
from kinlearn.data.particles.lists import Box, Particles
from kinlearn.data.variables import Contents, ReadOptions, Variable, reading
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.formats.hdf5 import opened
from kinlearn.readers.formats.source import Source
from kinlearn.settings.limits import max_values

_FORCES = {"E": "V/m", "B": "T"}
# From this share of the speed of light, a force no longer gives the acceleration by Newton's law to within 1 %.
_RELATIVISTIC = 0.08


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _shape(component: Any) -> tuple[int, ...]:
    return (
        tuple(map(int, np.atleast_1d(component.attrs["shape"])))
        if "value" in component.attrs
        else component.shape
    )


def _values(component: Any, part: Any = ...) -> Array:
    """In SI units."""
    if "value" in component.attrs:
        values = np.broadcast_to(component.attrs["value"], _shape(component))[part]
    else:
        values = component[part]
    return np.asarray(values, float) * float(component.attrs.get("unitSI", 1))


def _members(file: Any, iteration: str, kind: str) -> Any:
    """The species or the meshes of an iteration."""
    path = _text(file.attrs.get(f"{kind}Path", kind)).strip("/")
    return file["data"][iteration].get(path, {})


def _count(species: Any) -> int:
    return _shape(next(iter(species["position"].values())))[0] if "position" in species else 0


def _for_one(record: Any, component: Any, part: slice, weights: Array) -> Array:
    """A record that is `macroWeighted` is for all the particles that a computed one stands for."""
    power = record.attrs.get("weightingPower", 0) * record.attrs.get("macroWeighted", 0)
    return _values(component, part) / weights ** float(power)


def _columns(species: Any, part: slice) -> dict[str, Array]:
    found = {a: _values(own, part) for a, own in species["position"].items() if a in SPACE_AXES}
    for axis, own in species.get("positionOffset", {}).items():
        found[axis] = found[axis] + _values(own, part)
    weights = np.ones(1)
    if "weighting" in species:
        found["w"] = weights = _values(species["weighting"], part)
    if "id" in species and "value" not in species["id"].attrs:
        found["id"] = species["id"][part]
    if "momentum" in species:
        require(
            "mass" in species,
            "The species has momenta and no mass, so its velocities are not known.",
        )
        record, mass = (
            species["momentum"],
            _for_one(species["mass"], species["mass"], part, weights),
        )
        momenta = {axis: _for_one(record, own, part, weights) for axis, own in record.items()}
        energies = np.sqrt(mass**2 + sum(np.square(p / c) for p in momenta.values()))
        found |= {f"v{axis}": p / energies for axis, p in momenta.items() if axis in found}
    return found


@dataclass
class _Mesh:
    """A record on a Cartesian grid."""

    record: Any

    def __post_init__(self) -> None:
        attributes = self.record.attrs
        order = -1 if _text(attributes.get("dataOrder", "C")) == "F" else 1
        unit = np.asarray(attributes.get("gridUnitSI", 1.0), float)
        self.axes = list(map(_text, np.atleast_1d(attributes["axisLabels"])))[::order]
        self.spacing = (np.atleast_1d(attributes["gridSpacing"]) * unit)[::order]
        self.offset = (np.atleast_1d(attributes["gridGlobalOffset"]) * unit)[::order]
        self._order = order
        scalar = "unitSI" in attributes
        self.components = {"": self.record} if scalar else dict(self.record.items())

    @property
    def shape(self) -> tuple[int, ...]:
        return _shape(next(iter(self.components.values())))

    def at(self, name: str, columns: dict[str, Array], limit: int) -> dict[str, Array]:
        """Each component where the particles are, by linear interpolation. A scalar comes with its slopes."""
        from scipy.ndimage import map_coordinates

        require(
            np.prod(self.shape) <= limit,
            f"The mesh {name} has shape {self.shape}, over the size limit of {limit:,}. Leave it out with data.given=[].",
        )
        found: dict[str, Array] = {}
        for label, component in self.components.items():
            within = np.atleast_1d(component.attrs.get("position", 0.0))[:: self._order]
            x = np.array([columns[axis] for axis in self.axes]).T
            places = ((x - self.offset) / self.spacing - within).T
            fields = {f"{name}{label}": (values := _values(component))}
            for index, axis in enumerate(self.axes if not label else ()):
                fields[f"{name}_{axis}"] = np.gradient(values, self.spacing[index], axis=index)
            found |= {
                n: map_coordinates(u, places, order=1, mode="nearest") for n, u in fields.items()
            }
        return found


def _cartesian(meshes: Any) -> dict[str, _Mesh]:
    flat = (
        name for name, own in meshes.items() if _text(own.attrs.get("geometry", "")) == "cartesian"
    )
    return {name: _Mesh(meshes[name]) for name in flat}


def _chosen(names: list[str], wanted: str | None) -> str:
    require(
        wanted in (None, *names),
        f"data.species={wanted} is not in the file. It has {listed(names)}.",
    )
    keys = " or ".join(f"data.species={name}" for name in names[:6])
    require(wanted or not names[1:], f"The file has several species. Choose with {keys}.")
    return wanted or names[0]


def _box(meshes: dict[str, _Mesh], columns: dict[str, Array]) -> Box | None:
    """The extent of a mesh, if the particles are within it. The file's boundary attributes are not to be relied on."""
    if not (mesh := next(iter(meshes.values()), None)):
        return None
    ends = {
        a: (low, low + size)
        for a, low, size in zip(mesh.axes, mesh.offset, mesh.spacing * mesh.shape, strict=True)
    }
    axes = [axis for axis in SPACE_AXES if axis in columns]
    for axis in axes:
        low, high = ends.setdefault(axis, (columns[axis][0],) * 2)
        if not low <= columns[axis].min() <= columns[axis].max() <= high:
            return None
    return Box(tuple(float(f"{end:.12g}") for axis in axes for end in ends[axis]))


def _notes(columns: dict[str, Array], meshes: Any, given: list[str]) -> Iterator[str]:
    if left := [name for name in meshes if name not in given]:
        yield f"Left out the meshes {listed(left)}. data.given names those that act on the particles."
    speeds = np.sqrt(sum(np.square(columns.get(f"v{axis}", 0)) for axis in SPACE_AXES))
    if np.sqrt(np.mean(np.square(speeds))) > _RELATIVISTIC * c:
        yield "Some particles are relativistic, so their acceleration is less than the force over their mass."


def _particles(source: Source, file: Any, species: str, options: ReadOptions) -> Particles:
    data, limit = file["data"], max_values(options.max_values)
    counts = {name: _count(_members(file, name, "particles").get(species, {})) for name in data}
    times = {
        name: float(data[name].attrs["time"]) * float(data[name].attrs.get("timeUnitSI", 1))
        for name, count in counts.items()
        if count
    }
    iterations = sorted(times, key=times.__getitem__)
    if not iterations:
        return Particles(np.zeros(0), (), [], lambda snapshot, part: {}, code="openPMD")
    meshes = _cartesian(_members(file, iterations[0], "meshes"))
    given = (
        [name for name in _FORCES if name in meshes]
        if options.given is None
        else list(options.given)
    )
    for name in given:
        require(
            name in meshes,
            f"The file has no Cartesian mesh {name}. It has {listed(meshes) or 'none'}.",
        )

    def read(snapshot: int, part: slice) -> dict[str, Array]:
        with reading(), opened(source) as file:
            found = _columns(_members(file, iterations[snapshot], "particles")[species], part)
            for name in given:
                mesh = _Mesh(_members(file, iterations[snapshot], "meshes")[name])
                found |= mesh.at(name, found, limit)
        return found

    first = _members(file, iterations[0], "particles")[species]
    columns = _columns(first, slice(0, counts[iterations[0]], 1 + counts[iterations[0]] // 4096))
    masses = (
        _for_one(first["mass"], first["mass"], slice(1), columns.get("w", np.ones(1))[:1])
        if "mass" in first
        else np.zeros(1)
    )
    components = {
        name + label: _FORCES.get(name) for name in given for label in meshes[name].components
    }
    units = {"t": "s"} | {
        role: "m" + "/s" * (len(role) > 1) for role in columns if role not in ("id", "w")
    }
    return Particles(
        np.array([times[name] for name in iterations]),
        tuple(columns),
        [counts[name] for name in iterations],
        read,
        tuple(_notes(columns, _members(file, iterations[0], "meshes"), given)),
        units | {name: unit for name, unit in components.items() if unit},
        tuple(components),
        _box(meshes, columns),
        heat=float(masses[0] / k) or None,
        code="openPMD",
    )


def particles_of_openpmd(source: Source, options: ReadOptions) -> Contents | None:
    """None for an HDF5 file of another kind, and for one with meshes alone."""
    with opened(source) as file:
        if "openPMD" not in file.attrs or "particlesPath" not in file.attrs:
            return None
        species = {
            name: f"{_count(own):,} particles with {', '.join(own)}"
            for iteration in file.get("data", {})
            for name, own in _members(file, iteration, "particles").items()
        }
        if not species:
            return None
        variables = {name: Variable(text) for name, text in species.items()}
        try:
            require(not options.dt, "An openPMD file has its own times, so it takes no data.dt.")
            chosen = _chosen(list(species), options.species)
            return Contents(
                variables, particles=_particles(source, file, chosen, options), code=True
            )
        except InputError as error:
            return Contents(variables, refusal=str(error), code=True)
