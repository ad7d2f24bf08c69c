"""The cells in space and the steps in time on which transport is solved. They follow the bins that are asked for, and have
an edge wherever the medium or a source jumps. So the solution is a smooth function of where those jumps are."""

from math import ceil
from typing import NamedTuple

import numpy as np

from kinlearn.data.observation.bins import Bins
from kinlearn.equations.arrangement import PLACE, Arrangement
from kinlearn.equations.medium import Medium
from kinlearn.grids.elements import Elements, Spans, distinct, subdivided
from kinlearn.grids.grid import Array

# The fewest and the most cells, and steps, over the bins.
_CELLS, _STEPS = (30, 80), (24, 60)
# Beyond the bins that have particles, each cell is this much wider than the last, out to this many times the length of
# all bins.
_GROWTH, _REACH = 1.8, 5
# Towards a wall and towards the start, each further cell is this much narrower.
_GRADING = 4.0
# A value at the very start needs a step of its own, which is this share of the record.
_INSTANT = 1e-9


class Resolution(NamedTuple):
    """The number of directions; the degree of the polynomials in space and in time; and how many cells
    are `graded` towards a wall and the start."""

    directions: int
    degree: int
    time_degree: int
    graded: int = 0


def _about(edges: Array, fewest: int, most: int) -> Array:
    stride = ceil((len(edges) - 1) / most)
    kept = np.append(edges[:-1:stride], edges[-1])
    return subdivided(kept, ceil(fewest / (len(kept) - 1)))


def _beyond(width: float, length: float) -> Array:
    """The distances of further edges from the last."""
    count = ceil(np.log1p(_REACH * length / width * (_GROWTH - 1)) / np.log(_GROWTH))
    return width * np.cumsum(_GROWTH ** np.arange(count))


def cells(medium: Medium, setup: Arrangement, bins: Bins, resolution: Resolution) -> Elements:
    own = _about(Spans(*(ends[bins.occupied] for ends in bins.x)).edges, *_CELLS)
    widths, length = np.diff(own)[[0, -1]], float(np.ptp(bins.x.edges))
    edges = np.concatenate(
        [own[0] - _beyond(widths[0], length)[::-1], own, own[-1] + _beyond(widths[1], length)]
    )
    start = edges[0] if setup.left.kind == "open" else setup.left.position
    end = edges[-1] if setup.right.kind == "open" else setup.right.position
    start = max(start, 0.0) if setup.power else start
    shares = _GRADING ** -np.arange(1, resolution.graded + 1)
    further = [
        medium.interfaces,
        setup.jumps(*PLACE),
        start + widths[0] * shares[: len(shares) * (setup.left.kind == "vacuum")],
        end - widths[1] * shares[: len(shares) * (setup.right.kind == "vacuum")],
        [start, end],
    ]
    edges = np.concatenate([edges, *further])
    return Elements(distinct(edges.clip(start, end)), resolution.degree, setup.power)


def _in_octaves(edges: Array) -> Array:
    """Steps of about the same lengths, in powers of two of the first. Each new length costs a factorisation."""
    widths = np.diff(edges)
    if np.ptp(widths) < 1e-6 * widths[0]:
        return edges
    found = [edges[0]]
    while found[-1] < edges[-1]:
        width = widths[np.searchsorted(edges[1:-1], found[-1], "right")]
        found.append(found[-1] + widths[0] * 2 ** np.round(np.log2(width / widths[0])))
    return np.array(found)


def steps(setup: Arrangement, bins: Spans, resolution: Resolution) -> Elements:
    origin, end = setup.origin, bins.upper[-1]
    own = _about(distinct(np.append(bins.edges.clip(origin), origin)), *_STEPS)
    lead = min(ceil((own[1] - origin) / (own[2] - own[1]) - 1e-6), _STEPS[0])
    own = _in_octaves(np.append(subdivided(own[:2], max(lead, 1)), own[2:]))
    further = [
        setup.jumps("t"),
        origin + (own[1] - origin) * _GRADING ** -np.arange(1, resolution.graded + 1),
        [origin + _INSTANT * (end - origin)] * (not bins.widths.any()),
    ]
    return Elements(
        distinct(np.concatenate([own, *further]).clip(origin, end)), resolution.time_degree
    )
