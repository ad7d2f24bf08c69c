"""A run folder: result.json, loss_history.json, weights.npz and config.yaml."""

from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from platform import python_version

import numpy as np
import yaml

from kinlearn import __version__
from kinlearn.errors import require
from kinlearn.io import equations
from kinlearn.io.atomic import replacing, write_json, write_text
from kinlearn.run import Run

FORMAT = 1
RESULT = "result.json"


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("torch", "numpy", "scipy")}
    return {"kinlearn": __version__, "python": python_version(), **libraries}


def require_unused(folder: Path, overwrite: bool) -> None:
    require(
        overwrite or not (folder / RESULT).exists(),
        f"{folder} holds a finished run. Choose another folder, or pass overwrite=true.",
    )


def save_run(run: Run, folder: Path) -> None:
    """Write the folder. result.json comes last, so a folder that has it is complete."""
    fit, errors = run.fit, run.errors
    losses: dict[str, list[float]] = {}
    for stage, loss in fit.history:
        losses.setdefault(stage, []).append(loss)
    write_json(folder / "loss_history.json", {"format": FORMAT, "stages": losses})
    config = yaml.safe_dump({"format": FORMAT, **run.config}, sort_keys=False, allow_unicode=True)
    write_text(folder / "config.yaml", config)
    with replacing(folder / "weights.npz") as temporary:
        np.savez(temporary, allow_pickle=False, format=FORMAT, **fit.weights)
    result = {
        "format": FORMAT,
        **equations.encode(fit.equation, fit.std_errors),
        "physics": fit.physics,
        "physics_std_errors": fit.physics_errors,
        "errors": {field: pair._asdict() for field, pair in errors.items()} if errors else None,
        "warnings": [asdict(warning) for warning in fit.warnings],
        "notes": fit.notes,
        "method": fit.method,
        "scheme": fit.scheme,
        "stages": fit.stages,
        "exact": run.truth and equations.encode(run.truth),
        "seconds": run.seconds,
        "config": run.config,
        "versions": versions(),
    }
    write_json(folder / RESULT, result)
