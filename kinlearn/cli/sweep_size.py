"""How many runs a grid sweep has, found without listing them."""

from collections.abc import Sequence
from math import ceil, prod

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, RangeSweep

from kinlearn.errors import require

MAX_RUNS = 10_000
# Hydra composes about ten configs in a second, and does so for each run before it starts the first.
_SLOW_TO_PREPARE = 100


def _count(override: Override) -> int:
    values = override.value()
    if isinstance(values, RangeSweep):
        assert values.start is not None and values.stop is not None
        require(values.step, f"The range of {override.key_or_group} has a step of 0.")
        return max(ceil((values.stop - values.start) / values.step), 0)
    return len(list(override.sweep_iterator())) if override.is_discrete_sweep() else 1


def check_size(parser: OverridesParser, overrides: Sequence[str]) -> None:
    """Refuse a sweep that is past the limit, and announce one that takes a while to start."""
    last = {one.key_or_group: one for one in parser.parse_overrides(list(overrides))}
    runs = prod(map(_count, last.values()))
    require(runs, "The sweep has no runs, since one of its ranges is empty.")
    require(runs <= MAX_RUNS, f"The sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}.")
    if runs >= _SLOW_TO_PREPARE:
        print(f"Preparing {runs:,} runs.", flush=True)
