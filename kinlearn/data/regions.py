"""Holes in a grid, and the boxes that fit between them."""

from itertools import product

import numpy as np

from kinlearn.grids.grid import Array

# A hole is at least this many points wide. A dead point or a dead line is none.
_NARROWEST = 3
_MOST_BOXES = 12


def regions(empty: Array) -> Array:
    """Those of the empty points that form holes. Where most of the others are empty too, the points are only sparse."""
    if not empty.any():
        return empty
    from scipy.ndimage import binary_dilation, binary_erosion

    block = np.ones((_NARROWEST,) * empty.ndim, dtype=bool)
    cores = binary_erosion(empty, block, border_value=1)
    holes = binary_dilation(cores, block, iterations=2) & empty
    return np.asarray(holes & ((empty & ~holes).sum() < (~empty).sum()))


def _largest_box(free: Array) -> tuple[slice, ...]:
    """From the largest cube that fits, each face is pushed out as far as it goes."""
    from scipy.ndimage import distance_transform_cdt

    depths = distance_transform_cdt(np.pad(free, 1), "chessboard")[(slice(1, -1),) * free.ndim]
    centre, reach = np.unravel_index(depths.argmax(), free.shape), int(depths.max())
    box = [[int(c) - reach + 1, int(c) + reach] for c in centre]
    for axis, end in product(range(free.ndim), (0, 1)):
        while 0 <= (layer := box[axis][end] - (not end)) < free.shape[axis]:
            if not free[
                tuple(layer if i == axis else slice(*own) for i, own in enumerate(box))
            ].all():
                break
            box[axis][end] += 1 if end else -1
    return tuple(slice(*own) for own in box)


def boxes(holes: Array, narrowest: int) -> list[tuple[slice, ...]]:
    """Boxes that touch no hole and no other box, the largest first."""
    free, found = ~holes, list[tuple[slice, ...]]()
    while free.any() and len(found) < _MOST_BOXES:
        box = _largest_box(free)
        if min(own.stop - own.start for own in box) < narrowest:
            break
        found.append(box)
        free[box] = False
    return found
