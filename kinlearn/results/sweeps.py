"""Many runs as rows: one for each setting and data set, with the seeds together."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kinlearn.data.fingerprint import fingerprint
from kinlearn.errors import InputError
from kinlearn.results.idle_keys import flat
from kinlearn.results.run import Failure, Run
from kinlearn.results.stored_config import migrated
from kinlearn.settings import formula

_NOT_SETTINGS = ("seed", "overwrite", "output", "page", "experiment", "data.cache")
# What stands for the path of data that was fitted from Python.
NO_PATH = "???"

Outcome = Run | Failure


@dataclass(frozen=True)
class Row:
    """`label` has the value of each of the sweep's keys, as text."""

    label: Mapping[str, str]
    runs: Sequence[Run]
    failures: Sequence[Failure]


def _paths(config: Mapping[str, Any]) -> list[str]:
    paths = flat(config).get("data.path") or []
    return [str(path) for path in (paths if isinstance(paths, list) else [paths])]


def _common_folder(outcomes: Iterable[Outcome]) -> str:
    """The folder that holds all the data files, with its closing separator."""
    paths = [Path(path) for outcome in outcomes for path in _paths(outcome.config)]
    parents = [path.parent for path in paths if path.is_absolute()]
    with suppress(ValueError):  # there are none, or they are on several drives
        return os.path.commonpath(parents).rstrip(os.sep) + os.sep
    return ""


def _settings(config: Mapping[str, Any], folder: str) -> dict[str, str]:
    """Every setting as text, with paths that start from the folder. ε means nothing to a run on a file."""
    values = {
        key.removesuffix(".name"): value
        for key, value in flat(migrated(config) if config else {}).items()
        if key not in _NOT_SETTINGS and not key.startswith("experiment.")
    }
    if paths := _paths(config):
        values["data.path"] = ", ".join(path.removeprefix(folder) for path in paths)
        values.pop("eps", None)
    with suppress(InputError, KeyError):
        values["eps"] = formula.fraction(formula.number("eps", values["eps"]))
    return {key: "null" if value is None else str(value) for key, value in values.items()}


def _telling_keys(settings: Sequence[Mapping[str, str]]) -> list[str]:
    """The keys that have several values, then any more that it takes to tell the runs apart, then ε and the file."""
    keys = list(dict.fromkeys(key for one in settings for key in one))
    last = [
        key for key in ("eps", "data.path") if any(s.get(key, "null") != "null" for s in settings)
    ]
    found = [
        key for key in keys if key not in last and len({s[key] for s in settings if key in s}) > 1
    ]

    def rows(keys: Sequence[str]) -> int:
        return len({tuple(one.get(key, "null") for key in keys) for one in settings if one})

    for key in keys:
        if rows([*found, *last, key]) > rows([*found, *last]):
            found.append(key)
    return [*found, *last]


def _by_data(outcomes: Mapping[Path, Outcome]) -> list[dict[Path, Outcome]]:
    """Runs of the same settings, kept apart if their file changed between them. Runs that were stored without a
    fingerprint are known by their first and last snapshots."""
    runs = {path: run for path, run in outcomes.items() if isinstance(run, Run)}
    known = all(run.fingerprint for run in runs.values())
    groups: dict[str | None, dict[Path, Outcome]] = defaultdict(dict)
    for path, run in runs.items():
        comparable = _paths(run.config) and not flat(run.config).get("data.noise")
        by_ends = fingerprint(run.ends) if comparable and not known else None
        groups[run.fingerprint if known else by_ends][path] = run
    first, *others = groups.values() or [{}]
    return [first | {path: outcomes[path] for path in outcomes if path not in runs}, *others]


class Sweep:
    """The runs below the folder `root`. `keys` are the settings that label its rows."""

    def __init__(self, outcomes: Mapping[Path, Outcome], root: Path) -> None:
        self._folders = _common_folder(outcomes.values()), f"{root.absolute()}{os.sep}"
        settings = {path: _settings(one.config, self._folders[0]) for path, one in outcomes.items()}
        self.keys = _telling_keys(list(settings.values()))
        alike: dict[tuple[str, ...], dict[Path, Outcome]] = defaultdict(dict)
        for path, outcome in outcomes.items():
            alike[tuple(settings[path].get(key, "") for key in self.keys)][path] = outcome
        groups = [(label, one) for label, same in alike.items() for one in _by_data(same)]
        self.data_differs = len(groups) > len(alike)
        self.rows = []
        for values, members in groups:
            label = dict(zip(self.keys, values, strict=True))
            if self.data_differs:
                label["data of run"] = next(iter(members)).relative_to(root).as_posix()
            runs = [one for one in members.values() if isinstance(one, Run)]
            failures = [one for one in members.values() if isinstance(one, Failure)]
            self.rows.append(Row(label, runs, failures))
        self.keys += ["data of run"] * self.data_differs
        self.runs = [run for row in self.rows for run in row.runs]

    def shortened(self, text: str) -> str:
        """The text without the folders of this machine."""
        for folder in sorted(self._folders, key=len, reverse=True):
            text = text.replace(folder, "") if len(folder) > 1 else text
        return text
