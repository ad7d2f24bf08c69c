"""How a long task reports its progress."""

from collections.abc import Callable

# Called with the stage, the steps done in it and the steps planned.
Progress = Callable[[str, int, int], None]
