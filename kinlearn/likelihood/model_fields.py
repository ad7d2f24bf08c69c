"""The data in the fields of the equation, of which some may be hidden."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.equations.equation import Entry, Equation
from kinlearn.equations.models import MODELS, model_name
from kinlearn.equations.operators import advection
from kinlearn.equations.terms import Field
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood.collocation.meshes import OnMesh
from kinlearn.likelihood.output_error.hidden_fields import reconstructed, with_hidden_fields
from kinlearn.likelihood.settings import Settings
from kinlearn.solvers.moments import Closure

# For one, two and three dimensions: the numbers of moments that hidden velocities are refined through.
_MOMENTS = ((16, 32, 64), (8, 16), (4, 6))
# The terms of transport whose coefficients may depend on x: those of σS, σA and G.
_MEDIUM = ("g", "rho", "1")
# More velocities that change the solution by less than this share of its size change nothing that is printed.
_SAME_SOLUTION = 1e-6


def _mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(_[txyzrv]+)?(?!\w)", text))


def is_density_of_transport(data: Dataset, settings: Settings) -> bool:
    return settings.model.name == "micro_macro" and not data.grid.kinetic


def is_density_of_f(data: Dataset, settings: Settings) -> bool:
    """Whether form.f is a kinetic equation, and the data has one field without velocities."""
    form = settings.form.get("f") if isinstance(settings.form, dict) else None
    lone = len(data.fields) == 1 and not data.grid.kinetic
    return lone and form is not None and ("<" in str(form) or _mentions(str(form), "v"))


def with_transport_form(settings: Settings, axes: tuple[str, ...]) -> Settings:
    """For a density with no form: transport at the speed c and the collision rate k, and whatever sources it needs.

    Unless the start of g is stated, f - ρ stands in its place, as it does for data of f. That is linear in c.
    """
    of_g, of_rho = (advection(axes, Field(name)).name for name in ("g", "rho"))
    drive, flux = ("c_^2", "1") if "g" in settings.starts else ("c_", "c_")
    form = {
        "g": f"-c_*({of_g} - <{of_g}>) - {drive}*{of_rho} - k_*g",
        "rho": f"-{flux}*<{of_g}> + ...",
    }
    varying = settings.model.varying or _MEDIUM
    return replace(settings, form=dict(form), model=replace(settings.model, varying=varying))


def lone_name(data: Dataset, settings: Settings) -> str:
    """A lone field keeps its name if a form or a condition uses it, or if u is that of a given field."""
    forms = settings.form if isinstance(settings.form, dict) else {}
    stated = " ".join(
        [*(name for name, text in forms.items() if text is not None), *settings.walls]
        + list(settings.definitions.values())
    )
    if isinstance(settings.form, str) and not _mentions(settings.form, "u"):
        stated += f" {settings.form}"
    used = [name for name in (*data.fields, data.label) if name and _mentions(stated, name)]
    return next(iter(used or list(data.fields) * ("u" in data.given)), "u")


def _observed(data: Dataset, settings: Settings) -> Repaired:
    model, repaired = MODELS[model_name(settings.model.name, data.grid)], data.repaired
    if is_density_of_f(data, settings):
        return repaired.converted(lambda fields: {"rho": next(iter(fields.values()))})
    if repaired.indirect:
        return repaired
    if len(data.fields) == 1 and not (
        data.grid.kinetic or model.moments or settings.model.name == "kinetic"
    ):
        name = lone_name(data, settings)
        return repaired.converted(lambda fields: dict(zip([name], fields.values(), strict=True)))
    return repaired.converted(lambda fields: model.from_data(fields, data.grid, {}))


def _fields(data: Dataset, settings: Settings) -> dict[str, bool]:
    """For each field of the equation, whether it has velocities. A field with a form is hidden if the data lacks it, and
    the form of another field uses it."""
    if is_density_of_transport(data, settings):
        return {"g": True, "rho": False}
    fields = {"f": True} if is_density_of_f(data, settings) else data.kinetic
    forms = settings.forms(list(fields))
    while used := [
        name
        for name in forms
        if name not in fields and any(_mentions(forms.get(own, ""), name) for own in fields)
    ]:
        fields |= dict.fromkeys(used, False)
    return fields


def hidden_fields(data: Dataset, settings: Settings) -> list[str]:
    return [name for name in _fields(data, settings) if name not in data.fields]


def _require_solvable(data: Dataset, hidden: list[str], settings: Settings) -> None:
    cause = f"{' and '.join(hidden)} is not in the data" if hidden else "initial is stated"
    refused = {
        "DC-RNN": settings.method_name != "search",
        "complex data": data.is_complex,
        "time_order=2": settings.time_order == 2,
        "particles or counts": bool(data.sampling),
        "averages over bins": bool(data.bins),
    }
    for what, asked in refused.items():
        require(
            not asked, f"{cause}, so the equation is solved from its start. That takes no {what}."
        )


def _grids(data: Repaired, kinetic: bool) -> list[Grid]:
    if data.grid.kinetic or not kinetic:
        return [data.grid]
    dimensions = len(data.grid.axes)
    return [
        Closure(count, circle=dimensions == 2).on(data.grid) for count in _MOMENTS[dimensions - 1]
    ]


def in_model_fields(datasets: Sequence[Dataset], settings: Settings) -> Iterator[list[Repaired]]:
    """The data sets in the equation's fields. Where the velocities are hidden, they come again with ever more of them."""
    observed = [_observed(data, settings) for data in datasets]
    fields = _fields(observed[0], settings)
    hidden = [name for name in fields if name not in observed[0].fields]
    if isinstance(observed[0], OnMesh) or not (hidden or settings.starts):
        yield observed
        return
    _require_solvable(datasets[0], hidden, settings)
    for name in settings.starts:
        require_choice("initial field", name, fields)
    split = len(observed[0].fields) > len(datasets[0].fields)
    require(
        not split,
        "The data is f, so g is not known before ε is. State initial.f with model=kinetic.",
    )
    for grids in zip(*(_grids(data, any(fields.values())) for data in observed), strict=True):
        pairs = zip(observed, grids, strict=True)
        yield [with_hidden_fields(data, fields, grid, settings.starts) for data, grid in pairs]


def _model_for(datasets: Sequence[Dataset], settings: Settings) -> str:
    names, kinetic = list(datasets[0].fields), datasets[0].grid.kinetic
    if kinetic and names == ["f"] and "f" in settings.forms(names):
        return "kinetic"
    if is_density_of_f(datasets[0], settings):
        return "kinetic"
    if all(data.sampling and data.sampling.sums for data in datasets):
        return "micro_macro"
    if kinetic and names[1:] and set(names) != {"g", "rho"}:
        return "scalar"
    return "auto"


def with_model(settings: Settings, datasets: Sequence[Dataset]) -> Settings:
    """The settings with the model that the data or the form calls for, unless one is stated."""
    require(
        datasets[0].grid.axes or settings.model.name in ("auto", "scalar"),
        f"model={settings.model.name} is for transport, and the data has no space axis. Use model=auto.",
    )
    if settings.model.name != "auto":
        return settings
    return replace(settings, model=replace(settings.model, name=_model_for(datasets, settings)))


def natural_size(entry: Entry, data: Repaired) -> float:
    """The coefficient with which the term would change its field by its own size over the record."""
    measured = data.measured.data
    spread = max(measured.spread.values())
    axes = list(enumerate(measured.grid.axes, -len(measured.grid.axes)))
    slopes = [
        np.diff(u, axis=i).var() - 2 * measured.noise[n] ** 2
        for n, u in measured.fields.items()
        for i, _ in axes
    ]
    shortest = min((axis.spacing for _, axis in axes), default=1.0)
    longest = max((axis.length for _, axis in axes), default=1.0)
    wavenumber = max(np.sqrt(max([*slopes, 0])) / shortest / spread, np.pi / longest)
    sizes = {
        name: np.sqrt(np.square(u).mean()) or spread
        for name, u in {**data.fields, **data.given}.items()
    }
    field, term = entry
    size = prod(sizes.get(name, 1.0) ** power for name, power in term.powers.items())
    return float(sizes[field] / (np.ptp(data.t) * size * wavenumber**term.order))


def seen_of(equation: Equation, data: Repaired) -> Array:
    """What an equation gives for the data's values, in units of what counts as a difference."""
    solution = reconstructed(equation, data, fit_start=False)
    measured, channels, *_ = data.measured
    parts = []
    for name, channel in channels.items():
        u = solution.fields[channel.field]
        unit = np.hypot(
            measured.noise[name],
            _SAME_SOLUTION * measured.spread[name] * measured.fields[name].size ** 0.5,
        )
        parts.append(channel(u.reshape(len(u), -1, *data.grid.shape)).ravel() / unit)
    return np.concatenate(parts)
