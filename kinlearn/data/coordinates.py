"""Coordinates as they were meant, from coordinates as they were stored."""

from collections.abc import Mapping

import numpy as np

from kinlearn.errors import require
from kinlearn.grids.grid import Array, Indices, evenly_spaced, gauss_velocities

# Rounding is not taken to move a point by more than this fraction of the spacing.
_MOST_ROUNDING = 0.05
_MOST_VELOCITIES = 512


def _rounding(points: Array) -> float:
    """How far storage may have moved a point: by single precision, or by printing few digits."""
    largest = float(np.abs(points).max())
    digits = next(
        (n for n in range(1, 13) if all(float(f"{p:.{n}g}") == p for p in points[:2000])), 13
    )
    single = np.array_equal(points, points.astype(np.float32)) or digits <= 9
    return max(10.0 ** (np.floor(np.log10(largest)) + 1 - digits), 2.4e-7 * largest * single)


def ascending(name: str, stored: Array) -> tuple[Array, Indices]:
    """The points in order, made even if only rounding says otherwise, and the order that sorts them."""
    order = np.argsort(stored, kind="stable")
    points = stored[order].astype(float)
    for index in np.flatnonzero(np.diff(points) == 0)[:1]:
        require(
            False,
            f"{name} has the value {points[index]:g} twice, at index {order[index]} and {order[index + 1]}.",
        )
    if len(points) > 2 and not evenly_spaced(points):
        steps = np.arange(len(points)) - (len(points) - 1) / 2
        spacing = steps @ (points - points.mean()) / (steps @ steps)
        line = points.mean() + spacing * steps
        if np.abs(points - line).max() <= min(_rounding(points), _MOST_ROUNDING * spacing):
            points = line
    return points, order


def _checked_weights(name: str, weights: Array, count: int) -> tuple[Array, list[str]]:
    require(
        len(weights) == count, f"There are {len(weights)} weights for {count} velocities in {name}."
    )
    total = float(weights.sum())
    require(weights.min() >= 0 < total, "The velocity weights must be positive.")
    usual = np.abs(total - np.array([1, 2, 2 * np.pi, 4 * np.pi])).min() < 0.01
    return weights.astype(float), [] if usual else [
        f"The weights sum to {total:.4g}; scaled to sum to 1."
    ]


def directions(components: Mapping[str, Array], weights: Array | None) -> tuple[Array, list[str]]:
    """Weights that sum to 1 for velocities with several components, and what was decided."""
    names, (count, *others) = ", ".join(components), map(len, components.values())
    require(all(other == count for other in others), f"{names} must be equally long lists.")
    require(
        2 <= count <= _MOST_VELOCITIES,
        f"There are {count} velocities. Allowed: 2 to {_MOST_VELOCITIES}.",
    )
    if weights is None:
        return np.full(count, 1 / count), [
            "No weights given; took them to be equal. Store w if that is wrong."
        ]
    w, notes = _checked_weights(names, weights, count)
    return w / w.sum(), notes


def velocities(
    name: str, stored: Array, weights: Array | None
) -> tuple[Array, Array, Indices, list[str]]:
    """Ascending nodes, weights that sum to 1, the order that sorts them, and what was decided."""
    v, order = ascending(name, stored)
    require(
        2 <= len(v) <= _MOST_VELOCITIES,
        f"{name} has {len(v)} velocities. Allowed: 2 to {_MOST_VELOCITIES}.",
    )
    nodes, gauss = gauss_velocities(len(v))
    precision = min(max(_rounding(v), 1e-12), 2e-3)
    middle = (v[0] + v[-1]) / 2 * (abs(v[0] + v[-1]) > 2 * precision)
    speed = 1.0 if abs(v[-1] - middle - nodes[-1]) <= precision else (v[-1] - middle) / nodes[-1]
    nodes, usual = middle + speed * nodes, speed == 1 and not middle
    is_gauss = np.abs(v - nodes).max() <= precision * max(speed, 1) and (usual or len(v) > 3)
    if weights is not None:
        w, notes = _checked_weights(name, weights, len(v))
        w, total = w[order], w.sum()
        if is_gauss and np.abs(w / total - gauss).max() <= min(2 * _rounding(w), 2e-3) / total:
            v, w = nodes, gauss
        return v, w / w.sum(), order, notes
    if is_gauss:
        return (
            nodes,
            gauss,
            order,
            ["No weights given; the velocities are Gauss nodes, so theirs are used."],
        )
    # Velocities that nearly fill [-1, 1] are cosines. Any others have their own range.
    cosines = np.abs(v).max() <= 1 and 1 - min(-v[0], v[-1]) <= 2 * np.diff(v).max()
    low, high = (-1.0, 1.0) if cosines else (v[0], v[-1])
    w, rule = np.diff([low, *(v[1:] + v[:-1]) / 2, high]), "the width of each velocity's cell"
    if not evenly_spaced(v):
        basis = np.polynomial.legendre.legvander((2 * v - low - high) / (high - low), len(v) - 1)
        exact = np.linalg.lstsq(basis.T, np.eye(len(v))[0])[0]
        if exact.min() > 0:
            w, rule = exact, "the rule that is exact for polynomials"
    note = f"No weights given; derived them as {rule} on [{low:g}, {high:g}]. Store w if that is wrong."
    return v, w / w.sum(), order, [note]
