"""One prediction, from its config to its folder."""

from dataclasses import field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from kinlearn.cli.launch import Config
from kinlearn.cli.user_operators import imported
from kinlearn.data.atomic import write_json
from kinlearn.data.dataset import Dataset
from kinlearn.data.variables import ReadOptions
from kinlearn.equations.geometry import in_geometry
from kinlearn.errors import require
from kinlearn.grids.grid import GEOMETRIES, Array
from kinlearn.readers.files import matching, read_datasets
from kinlearn.readers.writing import write_dataset
from kinlearn.results import density, prediction
from kinlearn.results.folders import load_run
from kinlearn.results.future import steady
from kinlearn.results.run import Run
from kinlearn.settings import formula
from kinlearn.settings.checks import Flag, Formula, Whole, build, checked, one_of

FORMAT = 1
_SNAPSHOTS = 51

Formulas = dict[str, Formula | None]


@checked
class File(ReadOptions):
    path: str | None = None


@checked
class Request:
    """conf/predict.yaml describes the keys."""

    run: str | int | None = None
    data: File = field(default_factory=File)
    initial: Formulas = field(default_factory=dict)
    boundary: dict[str, Formulas | str] = field(default_factory=dict)
    given: Formulas | None = None
    until: Formula | None = None
    snapshots: Whole | None = None
    output: str | None = None
    geometry: Annotated[str | None, one_of(["auto", *GEOMETRIES])] = None
    macroscopic: Flag = False
    trust: Flag = False
    overwrite: Flag = False


def _given(values: Formulas) -> dict[str, float | str]:
    return {name: value for name, value in values.items() if value is not None}


def _was_fitted(run: Run, data: Dataset) -> bool:
    first_and_last = np.array([0, -1])
    data = data.at(first_and_last).loaded() if data.is_on_disk else data
    ends = [
        list(prediction.observed_fields(run.fit, data).at(first_and_last).fields.values()),
        *(list(e.fields.values()) for e in run.ends),
    ]
    return any(
        all(map(partial(np.array_equal, equal_nan=True), ends[0], other)) for other in ends[1:]
    )


def _start(request: Request, run: Run) -> tuple[Dataset, str]:
    """The data to start from, and what its errors are against."""
    initial, fitted = _given(request.initial), run.states
    if request.data.path:
        require(not initial or run.fit.arrangement, "Give data.path or initial, not both.")
        options = request.data
        if options.periodic is None:  # a pulse far from the walls looks periodic
            options = replace(
                options, periodic={a.name: False for a in fitted.grid.axes if not a.periodic}
            )
        data, *others = read_datasets(
            [Path(request.data.path).expanduser()],
            options,
            run.fit.given,
            fields=run.fit.equation.terms,
        ).datasets
        data = replace(data, notes=(*data.notes, *["The first trajectory is used."] * bool(others)))
        print(data.summary(), end="\n\n")
        return data, "the data that was fitted" if _was_fitted(
            run, data
        ) else "data that the fit did not see"
    require(
        not run.fit.equation.steady,
        "A steady state has no start. Give data.path to compare it with.",
    )
    if not initial:
        start = fitted.at(slice(-1, None))
    elif run.fit.arrangement and not request.macroscopic:
        start = replace(fitted.at(slice(1)), t=np.zeros(1))
    elif request.macroscopic:
        start = density.start(run, initial)
    else:
        start = prediction.state(run.fit, fitted, initial)
    return replace(start, notes=()), "the true equation's solution, which the fit did not see"


def _usual_given(run: Run, data: Dataset) -> dict[str, Any]:
    """The formulas that a simulated run had for its given fields, or else the steady ones that were fitted."""
    simulated = not run.config["data"]["path"] and len(data.t) == 1
    formulas = run.config.get("simulation", {}).get("given") if simulated else None
    return (
        {name: formulas[name] for name in run.fit.given}
        if formulas
        else steady(run.fit, run.ends[0], data)
    )


def _times(request: Request, run: Run, data: Dataset) -> Array:
    as_in_data = len(data.t) > 1 and request.until is None and request.snapshots is None
    if as_in_data or run.fit.equation.steady:
        return data.t
    span = np.ptp(data.t) or np.ptp(run.ends[0].t)
    until = data.t[0] + span if request.until is None else formula.number("until", request.until)
    require(until > data.t[0], f"until={until:g} must be after the start, t = {data.t[0]:g}.")
    require(
        2 <= (request.snapshots or _SNAPSHOTS) <= 10**6,
        "snapshots is out of range. Allowed: 2 to 1000000.",
    )
    even = np.linspace(data.t[0], until, request.snapshots or _SNAPSHOTS)
    if request.snapshots:
        return even
    seen = data.t[data.t <= until]  # the data's own times are kept, to compare at
    return np.concatenate([seen, even[even > seen[-1] + 1e-6 * span]])


def forecast(config: Config, folder: Path) -> None:
    request = build(Request, config)
    require(request.run is not None, "predict needs a finished run: run=DIR.")
    run = load_run(source := Path(str(request.run)).expanduser())
    if request.trust:
        specs = [spec for spec in run.config["model"]["operators"] or () if isinstance(spec, dict)]
        run = load_run(source, [imported(spec) for spec in specs])
    geometry = (
        None if request.geometry in (None, "auto", run.fit.equation.geometry) else request.geometry
    )
    in_medium = run.fit.arrangement and not request.macroscopic
    if geometry and not in_medium:
        run = replace(
            run,
            fit=replace(run.fit, equation=in_geometry(run.fit.equation, geometry)),
            truth=None,
        )
    path = Path(request.output).expanduser() if request.output else folder / "prediction.nc"
    require(
        request.overwrite or not path.exists(), f"{path} exists. Pass overwrite=true to replace it."
    )
    data, against = _start(request, run)
    inputs = list(matching([Path(request.data.path).expanduser()] if request.data.path else []))
    require(
        not any(path.exists() and path.samefile(p) for p in inputs),
        "output must not be the input file.",
    )
    sides = {
        side: own if isinstance(own, str) else _given(own) for side, own in request.boundary.items()
    }
    boundary: dict[str, Any] = {side: own for side, own in sides.items() if own}
    given = {**_usual_given(run, data), **_given(request.given or {})}
    times = _times(request, run, data)
    if in_medium:
        require(not given, "A medium has no given fields.")
        known = data if request.data.path else None
        result = prediction.in_medium(
            run.fit, known, data, _given(request.initial), times, boundary, geometry
        )
    elif request.macroscopic:
        result = density.predict(run, data, times, boundary, given, with_truth=True)
    else:
        result = prediction.predict(run.fit, data, times, boundary, run.truth, given=given)
    write_dataset(path, result.data)
    facts = {key: getattr(result, key) for key in ("errors", "final_errors", "notes", "unstable")}
    write_json(
        folder / "prediction.json",
        {
            "format": FORMAT,
            **facts,
            "against": against if result.errors else None,
            "macroscopic": request.macroscopic,
        },
    )
    t = result.data.t
    what = " the density by the macroscopic limit," * request.macroscopic
    print(f"Predicted{what} from t = {t[0]:.6g} to {t[-1]:.6g}.", *result.notes, sep="\n")
    print(
        f"Relative L2 error against {against}:"
        if result.errors
        else "There is no data to compare with; give data.path."
    )
    for name, error in result.errors.items():
        print(
            f"  {name}: {error:.3g} % over all, {result.final_errors.get(name, 0):.3g} % at the end"
        )
    for code in dict.fromkeys(warning.code for warning in run.fit.warnings):
        print(f"Warning: the fit itself was {code}.")
    print(f"Saved in {path}")
