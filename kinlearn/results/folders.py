"""A run folder: result.json, and what goes with it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from kinlearn.data.atomic import read_arrays, read_json, write_arrays, write_json, write_text
from kinlearn.data.snapshots import load_snapshots, save_snapshots
from kinlearn.equations import encoding
from kinlearn.equations.defaults import KINETIC_OPERATORS
from kinlearn.equations.models import MODELS
from kinlearn.errors import InputError, require, require_choice
from kinlearn.inference.outcome import (
    Covariance,
    Estimate,
    Fit,
    FitWarning,
    Hidden,
    Macroscopic,
    NoiseSummary,
)
from kinlearn.results.run import Failure, Run

FORMAT = 1
RESULT, FAILURE, PAGE = "result.json", "failure.json", "result.html"
_HIDDEN = "hidden.npz"


def require_unused(folder: Path, overwrite: bool) -> None:
    require(
        overwrite or not (folder / RESULT).exists(),
        f"{folder} holds a finished run. Choose another folder, or pass overwrite=true.",
    )


def save_config(config: Mapping[str, Any], folder: Path) -> None:
    write_text(
        folder / "config.yaml",
        yaml.safe_dump({"format": FORMAT, **config}, sort_keys=False, allow_unicode=True),
    )


def migrated(config: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config, with the keys that were added since it was written.

    One without `model.scaling` is from when `dcrnn` named both of the methods that `auto` chooses from.
    """
    config, model = {"time_order": "auto", **config}, config.get("model")
    if not isinstance(model, Mapping) or "scaling" in model:
        return dict(config)
    method = {"method": {"name": "auto"}} if config.get("method") == {"name": "dcrnn"} else {}
    return {**config, **method, "model": {**model, "scaling": "data"}}


def _essence(value: Any) -> Any:
    """A config without its null keys, which an older one may lack."""
    if not isinstance(value, Mapping):
        return value
    return {key: _essence(item) for key, item in value.items() if item is not None}


def same_settings(stored: Mapping[str, Any], config: Mapping[str, Any]) -> bool:
    """Whether a run with the stored config is the one that `config` asks for."""
    stored, config = _essence(migrated(stored)), _essence(config)
    for one in stored, config:  # these change no result, and were once stored as relative paths
        one.pop("output", None)
        if isinstance(one.get("data"), dict):
            one["data"].pop("cache", None)
    old, new = stored.get("model"), config.get("model")
    if (
        isinstance(old, dict) and old.get("name") == "micro_macro"
    ):  # once the default, operators and all
        if new["name"] == "auto":
            old["name"] = "auto"
        if "operators" not in new and old.get("operators") == list(KINETIC_OPERATORS):
            del old["operators"]
    return bool(stored == config)


def has_config(folder: Path, config: Mapping[str, Any]) -> bool:
    """Whether the run in the folder was made with these settings."""
    try:
        stored = yaml.safe_load((folder / "config.yaml").read_bytes())
    except (OSError, yaml.YAMLError):
        return False
    return isinstance(stored, dict) and same_settings(stored, {"format": FORMAT, **config})


def _encoded_limit(limit: Macroscopic | None) -> dict[str, Any]:
    if not limit:
        return {"macroscopic": None, "macroscopic_details": None}
    details = encoding.encode(limit.equation, limit.std_errors)
    scales = {"time": limit.time, "length": limit.length, "field": limit.field}
    return {"macroscopic": details.pop("equations"), "macroscopic_details": scales | details}


def _limit(content: Mapping[str, Any]) -> Macroscopic | None:
    if not content.get("macroscopic"):
        return None
    stored = {**content["macroscopic_details"], "equations": content["macroscopic"]}
    errors = encoding.decode(stored, "std_error")
    return Macroscopic(
        encoding.decode(stored),
        errors if errors.entries else None,
        float(stored["time"]),
        float(stored["length"]),
        stored["field"],
    )


def _covariance(stored: Mapping[str, Any] | None) -> Covariance | None:
    if not stored:
        return None
    names = tuple(stored["names"])
    return Covariance(
        names, np.array(stored["matrix"], dtype=float).reshape(len(names), len(names))
    )


def save_run(run: Run, folder: Path, page: str | None = None) -> None:
    """Write the folder. result.json comes last, so a folder that has it is complete."""
    fit, errors = run.fit, run.errors
    losses: dict[str, list[float]] = {}
    for stage, loss in fit.history:
        losses.setdefault(stage, []).append(loss)
    write_json(folder / "loss_history.json", {"format": FORMAT, "stages": losses})
    save_config(run.config, folder)
    write_arrays(folder / "weights.npz", FORMAT, fit.weights)
    for index, ends in enumerate(run.ends):
        save_snapshots(folder / f"ends-{index}.npz", ends)
    if fit.hidden and fit.hidden.state:
        save_snapshots(folder / _HIDDEN, fit.hidden.state)
    if page:
        write_text(folder / PAGE, page)
    result = {
        "format": FORMAT,
        **encoding.encode(fit.equation, fit.std_errors),
        "parameters": {name: encoding.estimate(*pair) for name, pair in fit.parameters.items()},
        "covariance": fit.covariance and fit.covariance._asdict(),
        **_encoded_limit(fit.macroscopic),
        "units": run.units,
        "given_axes": fit.given,
        "physics": fit.physics,
        "physics_std_errors": fit.physics_errors,
        "errors": {field: pair._asdict() for field, pair in errors.items()} if errors else None,
        "warnings": [asdict(warning) for warning in fit.warnings],
        "notes": fit.notes,
        "noise": {name: asdict(summary) for name, summary in fit.noise.items()},
        "evidence": fit.evidence,
        "alternatives": [encoding.encode(other) for other in fit.alternatives],
        "hidden": fit.hidden and {k: v for k, v in vars(fit.hidden).items() if k != "state"},
        "model": fit.model,
        "method": fit.method,
        "scheme": fit.scheme,
        "stages": fit.stages,
        "exact": run.truth and encoding.encode(run.truth),
        "experiments": len(run.ends),
        "score": None if run.score == inf else run.score,
        "seconds": run.seconds,
        "config": run.config,
        "versions": run.versions,
    }
    write_json(folder / RESULT, result)
    (folder / FAILURE).unlink(missing_ok=True)


def _history(folder: Path) -> tuple[tuple[str, float], ...]:
    path = folder / "loss_history.json"
    stages = read_json(path, FORMAT)["stages"] if path.exists() else {}
    return tuple((stage, loss) for stage, losses in stages.items() for loss in losses)


def _hidden(stored: Mapping[str, Any] | None, folder: Path) -> Hidden | None:
    if not stored:
        return None
    state = load_snapshots(folder / _HIDDEN) if stored["physics"] == "transport" else None
    return Hidden(**stored, state=state)


def load_run(folder: Path, operators: Sequence[Callable[..., Any]] = ()) -> Run:
    """The run that `save_run` wrote. `operators` are the user's own that it uses."""
    require(
        (folder / RESULT).is_file(), f"{folder} holds no {RESULT}, so it is not a finished run."
    )
    content = read_json(folder / RESULT, FORMAT)
    try:
        errors = encoding.decode(content, "std_error")
        physics, physics_errors = (
            {
                name: None if value is None else encoding.coefficient(value)
                for name, value in content[key].items()
            }
            for key in ("physics", "physics_std_errors")
        )
        model = content.get("model") or ("scalar" if "u" in content["equations"] else "micro_macro")
        require_choice("model", model, MODELS)
        fit = Fit(
            encoding.decode(content, functions=operators),
            content["method"],
            content["scheme"],
            tuple(content["stages"]),
            errors if errors.entries else None,
            physics,
            physics_errors,
            tuple(
                FitWarning(warning["code"], warning["message"]) for warning in content["warnings"]
            ),
            tuple(content["notes"]),
            _history(folder),
            read_arrays(folder / "weights.npz", FORMAT)
            if (folder / "weights.npz").exists()
            else {},
            model,
            {name: NoiseSummary(**entry) for name, entry in content.get("noise", {}).items()},
            content.get("evidence", {}),
            tuple(
                encoding.decode(other, functions=operators)
                for other in content.get("alternatives", ())
            ),
            {
                name: Estimate(
                    *(
                        None if c[key] is None else encoding.estimated(c, key)
                        for key in Estimate._fields
                    )
                )
                for name, c in content.get("parameters", {}).items()
            },
            {name: tuple(axes) for name, axes in content.get("given_axes", {}).items()},
            _hidden(content.get("hidden"), folder),
            _limit(content),
            _covariance(content.get("covariance")),
        )
        ends = tuple(
            load_snapshots(folder / f"ends-{index}.npz") for index in range(content["experiments"])
        )
        truth = content["exact"] and encoding.decode(content["exact"])
        facts = content["config"], content["seconds"], ends, content["versions"]
        return Run(fit, truth, *facts, content.get("score"))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The run in {folder} is damaged: {error!r}.") from None


def mark_failed(folder: Path, config: Mapping[str, Any], message: str, status: int = 1) -> None:
    write_json(
        folder / FAILURE, {"format": FORMAT, "message": message, "status": status, "config": config}
    )


def load_outcome(folder: Path) -> Run | Failure:
    """A finished run, or why the folder has none."""
    try:
        if (folder / RESULT).exists() or not (folder / FAILURE).exists():
            return load_run(folder)
        content = read_json(folder / FAILURE, FORMAT)
        return Failure(
            content.get("config", {}), content.get("message", ""), content.get("status", 1)
        )
    except InputError as error:
        return Failure({}, str(error))


def find_runs(root: Path) -> list[Path]:
    """Every run folder below `root`, finished or failed, with numbered folders in order."""
    require(root.is_dir(), f"{root} is not a folder.")
    folders = {path.parent for name in (RESULT, FAILURE) for path in root.rglob(name)}
    return sorted(
        folders,
        key=lambda folder: [part.zfill(9) if part.isdigit() else part for part in folder.parts],
    )
