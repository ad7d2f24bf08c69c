"""`kinlearn train`. The library is imported only once Hydra has a run to make."""

from collections.abc import Sequence
from pathlib import Path

from kinlearn.cli.launch import Config, launch, wants_score
from kinlearn.cli.process import importing
from kinlearn.cli.user_config import user_arguments


def _alone(config: Config, folder: Path) -> None:
    with importing():
        from kinlearn.cli.source import read_if_small

        loaded = read_if_small(config)
        from kinlearn.cli.runner import run_alone

    run_alone(config, folder, loaded)


def _in_sweep(config: Config, folder: Path) -> float | None:
    with importing():
        from kinlearn.cli.runner import run_in_sweep

    return run_in_sweep(config, folder, wants_score())


def _expect(config: Config, folder: Path) -> bool:
    from kinlearn.cli.unfinished import expect

    return expect(config, folder)


def _conclude(folder: Path) -> None:
    from kinlearn.cli.report import raise_failures, report

    raise_failures(report(folder))


def main(arguments: Sequence[str]) -> None:
    flags, rest = user_arguments(arguments)
    launch("config", _alone, [*flags, *rest], _in_sweep, _expect, _conclude)
