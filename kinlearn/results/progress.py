"""A progress bar for a fit that takes long, on a terminal only."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from kinlearn.settings.progress import Progress

_SECONDS_BEFORE_SHOWN = 1.0


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    import rich.console
    import rich.progress

    columns = (
        rich.progress.TextColumn("{task.description}"),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
    )
    bar = rich.progress.Progress(
        *columns, console=rich.console.Console(stderr=True), transient=True
    )
    task, start = bar.add_task("preparing", total=None), monotonic()

    def show(stage: str, done: int, planned: int) -> None:
        seconds = monotonic() - start
        bar.update(
            task, description=f"{seconds:.0f} s: {stage}", completed=done, total=planned or done + 1
        )
        if seconds > _SECONDS_BEFORE_SHOWN:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
