"""The `kinlearn` command: pick the subcommand, and turn failures into exit statuses.

Nothing heavy is imported here, so that `--help` answers at once.
"""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

from kinlearn import __version__
from kinlearn.cli.process import importing
from kinlearn.errors import FitError, InputError, require_choice

COMMANDS = {
    "train": "learn an equation from simulated data or from data.path=FILE",
    "inspect": "show what is in FILE and how it would be read, without fitting",
    "simulate": "write a data set",
    "predict": "integrate the equation of run=DIR, and compare it with data",
    "reproduce": "regenerate the paper's tables and figures, or one with experiment=NAME",
    "report": "tabulate the runs under a folder",
}

_COMPLETION = ("-sc", "--shell-completion")

USAGE = f"""\
kinlearn learns the governing equation of a system from snapshots of its solution.

usage: kinlearn COMMAND [KEY=VALUE ...]

{chr(10).join(f"  {name:<10} {job}" for name, job in COMMANDS.items())}

example: kinlearn train scheme=imex_ars eps=1/64
`kinlearn COMMAND --help` lists the keys. Tab completion: eval "$(kinlearn -sc install=bash)\""""


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 on success, 2 for a wrong config or input, 1 for a failed fit."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may lack ∂ and ρ
    if command in ("-h", "--help", "--version"):
        print(f"kinlearn {__version__}" if command == "--version" else USAGE)
        return 0
    try:
        if any(word in _COMPLETION for word in (command, *rest)):
            words = [word for word in (command, *rest) if word not in _COMPLETION]
            import_module("kinlearn.cli.completion").complete(words, COMMANDS)
        else:
            require_choice("command", command, COMMANDS)
            with importing():
                module = import_module(f"kinlearn.cli.{command}")
            module.main(rest)
    except (InputError, FitError) as error:
        print(f"kinlearn: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("kinlearn: interrupted.", file=sys.stderr)
        return 130
    return 0
