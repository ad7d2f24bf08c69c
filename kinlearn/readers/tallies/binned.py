"""From a score's sums over any bins to means in time, along one axis, and in directions and groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.tally import Score, Tally, field_names
from kinlearn.equations.medium import MOST_GROUPS
from kinlearn.errors import require
from kinlearn.grids.grid import RADIUS, Array, Axis, Grid

_SPACE = ("x", "y", "z", "r", "theta", "phi")
_FULL_RANGES = {"mu": 2.0, "azimuth": 2 * np.pi}
_FEWEST_BINS = 3
# An edge from this size stands for infinity.
_ENDLESS = 1e10
# The flux is uneven along an axis from this χ² for each bin. It leaves through an end that has this share of the peak.
_UNEVEN, _LEAKING = 4.0, 2e-3


class _Sums(NamedTuple):
    """`values` has the sums and their variances along its first axis, and then the axes of `edges`."""

    values: Array
    edges: dict[str, Array]

    def place(self, axis: str) -> int:
        return 1 + list(self.edges).index(axis)

    def count(self, axis: str) -> int:
        return len(self.edges[axis]) - 1 if axis in self.edges else 1

    def taken(self, axis: str, bins: Array) -> "_Sums":
        """These neighbouring bins."""
        edges = self.edges[axis][bins[0] : bins[-1] + 2]
        return _Sums(self.values.take(bins, self.place(axis)), {**self.edges, axis: edges})

    def ascending(self, axis: str) -> "_Sums":
        if self.edges[axis][0] < self.edges[axis][-1]:
            return self
        return _Sums(
            np.flip(self.values, self.place(axis)), {**self.edges, axis: self.edges[axis][::-1]}
        )

    def along(self, *axes: str) -> Array:
        """Summed over all others, and with these axes in this order. One that is lacking has one bin."""
        present = [self.place(axis) for axis in axes if axis in self.edges]
        found = np.einsum(self.values, range(self.values.ndim), [0, *present])
        return np.asarray(found.reshape(2, *map(self.count, axes)))

    def measure(self, axis: str) -> Array:
        """What each bin along it adds as a factor to the volume. An endless one counts for a unit of length."""
        edges = self.edges[axis]
        if axis == "theta":
            return -np.diff(np.cos(edges))
        power = 1 + (axis == "r") * (1 + ("theta" in self.edges))
        return (
            np.diff(edges**power) / power
            if np.abs(edges).max() < _ENDLESS
            else np.ones(len(edges) - 1)
        )


def _finite_bins(edges: Array) -> Array:
    return np.flatnonzero(np.maximum(np.abs(edges[:-1]), np.abs(edges[1:])) < _ENDLESS)


def _lines(edges: Mapping[str, Array]) -> list[str]:
    """The axes that transport could be fitted along."""
    return [a for a in _SPACE[:4] if a in edges and len(_finite_bins(edges[a])) >= _FEWEST_BINS]


def refusal(score: Score) -> str:
    """Why the score cannot be used, as far as its bins show that."""
    edges = score.edges
    partial = [
        axis
        for axis, whole in _FULL_RANGES.items()
        if axis in edges and np.ptp(edges[axis]) < whole * (1 - 1e-4)
    ]
    reasons = {
        "it scores no flux and no density": not score.quantity,
        f"it has fewer than {_FEWEST_BINS} bins in time": len(
            _finite_bins(edges.get("t", np.zeros(1)))
        )
        < _FEWEST_BINS,
        f"it has no mesh with at least {_FEWEST_BINS} bins along x, y, z or the radius": not _lines(
            edges
        ),
        "its bins leave out some directions": bool(partial),
    }
    return score.refusal or next((reason for reason, holds in reasons.items() if holds), "")


def _is_even(sums: _Sums, axis: str) -> bool:
    """One history scores in many times, so their standard deviations are added."""
    values, variances = sums.along("t", axis)
    shares = sums.measure(axis) / sums.measure(axis).sum()
    gaps = values.sum(axis=0) - shares * values.sum()
    expected = shares * np.square(np.sqrt(variances).sum(axis=0)).sum()
    return bool(np.mean(gaps**2 / (expected + 1e-18 * values.sum() ** 2)) < _UNEVEN)


def _is_contained(sums: _Sums, axis: str) -> bool:
    """Whether the bins hold all of the flux along it."""
    edges = sums.edges[axis]
    if axis in ("theta", "phi"):
        return bool(np.isclose(np.ptp(edges), np.pi * (1 + (axis == "phi")), 1e-4))
    profile = sums.along(axis)[0] / sums.measure(axis)
    ends = profile[[-1] if axis == "r" and not edges[0] else [0, -1]]
    return bool(np.abs(edges).min() >= _ENDLESS or ends.max() < _LEAKING * profile.max())


def _axis(sums: _Sums) -> str:
    """The one to fit along. A sum over any other has to obey the same equation, so nothing may flow out along it."""
    several = [axis for axis in _SPACE if sums.count(axis) > 1]
    uneven = [axis for axis in several if not _is_even(sums, axis)] if several[1:] else several
    leaking = [axis for axis in uneven if not _is_contained(sums, axis)]
    lines = [axis for axis in _lines(sums.edges) if set(leaking) <= {axis}]
    require(
        lines,
        f"The flux varies along {' and '.join(leaking)}, and reaches the ends of the mesh there. kinlearn fits transport "
        "along one axis. Tally a problem that is uniform along the others, or widen the mesh to hold all of the flux.",
    )
    return max(lines, key=lambda axis: (axis in uneven, sums.count(axis)))


def _from_fastest(values: Array, numbered: bool) -> Array:
    """Of shape (2, groups, t, directions, x), without any empty group. Numbers do not tell which group is fast, but
    particles slow down, so that one comes first in time."""
    values = values[:, values[0].any(axis=(1, 2, 3))]
    by_time = values[0].sum(axis=(2, 3))
    mean_times = by_time @ np.arange(by_time.shape[1]) / by_time.sum(axis=1)
    return values[:, np.argsort(mean_times)] if numbered else values[:, ::-1]


def as_dataset(
    fields: Mapping[str, Array],
    tally: Tally,
    t: Array,
    x: Array,
    mu: Array | None,
    units: Mapping[str, str],
) -> Dataset:
    """From means, and the edges of their bins."""
    name = "x" if tally.geometry == "slab" else RADIUS
    grid = Grid((Axis(name, (x[:-1] + x[1:]) / 2, False),))
    if mu is not None:
        grid = replace(grid, velocities={"v": (mu[:-1] + mu[1:]) / 2}, w=np.diff(mu) / 2)
    bins = {"t": np.diff(t), name: np.diff(x)}
    return Dataset(grid, (t[:-1] + t[1:]) / 2, fields, units=units, bins=bins, tally=tally)


def _checked(score: Score) -> _Sums:
    values = np.array(score.read(), dtype=float)
    require(
        values.size == 2 * score.size,
        f"{score.key} has {values.size // 2} values for {score.size} bins.",
    )
    require(np.isfinite(values).all(), f"{score.key} has values that are not finite.")
    require(values[0].max() > 0, f"{score.key} is 0 in every bin.")
    sums = _Sums(values.reshape(2, *score.shape), dict(score.edges))
    for axis in score.edges:
        sums = sums.ascending(axis)
        require(
            (np.diff(sums.edges[axis]) > 0).all(),
            f"The edges of {score.key} along {axis} are not in order.",
        )
    return sums


def dataset_of(score: Score) -> Dataset:
    sums = _checked(score)
    axis = _axis(sums)
    for own in "t", axis:
        sums = sums.taken(own, _finite_bins(sums.edges[own]))
    geometry = "slab" if axis != "r" else "sphere" if "theta" in sums.edges else "cylinder"
    directed = axis == "z" and sums.count("mu") > 1
    kept = "group" if "group" in sums.edges else "energy", "t", "mu" if directed else "", axis
    values = _from_fastest(sums.along(*kept), "group" in sums.edges)
    groups = values.shape[1]
    require(groups, f"{score.key} is 0 in every bin of finite size.")
    require(
        groups <= MOST_GROUPS,
        f"{score.key} has {groups} energy groups. At most {MOST_GROUPS} are fitted, so tally fewer.",
    )
    across = np.prod(
        [sums.measure(own).sum() for own in _SPACE if own in sums.edges and own != axis]
    )
    shares = np.diff(sums.edges["mu"]) / 2 if directed else np.ones(1)
    sizes = across * np.einsum("t,v,x->tvx", np.diff(sums.edges["t"]), shares, sums.measure(axis))
    summed = [own for own in sums.edges if own not in kept and sums.count(own) > 1]
    # A history crosses several of the bins that were summed, so the sum of their variances is too small.
    means, variances = values[0] / sizes, values[1] / sizes**2 * (not (summed and score.histories))
    names, rows = field_names(groups, directed), slice(None) if directed else 0
    fields, variance = (
        dict(zip(names, own[:, :, rows], strict=True)) for own in (means, variances)
    )
    flux = score.quantity == "flux"
    tally = Tally(variance, geometry, flux, score.histories, score.at_collisions)
    units = {"t": "s", "x" if geometry == "slab" else RADIUS: "cm"} | dict.fromkeys(
        names, "cm^-2 s^-1" if flux else "cm^-3"
    )
    notes = [
        f"Read the tally {score.key}, as the mean {'flux (speed times density)' if flux else 'density'} in each bin.",
        *[f"Its axis {axis} is called x."] * (axis in "yz"),
        *[f"The mesh is that of a {geometry}."] * (geometry != "slab"),
        *[f"The bins along {' and '.join(summed)} were summed."] * bool(summed),
        *["The groups are numbered from the fastest."] * (groups > 1),
        *["Groups without any score were left out."] * (groups < sums.count(kept[0])),
    ]
    data = as_dataset(
        fields,
        tally,
        sums.edges["t"],
        sums.edges[axis],
        sums.edges["mu"] if directed else None,
        units,
    )
    return replace(data, notes=tuple(notes))
