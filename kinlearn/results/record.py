"""What result.json holds: a Run without its arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from math import inf
from typing import Any

import numpy as np

from kinlearn.diagnostics.outcome import (
    Covariance,
    Fit,
    FitWarning,
    Hidden,
    Macroscopic,
    Measurement,
    Motion,
    NoiseSummary,
    Offset,
    Setup,
    Solver,
    Table,
    Unobserved,
)
from kinlearn.equations import encoding
from kinlearn.equations.models import MODELS
from kinlearn.equations.transport import Physics
from kinlearn.errors import require_choice
from kinlearn.results import medium
from kinlearn.results.run import Run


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


def _encoded_solver(solver: Solver | None) -> dict[str, Any]:
    if not solver:
        return {"solver_terms": {}, "solver": None}
    details = encoding.encode(solver.terms, solver.std_errors)
    terms = {field: side for field, side in details.pop("equations").items() if side}
    return {
        "solver_terms": terms,
        "solver": {"stencil": solver.stencil, "spacings": solver.spacings, **details},
    }


def _solver(content: Mapping[str, Any], operators: Sequence[Callable[..., Any]]) -> Solver | None:
    if not content.get("solver"):
        return None
    sides = {field: content["solver_terms"].get(field, {}) for field in content["equations"]}
    stored = {**content["solver"], "equations": sides}
    terms = encoding.decode(stored, functions=operators)
    return Solver(
        stored["stencil"], tuple(stored["spacings"]), terms, encoding.decode(stored, "std_error")
    )


def _covariance(stored: Mapping[str, Any] | None) -> Covariance | None:
    if not stored:
        return None
    names = tuple(stored["names"])
    return Covariance(
        names, np.array(stored["matrix"], dtype=float).reshape(len(names), len(names))
    )


def _setup(stored: Mapping[str, Any] | None) -> Setup | None:
    if not stored:
        return None
    return Setup(
        dict(stored["ends"]),
        dict(stored["walls"]),
        tuple(Offset(**one) for one in stored["offsets"]),
    )


def _encoded_functions(tables: Mapping[str, Table]) -> dict[str, Any]:
    return {
        "functions": {
            label: {**table.points, "value": table.value, "std_error": table.std_error}
            for label, table in tables.items()
        },
        "formulas": {
            label: {"formula": table.formula, "forms": table.forms}
            for label, table in tables.items()
            if table.formula
        },
    }


def _functions(content: Mapping[str, Any]) -> dict[str, Table]:
    found = {}
    for label, stored in content.get("functions", {}).items():
        arrays = {key: np.array(own, dtype=float) for key, own in stored.items() if own is not None}
        value, error = arrays.pop("value"), arrays.pop("std_error", None)
        found[label] = Table(arrays, value, error, **content["formulas"].get(label, {}))
    return found


def encode(run: Run) -> dict[str, Any]:
    fit, errors = run.fit, run.errors
    return {
        **encoding.encode(fit.equation, fit.std_errors),
        "parameters": {name: encoding.estimate(*pair) for name, pair in fit.parameters.items()},
        "covariance": fit.covariance and fit.covariance._asdict(),
        **_encoded_functions(fit.functions),
        **_encoded_limit(fit.macroscopic),
        **_encoded_solver(fit.solver),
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
        "unobserved": fit.unobserved
        and {"fields": fit.unobserved.fields, "initial": fit.unobserved.initial},
        "setup": fit.setup
        and {
            "ends": fit.setup.ends,
            "walls": fit.setup.walls,
            "offsets": [offset._asdict() for offset in fit.setup.offsets],
        },
        "medium": {name: encoding.estimate(*pair) for name, pair in fit.medium.items()} or None,
        "arrangement": fit.arrangement and medium.encoded(fit.arrangement),
        "motion": fit.motion and vars(fit.motion),
        "physics_units": run.physics_units,
        "model": fit.model,
        "method": fit.method,
        "scheme": fit.scheme,
        "stages": fit.stages,
        "exact": run.truth and encoding.encode(run.truth),
        "experiments": len(run.ends),
        "data_fingerprint": run.fingerprint,
        "score": None if run.score == inf else run.score,
        "seconds": run.seconds,
        "config": run.config,
        "versions": run.versions,
    }


def _physics(stored: Mapping[str, Any]) -> Physics:
    return {name: None if c is None else encoding.coefficient(c) for name, c in stored.items()}


def _parameter(stored: Mapping[str, Any]) -> Measurement:
    return Measurement(
        *(
            None if stored[key] is None else encoding.estimated(stored, key)
            for key in Measurement._fields
        )
    )


def decode(content: Mapping[str, Any], operators: Sequence[Callable[..., Any]]) -> Run:
    """The inverse of `encode`. Keys that a release did not write yet are taken as empty."""
    errors = encoding.decode(content, "std_error")
    model = content.get("model") or ("scalar" if "u" in content["equations"] else "micro_macro")
    require_choice("model", model, MODELS)
    alternatives, unobserved = content.get("alternatives", ()), content.get("unobserved")
    fit = Fit(
        encoding.decode(content, functions=operators),
        content["method"],
        content["scheme"],
        tuple(content["stages"]),
        std_errors=errors if errors.entries else None,
        physics=_physics(content["physics"]),
        physics_errors=_physics(content["physics_std_errors"]),
        warnings=tuple(FitWarning(one["code"], one["message"]) for one in content["warnings"]),
        notes=tuple(content["notes"]),
        model=model,
        noise={name: NoiseSummary(**entry) for name, entry in content.get("noise", {}).items()},
        evidence=content.get("evidence", {}),
        alternatives=tuple(encoding.decode(other, functions=operators) for other in alternatives),
        parameters={name: _parameter(c) for name, c in content.get("parameters", {}).items()},
        given={name: tuple(axes) for name, axes in content.get("given_axes", {}).items()},
        hidden=Hidden(**content["hidden"]) if content.get("hidden") else None,
        macroscopic=_limit(content),
        unobserved=unobserved
        and Unobserved(tuple(unobserved["fields"]), dict(unobserved["initial"])),
        setup=_setup(content.get("setup")),
        medium={name: _parameter(c) for name, c in (content.get("medium") or {}).items()},
        arrangement=medium.decoded(content["arrangement"]) if content.get("arrangement") else None,
        motion=Motion(**content["motion"]) if content.get("motion") else None,
        solver=_solver(content, operators),
        functions=_functions(content),
        covariance=_covariance(content.get("covariance")),
    )
    return Run(
        fit,
        content["exact"] and encoding.decode(content["exact"]),
        dict(content["config"]),
        content["seconds"],
        versions=content["versions"],
        score=content.get("score"),
        fingerprint=content.get("data_fingerprint"),
    )
