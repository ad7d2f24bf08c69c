"""Tab completion. Hydra's shell script and Hydra's keys, with the command word in between."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from kinlearn.cli.launch import launch
from kinlearn.cli.paths import PATH_KEYS, with_home
from kinlearn.cli.process import with_variable
from kinlearn.cli.user_config import user_arguments
from kinlearn.errors import InputError, require, require_choice

_SHELLS = ("bash", "zsh", "fish")
# The config whose keys each command takes. The others take a file, which the shell completes.
_CONFIGS = {"train": "config", "simulate": "config", "reproduce": "config", "predict": "predict"}
_FILE_KEYS = (*PATH_KEYS, "repeat", "resume", "hydra.run.dir", "hydra.sweep.dir")


def _ask_hydra(name: str, arguments: Sequence[str]) -> None:
    launch(name, lambda config, folder: None, ["--shell-completion", *arguments])


def _files(key: str, start: str) -> list[str]:
    full = with_home(start)
    names = sorted(glob.glob(glob.escape(full) + "*"))  # noqa: PTH207
    return [f"{key}={start}{name[len(full) :]}{'/' * Path(name).is_dir()}" for name in names]


def _keys(command: str, before: Sequence[str], word: str, shell: str) -> None:
    """Of the words before, only a user's config and the choices of groups can change the keys."""
    flags, rest = user_arguments(before)
    choices = [choice for choice in rest if re.fullmatch(r"[\w/]+=[A-Za-z]\w*", choice)]
    with with_variable("COMP_LINE", " ".join(["kinlearn", *choices, word])):
        _ask_hydra(_CONFIGS[command], [*flags, f"query={shell}"])


def _query(shell: str, commands: Iterable[str], command: str | None) -> None:
    line, point = os.environ.get("COMP_LINE", ""), os.environ.get("COMP_POINT", "")
    line = line[: int(point)] if point.isdigit() else line
    *before, word = re.split(r"\s+", line.lstrip())[1:] or [""]
    key, equals, value = word.partition("=")
    if before and before[0] in commands:
        command, *before = before
    if not before and not command:
        print(*(name for name in commands if name.startswith(word)), sep="\n")
    elif equals and key in _FILE_KEYS:
        print(*_files(key, value), sep="\n")
    elif command in _CONFIGS and not word.startswith("-"):
        with suppress(InputError):  # a line that is half typed is no mistake
            _keys(command, before, word, shell)


def complete(arguments: Sequence[str], commands: Iterable[str]) -> None:
    """Answer `kinlearn [COMMAND] -sc ACTION=SHELL`, given the arguments other than `-sc`."""
    requests = [a for a in arguments if re.match("(install|uninstall|query)=", a)]
    require(len(requests) == 1, "-sc takes one of install=SHELL, uninstall=SHELL and query=SHELL.")
    action, _, shell = requests[0].partition("=")
    require_choice(action, shell, _SHELLS)
    if action == "query":
        _query(shell, commands, arguments[0] if arguments[0] in commands else None)
    else:
        _ask_hydra("config", requests)
