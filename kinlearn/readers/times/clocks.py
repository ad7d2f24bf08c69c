"""Where a clock jumps and time does not: at midnight, and at the change to summer time."""

from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Indices
from kinlearn.readers.times.evenness import is_more_even
from kinlearn.readers.times.stamps import DAY

# One zone for each usual rule of summer time.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)


def past_midnight(clock: Array, points: Indices | None) -> Array:
    """Times of day in the order of a file's rows, with a day more after each midnight. Rows of the same one of the
    `points` follow each other in time."""
    if clock.max() > DAY or clock.min() < 0:
        return clock
    groups = pd.Series(clock).groupby(np.zeros(len(clock)) if points is None else points)
    if (groups.diff().dropna() >= 0).all():
        return clock
    unwrapped = groups.transform(lambda own: np.unwrap([clock[0], *own], period=DAY)[1:])
    steps = unwrapped.groupby(groups.ngroup()).diff().dropna()
    in_order = (steps >= 0).all() or (steps <= 0).all()
    return np.asarray(unwrapped) if in_order or np.ptp(unwrapped) < np.ptp(clock) else clock


def around_the_clock(clock: Array) -> Array:
    """Times of day in no order. The record starts after the longest pause."""
    ordered = np.unique(clock)
    pauses = np.diff(ordered, prepend=ordered[-1] - DAY)
    start = ordered[np.argmax(pauses > 0.9 * pauses.max())]
    return np.asarray(clock + DAY * (clock < start))


def _offsets(local: Array, zone: str) -> Array:
    """The hour that comes twice is told apart by the order of the rows."""
    starts = np.flatnonzero(np.diff(local, prepend=np.nan))
    lengths = np.diff(starts, append=len(local))
    usual = int(np.median(lengths))
    starts = np.union1d(starts, (starts + usual)[lengths == 2 * usual])  # an hourly record
    naive = pd.to_datetime(local[starts], unit="s")
    offsets = naive - naive.tz_localize(zone, ambiguous="infer").tz_convert(None)
    return np.repeat(offsets.total_seconds().to_numpy(), np.diff(starts, append=len(local)))


def zone_offsets(
    name: str, local: Array, stated: str | None
) -> tuple[Array | None, tuple[str, ...]]:
    """The seconds by which these local times are ahead of Greenwich, and a note. With no zone `stated`, they count only
    if the clock jumps by an hour just where summer time begins or ends."""
    if stated:
        require(
            stated in available_timezones(),
            f"data.timezone={stated} is unknown. Give a name such as UTC or Europe/Berlin.",
        )
        try:
            return _offsets(local, stated), ()
        except Exception as error:  # its class depends on the version of pandas
            raise InputError(
                f"{name} does not follow the clocks of {stated}: {str(error).split('. ')[0]}. "
                "For a clock without summer time, set data.timezone=UTC."
            ) from None
    for zone in _RULES:
        try:
            offsets = _offsets(local, zone)
        except Exception:
            continue
        repeats = len(np.unique(local - offsets)) > len(np.unique(local))
        if np.ptp(offsets) and (repeats or is_more_even(local - offsets, local)):
            return offsets, (
                f"{name} jumps by an hour where summer time changes in {zone}, and that hour was not counted. "
                "If the clock has no summer time, set data.timezone=UTC.",
            )
    return None, ()
