"""Plain numbers that may be dates. They keep their unit, so the user is told what that would be."""

import numpy as np

from kinlearn.grids.grid import Array

# For each way to count, its unit and its numbers for about the years 1990 and 2050.
_SERIALS = {
    "a spreadsheet's dates": ("day", 32_874, 54_789),
    "MATLAB's dates": ("day", 726_834, 748_749),
    "Julian dates": ("day", 2_447_892, 2_469_807),
    "Unix times in milliseconds": ("millisecond", 6.3e11, 2.5e12),
    "Unix times in nanoseconds": ("nanosecond", 6.3e17, 2.5e18),
}


def serial_notes(name: str, times: Array) -> list[str]:
    first, last = np.fmin.reduce(times), np.fmax.reduce(times)
    return [
        f"{name} may hold {what}. It was left as it is, so rates would be per {unit}."
        for what, (unit, low, high) in _SERIALS.items()
        if low <= first < last <= min(high, 1.1 * first)
    ]
