"""One self-contained HTML page for a run or for a report. It needs no network and no script."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup
from matplotlib.figure import Figure

from kinlearn.data.dataset import Dataset
from kinlearn.errors import FitError, InputError
from kinlearn.results import (
    figures,
    kinetic_figures,
    medium_figures,
    motion_figures,
    noise_figures,
    reading_figures,
    run_figures,
)
from kinlearn.results.between import lacks_start
from kinlearn.results.density import macroscopic_run
from kinlearn.results.functions import definition_lines, formula_lines, function_rows
from kinlearn.results.future import inputs_for
from kinlearn.results.idle_keys import applied_settings
from kinlearn.results.medium import medium_of, medium_rows, setup_lines
from kinlearn.results.medium_prediction import in_bins_of
from kinlearn.results.motion_prediction import followed
from kinlearn.results.notation import written
from kinlearn.results.prediction import MOST_MATRIX_VALUES, is_slow, observed_fields, predict
from kinlearn.results.run import Run
from kinlearn.results.terminal import (
    alternative_lines,
    coefficient_rows,
    noise_lines,
    physics_lines,
    solver_lines,
    validity,
)
from kinlearn.solvers.etdrk4 import StepControl

if TYPE_CHECKING:
    import pandas as pd

    from kinlearn.results.sweeps import Sweep

# A heading, a text and a figure.
Section = tuple[str, str, Figure | None]

FORMAT = 1
# The page's own prediction is a picture, so it is worth less accuracy and time than `predict`.
_CONTROL = StepControl(tolerance=1e-6, evaluations=12_000)
_MOST_SNAPSHOTS, _MOST_STEPPED_VALUES = 60, 50_000
# A large record is shown with fewer snapshots, so that its prediction has about this many values.
_MOST_SHOWN_VALUES, _FEWEST_STEPS = 2_000_000, 8
_MOST_FRAMES, _FOLLOWED, _MOST_TIMES = 28, 10_000, 2000


def _pieces(latex: str) -> list[str]:
    """One for each term of an equation, so that a long one can break between them."""
    return latex.replace(" + ", "\n{} + ").replace(" - ", "\n{} - ").split("\n")


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("kinlearn.results"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["math"] = lambda latex: Markup(convert(latex)) if latex else ""
    environment.filters["pieces"] = _pieces
    environment.globals["format"] = FORMAT
    return environment


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _equations(run: Run) -> list[str]:
    sides = written(run.fit.equation, "latex", run.fit.std_errors)
    return [f"{left} = {right}" for left, right in sides.values()]


def _macroscopic(run: Run) -> dict[str, Any] | None:
    if not run.fit.macroscopic:
        return None
    limit = macroscopic_run(run)
    return {
        "equations": _equations(limit),
        "rows": coefficient_rows(limit),
        "validity": validity(run.fit.macroscopic, run.ends[0].units),
    }


def _facts(run: Run) -> dict[str, Any]:
    return {
        "fit": run.fit,
        "equations": _equations(run),
        "macroscopic": _macroscopic(run),
        "rows": coefficient_rows(run),
        "definitions": definition_lines(run.fit),
        "physics": [*solver_lines(run), *physics_lines(run)],
        "functions": [
            (function_rows(*pair), formula_lines(*pair)) for pair in run.fit.functions.items()
        ],
        "medium": medium_rows(run.fit, run.data_units),
        "setup": list(setup_lines(run.fit)),
        "errors": run.errors or {},
        "noise": noise_lines(run),
        "alternatives": alternative_lines(run),
    }


def fragment(run: Run) -> str:
    """The equations, coefficients and warnings, for a notebook."""
    return _templates().get_template("result.html").render(_facts(run))


def _real(data: Dataset) -> Dataset:
    """With each complex field as two real ones."""
    data = data.joined()
    parts = (("Re ", np.real), ("Im ", np.imag)) if data.is_complex else (("", np.real),)
    return Dataset(
        data.grid,
        data.t,
        {mark + n: part(u) for n, u in data.fields.items() for mark, part in parts},
    )


def _distribution(run: Run, seen: Dataset, found: Dataset) -> Iterator[Section]:
    f, fitted = (kinetic_figures.distribution(run.fit, data) for data in (seen, found))
    if f is None or fitted is None:
        return
    text = "The distribution over x and v: the data, the learned equation's solution, and their difference."
    yield "Phase space", text, kinetic_figures.phase_space(f, fitted)
    text = "The density, the flux and the second moment along x. Wide lines are the data, and thin ones the fit."
    yield "Moments", text, kinetic_figures.moments(f, fitted)


def _in_medium(run: Run, data: Dataset) -> Iterator[Section]:
    assert run.fit.arrangement
    fitted, medium = in_bins_of(run.fit, run.fit.arrangement, data), medium_of(run.fit)
    text = "The data, and the fitted medium in the same bins. The colours of both are logarithmic."
    yield (
        "Data against fit",
        text + " Dashed lines are interfaces." * bool(len(medium.interfaces)),
        medium_figures.maps(data, fitted, medium),
    )
    yield (
        "Profiles",
        "Dots are the data, and lines the fit.",
        medium_figures.profiles(data, fitted, medium),
    )


def _in_motion(run: Run, data: Dataset) -> Iterator[Section]:
    assert run.fit.motion
    if spreading := run.fit.motion.spreading:
        text = (
            "Summed over the axes, and without what the drift adds. The line's slope gives the diffusivity, and its "
            f"offset the camera's errors. It was fitted from a lag of {spreading['memory']} on."
        )
        yield "Mean square displacement", text, motion_figures.spreading(spreading, data.units)
    if not data.particles or (
        spreading and np.ptp(data.particles.slots)
    ):  # tracks that come and go
        return
    shown = data.particles.at(
        np.unique(np.linspace(0, len(data.t) - 1, _MOST_FRAMES).round().astype(int))
    )
    try:
        fitted = followed(
            run.fit, data, shown.t, inputs_for(run.fit, data, shown.t, {}), count=_FOLLOWED
        )
    except (FitError, InputError) as error:
        yield (
            "Data against prediction",
            f"The equation could not be integrated over the data here. {error}",
            None,
        )
        return
    text = "The fit follows the particles of the first snapshot under the learned equation, with kicks of its own."
    if shown.kinetic:
        yield "Phase space", text, motion_figures.phase_space(shown, fitted)
    yield (
        "Density",
        f"{text} Dots are the data, and lines the fit.",
        motion_figures.densities(shown, fitted),
    )


def _check(run: Run, data: Dataset) -> Iterator[Section]:
    title, stride = "Data against prediction", int(np.ceil(len(data.t) / _MOST_SNAPSHOTS))
    stride = stride if data.grid.axes else 1 + len(data.t) // _MOST_TIMES
    if run.fit.arrangement:
        yield from _in_medium(run, data)
        return
    if run.fit.motion:
        yield from _in_motion(run, data)
        return
    if compared := run.fit.setup and run.fit.setup.compared:
        errors = ", ".join(f"{name} {error:.2g} %" for name, error in compared.errors().items())
        text = f"The readings, and the learned equation's fitted solution. Relative L2 difference: {errors}."
        yield "Data against fit", text, reading_figures.readings(compared, data)
        return
    if lacks_start(run.fit, data):
        text = "The equation was fitted in boxes between the holes. `kinlearn predict` solves it on all of the data."
        yield "The data", text, run_figures.pictures(_real(data)) if data.grid.axes[1:] else None
        return
    alone = (
        partial(run_figures.pictures, _real(data.repaired)) if data.grid.axes[1:] else lambda: None
    )
    if is_slow(run.fit.equation, data, _MOST_STEPPED_VALUES if data.grid.axes[1:] else inf):
        yield (
            title,
            "The grid is too large to integrate the equation for this page. `kinlearn predict` does it.",
            alone(),
        )
        return
    size = sum(u.size for u in data.fields.values())
    stride = max(stride, min(size // _MOST_SHOWN_VALUES, (len(data.t) - 1) // _FEWEST_STEPS))
    if state := run.fit.state:
        values = max(u[0].size for u in state.fields.values())
        stride = max(stride, len(data.t) * values // MOST_MATRIX_VALUES)
        stride = min(stride, len(data.t) - 1)
    try:
        prediction = predict(run.fit, data, data.t[::stride], control=_CONTROL)
    except (FitError, InputError) as error:
        yield title, f"The equation could not be integrated over the data here. {error}", alone()
        return
    errors = ", ".join(f"{name} {error:.2g} %" for name, error in prediction.errors.items())
    text = f"The learned equation, integrated from the start of the fitted data. Relative L2 difference: {errors}."
    seen, found = _real(data.repaired.at(slice(None, None, stride))), _real(prediction.data)
    models = {name: data.repaired.models[name.rpartition(" ")[2]] for name in seen.fields}
    yield title, " ".join([text, *prediction.notes]), run_figures.comparison(seen, found)
    if not data.grid.axes:
        return
    yield from _distribution(run, seen, found)
    if data.sampling:
        text = "Steps are the histograms, and lines the prediction."
        yield "Histograms against prediction", text, run_figures.histograms(seen, found)
    if "g" in found.fields.keys() - seen.fields.keys():
        text = "g was not observed. This is the one that the equation and the fitted start imply."
        yield "The hidden field", text, run_figures.hidden(found)
    yield (
        "Spectrum of the residual",
        "Where the equation is right, the residual has the spectrum of the noise. "
        "The noise of the first snapshot adds to the longest waves.",
        noise_figures.spectra(seen, found, models),
    )


def run_page(run: Run, datasets: Sequence[Dataset]) -> str:
    summaries = [data.summary() for data in datasets]
    datasets = [data.thinned() for data in datasets[:1]]
    sections = [
        section for data in datasets[:1] for section in _check(run, observed_fields(run.fit, data))
    ]
    on_grid = [
        data
        for data in datasets[:1]
        if data.grid.axes
        if not (
            run.fit.setup or run.fit.arrangement or run.fit.motion or lacks_start(run.fit, data)
        )
    ]
    if any(len(model.outliers) for data in on_grid for model in data.repaired.models.values()):
        text = "These values were set aside, and interpolated from their neighbours."
        sections.append(
            (
                "Outliers",
                text,
                noise_figures.outliers(
                    datasets[0].in_parts() if datasets[0].is_complex else datasets[0]
                ),
            )
        )
    if any(run.fit.evidence.values()):
        text = "The odds for the equation with each term against the one without it, as a power of ten."
        sections.append(("Evidence for each term", text, noise_figures.evidence(run.fit.evidence)))
    if run.fit.equation.varies:
        sections.append(
            (
                "Coefficients that depend on x",
                "Bands are two standard errors.",
                run_figures.profiles(run),
            )
        )
    if run.fit.functions:
        text = "Over the range that the data covers. Bands are two standard errors."
        sections.insert(0, ("Unknown functions", text, run_figures.functions(run.fit.functions)))
    if run.fit.history:
        sections.append(("Loss", "", run_figures.losses(run.fit.history)))
    return (
        _templates()
        .get_template("run.html")
        .render(
            _facts(run),
            summaries=summaries,
            sections=[
                (title, text, figure and _embedded(figures.as_png(figure)))
                for title, text, figure in sections
            ],
            config=yaml.safe_dump(applied_settings(run), sort_keys=False, allow_unicode=True),
            versions=run.versions,
        )
    )


def report_page(
    frames: Sequence["pd.DataFrame"],
    notes: Sequence[str],
    pictures: Mapping[str, bytes],
    sweep: "Sweep",
) -> str:
    settings = applied_settings(sweep.runs[0]) if sweep.runs else {}
    config = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, width=inf)
    return (
        _templates()
        .get_template("report.html")
        .render(
            tables=[frame.to_dict("records") for frame in frames],
            notes=notes,
            images={title: _embedded(picture) for title, picture in pictures.items()},
            config=sweep.shortened(config),
            versions=sweep.runs[0].versions if sweep.runs else {},
        )
    )
