"""`kinlearn train`. The library is imported only once Hydra has a run to make."""

from collections.abc import Sequence
from pathlib import Path

from kinlearn.cli.launch import Config, launch
from kinlearn.cli.user_config import with_user_config


def _alone(config: Config, folder: Path) -> None:
    from kinlearn.cli.runner import run_alone

    run_alone(config, folder)


def _in_sweep(config: Config, folder: Path) -> None:
    from kinlearn.cli.runner import run_in_sweep

    run_in_sweep(config, folder)


def main(arguments: Sequence[str]) -> None:
    with with_user_config(arguments) as staged:
        sweep = launch("config", _alone, staged, _in_sweep)
    if sweep:
        from kinlearn.cli.report import raise_failures, report

        raise_failures(report(sweep))
