"""Integrate a learned equation, and compare it with data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.data.particles.sums import with_sums
from kinlearn.data.rates import end_rate
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.arrangement import named_walls
from kinlearn.equations.conditions import SIDES, Boundary, sides_of
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.equations.models import MODELS
from kinlearn.equations.moments import Rates, moments_of
from kinlearn.equations.terms import rate_name
from kinlearn.equations.transport import by_moment
from kinlearn.errors import FitError, InputError, require, require_choice
from kinlearn.grids.grid import RADIUS, Array, Grid
from kinlearn.grids.mesh import Mesh
from kinlearn.likelihood.experiment import MAX_MODES, Experiment
from kinlearn.likelihood.output_error.hidden_fields import reconstructed, with_hidden_fields
from kinlearn.results import medium_prediction as medium
from kinlearn.results import motion_prediction
from kinlearn.results.between import closest, from_wall_to_wall, lacks_start, walls_for, with_values
from kinlearn.results.comparison import Prediction, compared
from kinlearn.results.functions import beyond_ranges
from kinlearn.results.future import inputs_for
from kinlearn.results.hidden_velocities import predicted
from kinlearn.results.long_prediction import in_pieces
from kinlearn.settings import formula
from kinlearn.settings.limits import max_values
from kinlearn.solvers.boundaries import Edges, edges_of, no_edges, stated_edges, with_walls
from kinlearn.solvers.etdrk4 import StepControl
from kinlearn.solvers.evolution import Stepping, evolve
from kinlearn.solvers.inputs import Inputs, at_times
from kinlearn.solvers.stability import ill_posedness, instability

# Noise is told from detail only over several snapshots.
_FEWEST_TO_FILTER = 9
# An ill-posed equation gets this many evaluations of its right side.
_HOPELESS = 4000
# The matrices of all Fourier modes take about a second to exponentiate, if they have this many values.
MOST_MATRIX_VALUES = 6_000_000
_NAMED_WALL = "A wall with a name, such as vacuum, is for a fit of a medium."


def is_slow(equation: Equation, data: Dataset, most_values: float) -> bool:
    """Whether integrating the equation would take far longer than fitting it. One that has to be stepped may have
    `most_values` in a snapshot."""
    values = sum(u[0].size for u in data.fields.values())
    if data.grid.periodic and not equation.varies and all(term.modal for _, term, _ in equation):
        return values**2 / data.grid.size > MOST_MATRIX_VALUES
    return values > most_values


def state(fit: Fit, like: Dataset, values: Mapping[str, Any]) -> Dataset:
    """One snapshot on the grid of `like`, from arrays or from formulas in the coordinates.

    The fields are those of `like` or of the equation. Where the model has moments, the others default to 0,
    and so does the rate of a field of second order.
    """
    require(not fit.equation.steady, "A steady state has no start. Give data to compare it with.")
    values = with_values(fit, values)
    grid, fields, rates = like.grid, {}, {rate_name(name): name for name in fit.equation.second}
    own = set(values) - set(rates) <= set(like.fields)
    kinetic = like.kinetic if own else in_fields_of(fit, like).kinetic
    kinetic |= {rate: kinetic.get(name, False) for rate, name in rates.items()}
    for name in values:
        require_choice("initial field", name, kinetic)
    moments = set(MODELS[fit.model].moments) & set(kinetic)
    for name, is_kinetic in kinetic.items():
        require(
            name in values or name in rates or (moments and is_kinetic),
            f"The initial state lacks {name}. Give initial.{name}.",
        )
        variables, shape, value = (
            grid.coordinates(is_kinetic),
            grid.field_shape(is_kinetic),
            values.get(name, 0.0),
        )
        value = (
            np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)
            if np.ndim(value)
            else formula.evaluate_complex(f"initial.{name}", value, **variables)
        )
        require(
            value.ndim <= len(shape)
            and all(n in (1, m) for n, m in zip(value.shape[::-1], shape[::-1], strict=False)),
            f"initial {name} has shape {value.shape}, not {shape}.",
        )
        require(np.isfinite(value).all(), f"initial {name} is not finite everywhere.")
        fields[name] = (value + np.zeros(shape))[None]
    given = {rate: fields.pop(rate) for rate in rates}
    return Dataset(grid, np.zeros(1), fields, given=given)


def _without_noise(
    data: Dataset, start: Mapping[str, Array]
) -> tuple[dict[str, Array], tuple[str, ...]] | None:
    """The start for noisy periodic data, without the modes in which the record has only noise."""
    if len(data.t) < _FEWEST_TO_FILTER or not data.noisy:
        return None
    observed = Experiment(data, Dictionary(()))
    if len(modes := observed.fourier) > MAX_MODES:  # the signal may go on beyond them
        return None
    start = {
        name: modes.restore(modes.transform(observed.space.flat(u[:1])))
        .numpy()
        .reshape(u[:1].shape)
        for name, u in start.items()
    }
    return start, (
        "The data is noisy: the start keeps only the modes above the noise, and the errors include it.",
    )


def integrate(
    equation: Equation,
    data: Dataset,
    t: Array,
    inputs: Inputs,
    boundary: Boundary | None = None,
    control: StepControl | None = None,
    stencil: str = "auto",
    state: Dataset | None = None,
) -> Dataset:
    """The solution at the times `t`, from the data's first snapshot at `t[0]`, or from a `state` that was predicted."""
    origin = state or data
    start = {name: values[:1] for name, values in origin.fields.items()}
    for rate, name in ((rate_name(name), name) for name in equation.second):
        start[rate] = origin.given[rate][:1] if rate in origin.given else end_rate(data, name)[None]

    def solved(grid: Grid, edges: Edges | None, *notes: str) -> Dataset:
        first = Dataset(grid, t[:1], start)
        stepping = Stepping(stencil=stencil, control=control or StepControl())
        return replace(
            evolve(equation, first, t, inputs, edges, stepping, keep_rates=True), notes=notes
        )

    if not data.grid.axes:
        require(not boundary, "The equations have no space axis, so they take no boundary.")
        return solved(data.grid, no_edges({name: start[name] for name in data.fields}))
    if data.grid.periodic and not boundary:
        start, notes = (None if state else _without_noise(data, start)) or (start, ())
        return solved(data.grid, None, "The domain is taken to be periodic.", *notes)
    grid = with_walls(data.grid, boundary or {})
    if boundary:
        edges, note = (
            stated_edges(boundary, grid, data.kinetic),
            "Boundary values are the stated ones.",
        )
    elif len(data.t) > 1 and t[-1] <= data.t[-1] + 1e-9 * np.ptp(t):
        edges, note = edges_of(data), "Boundary values are the data's own."
    else:
        side = next(SIDES[axis.name][0] for axis in grid.axes if not axis.periodic)
        raise InputError(
            "The domain is not periodic, and there are no boundary values for these times. Give data "
            f"that covers them, or boundary.{side}.{next(iter(start))}=VALUE and so on, for each side and field."
        )
    return solved(grid, edges, note)


def _observed_names(fit: Fit) -> list[str]:
    """Those of the data's fields, in a fit with hidden ones. If all are hidden, the data was their density."""
    assert fit.unobserved
    return [name for name in fit.equation.terms if name not in fit.unobserved.fields] or ["rho"]


def _renamed(data: Dataset, name: str) -> Dataset:
    """Data with one field."""
    (old,) = data.fields
    if old == name or (data.grid.kinetic and name == "rho"):
        return data
    found = data.renamed(name)
    return (
        replace(found, models={name: data.models[old]})
        if isinstance(found, Repaired) and isinstance(data, Repaired)
        else found
    )


def observed_fields(fit: Fit, data: Dataset) -> Dataset:
    """For a fit with g hidden, data without velocities has its density as `rho`. Further moments stay
    if the fit is of transport. Particles have the histogram that suits the equation."""
    if data.particles:
        data = motion_prediction.on_even_bins(data) if fit.motion else with_sums(data)
    if fit.unobserved and fit.state and len(data.fields) == 1:
        names = _observed_names(fit)
        return _renamed(data, names[0]) if len(names) == 1 else data
    if not fit.hidden or data.grid.kinetic:
        return data

    def convert(own: Mapping[str, Array]) -> Mapping[str, Array]:
        fields = by_moment(own, data.grid)
        return fields if "g" in fit.equation.terms else {"rho": fields["rho"]}

    density = next(iter(moments_of(data.fields, data.grid.names)))
    units = {"rho" if name == density else name: unit for name, unit in data.units.items()}
    found = (
        data.converted(convert)
        if isinstance(data, Repaired)
        else replace(data, fields=convert(data.fields))
    )
    return replace(found, units=units)


def _with_g_hidden(fit: Fit, data: Dataset, t: Array, boundary: Boundary | None) -> Dataset:
    assert fit.hidden
    require(
        not boundary,
        "With g hidden, data takes no boundary values. Give initial.rho instead of data.",
    )
    require(
        len(data.t) > 1, "One snapshot of a density does not show g. Give several, or initial.rho."
    )
    state, physics = (
        fit.hidden.state,
        {name: float(np.mean(c or 0).real) for name, c in fit.physics.items()},
    )
    require(
        not state or state.grid.names == data.grid.names,
        f"The equation is not in {', '.join(data.grid.names)}, as the data is.",
    )
    rates = Rates(
        1 / physics["eps"],
        physics["sigma_s"] / physics["eps"] ** 2,
        physics["sigma_a"],
        physics["source"],
        physics["sigma_s"]
        / physics["eps"] ** 2
        * (fit.medium["mean_cosine"].number if fit.medium else 0),
    )
    return predicted(fit.hidden, rates, data, t)


def in_fields_of(fit: Fit, data: Dataset) -> Dataset:
    """The data in the fields that the fit's equation has."""
    wanted, terms = list(fit.equation.terms), [term for _, term in fit.equation.entries]
    require(
        data.grid.kinetic or not any(term.needs_velocities for term in terms),
        "The equation needs velocities, and the data has none.",
    )
    axes = sorted(frozenset().union(*(term.axes for term in terms)))
    require(
        set(axes) <= set(data.grid.names),
        f"The equation is in {', '.join(axes)}, and the data in {', '.join(data.grid.names)}.",
    )

    def convert(own: Mapping[str, Array]) -> dict[str, Array]:
        fields = MODELS[fit.model].from_data(own, data.grid, fit.physics)
        if len(fields) == len(wanted) == 1:  # a form may have kept the name
            fields = dict(zip(wanted, fields.values(), strict=True))
        require(
            set(fields) == set(wanted),
            f"The equation is for {', '.join(wanted)}, and the data has {', '.join(data.fields)}.",
        )
        return {name: fields[name] for name in wanted}

    return (
        data.converted(convert)
        if isinstance(data, Repaired)
        else replace(data, fields=convert(data.fields))
    )


def _as_fitted(fit: Fit, data: Dataset) -> tuple[Equation, str, tuple[str, ...]]:
    """The equation, the stencil and a note. A record on the fitted grid is repeated with the marks of its solver."""
    solver, spacings = fit.solver, [axis.spacing for axis in data.grid.axes]
    same_grid = (
        solver
        and len(solver.spacings) == len(spacings)
        and np.allclose(solver.spacings, spacings, atol=0)
    )
    if not (
        solver and same_grid and len(data.t) > 1 and set(solver.terms.given) <= set(data.given)
    ):
        return fit.equation, "auto", ()
    stencil = solver.stencil if data.grid.periodic else "auto"
    marks = [f"stencil={stencil}"] * (stencil != "auto") + ["the solver's terms"] * bool(
        solver.terms.entries
    )
    note = f"The data is on the fitted grid, so the prediction has {' and '.join(marks)}, as the fit had."
    return fit.equation.plus(solver.terms), stencil, (note,) * bool(marks)


def _with_hidden_fields(
    fit: Fit,
    data: Dataset,
    t: Array,
    boundary: Boundary | None,
    control: StepControl | None,
    given: Mapping[str, Any] | None,
) -> Prediction:
    """From the start that fits all of the data's snapshots, with the equation held fixed."""
    assert fit.unobserved and fit.state
    hidden, state = fit.unobserved.fields, fit.state
    wanted = _observed_names(fit)
    require(
        set(data.fields) == set(wanted) and data.grid.names == state.grid.names,
        f"The equation was fitted to {', '.join(wanted)} in {', '.join(state.grid.names)}, and the data has "
        f"{', '.join(data.fields)} in {', '.join(data.grid.names)}.",
    )
    grid = data.grid if data.grid.kinetic else replace(state.grid, axes=data.grid.axes)
    initial = {name: text for name, text in fit.unobserved.initial.items() if name in hidden}
    whole = with_hidden_fields(data.repaired, state.kinetic, grid, initial)
    whole = replace(
        whole, given=at_times(inputs_for(fit, whole, data.t, given or {}), data.t, grid)
    )
    solved = reconstructed(fit.equation, whole)
    found = predict(fit, solved, t, boundary, control=control, given=given).data
    seen = {
        name: channel(found.fields[channel.field]).reshape(len(t), *data.fields[name].shape[1:])
        for name, channel in whole.measured.channels.items()
    }
    note = (
        f"{' and '.join(hidden)} is hidden, so the start was fitted to all of the data's snapshots."
    )
    if assumed := [name for name in hidden if name in whole.measured.starts]:
        note += f" {' and '.join(assumed)} was taken to start as in the fit."
    return compared(
        replace(found, fields={**found.fields, **seen}, notes=(*found.notes, note)), data
    )


def _times(data: Dataset, t: Array | None) -> Array:
    """The times to predict at, from that of the start."""
    t = data.t if t is None else np.atleast_1d(np.asarray(t, dtype=float))
    ascending = t.ndim == 1 and np.isfinite(t).all() and (np.diff(t) > 0).all()
    require(
        ascending and len(t) and data.t[0] <= t[0] and data.t[0] < t[-1],
        f"The times must ascend from {data.t[0]:g}.",
    )
    require(
        data.is_on_disk or len(t) * sum(u[0].size for u in data.fields.values()) <= max_values(),
        f"Over {max_values():,} values asked for.",
    )
    return np.union1d(data.t[:1], t)


def _require_learned_there(equation: Equation, grid: Grid) -> None:
    x = equation.x
    if equation.varies and x is not None:
        margin = 2 * np.diff(x).max()
        require(
            x[0] - margin <= grid.x[0] and grid.x[-1] <= x[-1] + margin,
            f"The coefficients were learned for x from {x[0]:g} to {x[-1]:g} only.",
        )


def _walls(fit: Fit, data: Dataset, stated: Boundary | None) -> Boundary | None:
    """With those of the fit. Where some are lacking and none is stated, the data's own values serve."""
    walls = dict(walls_for(fit, data, stated))
    is_radius = fit.equation.geometry != "slab" or data.grid.names == (RADIUS,)
    if is_radius and data.grid.x[0] == 0:
        walls = {
            "left": {f"{name}_{data.grid.names[0]}": 0.0 for name in fit.equation.terms},
            **walls,
        }
    return walls if stated or (walls and walls.keys() >= set(sides_of(data.grid))) else None


def _between(
    fit: Fit,
    data: Dataset,
    t: Array | None,
    boundary: Boundary | None,
    control: StepControl | None,
    given: Mapping[str, Any] | None,
) -> Prediction:
    """The solution that comes closest to all of the data, and beyond the data's times, its continuation."""
    in_fields_of(fit, data)  # refuses other fields or axes
    own = data.renamed(*fit.equation.terms) if len(data.fields) == 1 else data
    own = replace(own, fields={name: own.fields[name] for name in fit.equation.terms})
    t = data.t if fit.equation.steady else _times(data, t)
    found = closest(fit, own, boundary)
    within = t <= data.t[-1] + 1e-9 * np.ptp(t)
    solution = found.resampled(own, t[within])
    if not within.all():
        later = predict(
            fit, found.solution.at(slice(-1, None)), t[~within], boundary, None, control, given
        ).data
        steps = Mesh(later.grid, later.t, steady=True)
        rest = found._replace(mesh=steps, solution=later).resampled(own, t[~within])
        solution = replace(
            solution,
            t=t,
            fields={n: np.vstack([u, rest.fields[n]]) for n, u in solution.fields.items()},
        )
    note = (
        "This is the equation's solution that comes closest to all of the data. Its start, if any, and each end "
        "without a condition were fitted."
    )
    times = found.compared.places[:, 0]
    errors = found.compared.errors(), found.compared.errors(times >= data.t[-2:].mean())
    return Prediction(replace(solution, notes=(note,)), *errors, (note,))


def in_medium(
    fit: Fit,
    data: Dataset | None,
    like: Dataset,
    initial: Mapping[str, Any],
    t: Array | None,
    boundary: Mapping[str, Any] | None,
    geometry: str | None = None,
) -> Prediction:
    """For a fitted medium. With `data`, in its bins and beside it, and otherwise the density at the points of `like`."""
    assert fit.arrangement
    setup, note = (
        medium.with_walls(fit.arrangement, boundary, geometry),
        "The start and any source are those of the fit.",
    )
    if data:
        setup, note = medium.for_data(fit, setup, data)
    if initial:
        setup, note = (
            medium.with_start(fit, setup, initial, like.grid.x),
            "The start is as stated, at t = 0.",
        )
    places = data or medium.densities(fit, setup, like)
    binned = data and compared(medium.in_bins_of(fit, setup, data), data)
    if binned and (t is None or np.array_equal(t, places.t)):
        found = binned.data
    else:
        found = medium.at_instants(fit, setup, places, np.array(t, float, ndmin=1))
    errors = (binned.errors, binned.final_errors) if binned else ({}, {})
    return Prediction(replace(found, notes=(note,)), *errors, (note,))


def _from_start(
    fit: Fit,
    data: Dataset,
    t: Array,
    boundary: Boundary | None,
    truth: Equation | None,
    control: StepControl | None,
    given: Mapping[str, Any] | None,
    state: Dataset | None = None,
) -> Prediction:
    """For data that has all of the equation's fields. The prediction has the rates of second order as given fields."""
    known = in_fields_of(fit, data.repaired if len(data.t) > 1 else data.without_gaps())
    known = known.in_parts() if fit.equation.is_complex or known.is_complex else known
    state = state and in_fields_of(fit, state)
    state = state.in_parts() if state and known.grid.in_parts else state
    equation, stencil, notes = _as_fitted(fit, data)
    inputs = inputs_for(replace(fit, equation=equation), known, t, given or {})
    start = replace(known.at(slice(1)), given=at_times(inputs, t[:1], known.grid))
    probed = start if inputs else known
    _require_learned_there(fit.equation, data.grid)
    span = float(np.ptp(t))
    warning = instability(fit.equation, probed, span)
    if warning and ill_posedness(fit.equation, probed, span):  # no number of steps would do
        control = (control or StepControl())._replace(evaluations=_HOPELESS)
    try:
        found = integrate(equation, known, t, inputs, boundary, control, stencil, state)
    except FitError as error:
        raise type(error)(f"{warning or ''} {error}".strip()) from None
    notes, found = (*notes, *beyond_ranges(equation, found, inputs)), found.joined()
    found = replace(
        found,
        notes=(*found.notes, *notes),
        fields=MODELS[fit.model].to_data(found.fields, found.grid, fit.physics, list(data.fields)),
    )
    orders = dict.fromkeys(data.fields, 1) | dict.fromkeys(fit.equation.second, 2)
    if (
        len(data.t) == 1
        and truth
        and truth.time_order == orders
        and set(truth.given) <= set(inputs)
    ):
        same = data.in_parts() if known.grid.in_parts else data
        data = integrate(truth, same, t, inputs, boundary, control).joined()
    return compared(found, data, warning)


def _goes_on(fit: Fit, data: Dataset) -> bool:
    """Whether a prediction can go on from its own last snapshot."""
    indirect = fit.arrangement or fit.motion or fit.hidden or fit.unobserved
    return not (indirect or lacks_start(fit, data))


def predict(
    fit: Fit,
    data: Dataset,
    t: Array | None = None,
    boundary: Boundary | None = None,
    truth: Equation | None = None,
    control: StepControl | None = None,
    given: Mapping[str, Any] | None = None,
) -> Prediction:
    """From the data's first snapshot, at the times `t` or the data's own.

    The errors are against the data's later snapshots or, if it has none, the solution of `truth`.
    `given` has a formula, a file or an array for any given field.
    Data that is f is split with the learned ε, and predicted as f.
    """
    rates = set(map(rate_name, fit.equation.second))
    if data.is_on_disk and data.is_large and _goes_on(fit, data.thinned()):

        def piece(own: Dataset, times: Array, state: Dataset | None) -> Prediction:
            return _from_start(
                fit, own, times, _walls(fit, own, boundary), None, control, given, state
            )

        require(not named_walls(boundary or {}), _NAMED_WALL)
        return in_pieces(piece, data, _times(data, t), rates)
    data = data.loaded()
    if fit.arrangement:
        require(not given, "A medium has no given fields.")
        return in_medium(fit, data, data, {}, t, boundary)
    if fit.motion:
        t, data = _times(data, t), observed_fields(fit, data)
        inputs = inputs_for(fit, data, t, given or {})
        return compared(motion_prediction.predicted(fit, data, t, inputs, boundary), data)
    if lacks_start(fit, data):
        return _between(fit, data, t, boundary, control, given)
    require(not named_walls(boundary or {}), _NAMED_WALL)
    t, data = _times(data, t), observed_fields(fit, data)
    if fit.setup and len(data.t) == 1:
        data = from_wall_to_wall(data)
    boundary = _walls(fit, data, boundary)
    if fit.hidden and "g" in fit.equation.terms and not data.grid.kinetic:
        return compared(_with_g_hidden(fit, data, t, boundary), data)
    if fit.unobserved and set(fit.unobserved.fields) - set(data.fields) and len(data.t) > 1:
        return _with_hidden_fields(fit, data, t, boundary, control, given)
    found = _from_start(fit, data, t, boundary, truth, control, given)
    return replace(found, data=found.data.without_given(rates))
