"""A fit of transport to a density, and the advice to make one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics import density_verdict as verdict
from kinlearn.diagnostics.density_estimates import estimates
from kinlearn.diagnostics.key_notes import unneeded_tolerance
from kinlearn.diagnostics.misfit import GOOD_MISFIT
from kinlearn.diagnostics.noise_summary import noise_summary
from kinlearn.diagnostics.outcome import Fit, Hidden, Macroscopic
from kinlearn.equations.moments import moments_of
from kinlearn.equations.transport import ABSENT
from kinlearn.errors import FitError, InputError, require
from kinlearn.likelihood.hidden.experiment import DensityExperiment
from kinlearn.likelihood.hidden.objective import ABSORPTION, EMISSION
from kinlearn.likelihood.history import History
from kinlearn.likelihood.settings import Settings
from kinlearn.macroscopic.limit import with_limit
from kinlearn.results.prediction import observed_fields
from kinlearn.selection.hidden.comparison import Comparison
from kinlearn.selection.hidden.persistence import with_persistence
from kinlearn.selection.hidden.reconstruction import solution
from kinlearn.selection.hidden.search import add_free_starts, compare

_FEWEST_SNAPSHOTS = 3
# The noise of particles depends on the rates, so those are fitted this often before it is right.
_WEIGHTINGS = 2
_OPTIONAL = {ABSENT["sigma_a"]: ABSORPTION, ABSENT["source"]: EMISSION}


def is_uniform_transport(data: Dataset, settings: Settings) -> bool:
    """Whether nothing is stated that sets the density's equation apart from transport in a uniform medium."""
    return (
        not (settings.form or settings.starts or data.given)
        and settings.model.coefficients == "constant"
    )


def require_possible(datasets: Sequence[Dataset], settings: Settings) -> None:
    first, usual = datasets[0], Settings()
    refused = {
        "DC-RNN": settings.method_name != "search",
        f"scheme={settings.scheme}": settings.scheme not in ("auto", "trajectory"),
        f"loss={settings.loss}": settings.loss_name != usual.loss_name,
        "time_order=2": settings.time_order == 2,
        "complex data": first.is_complex,
        f"exclude, but for {' and '.join(_OPTIONAL)}": not set(map(str, settings.exclude or ()))
        <= set(_OPTIONAL),
        f"stencil={settings.stencil} on this grid": settings.stencil != "auto"
        and not all(
            data.grid.periodic and not (data.grid.axes[1:] and "upwind" in settings.stencil)
            for data in datasets
        ),
    }
    for what, asked in refused.items():
        require(
            not asked,
            f"The data has no velocities, so model=micro_macro fits a hidden g. That takes no {what}.",
        )
    for data in datasets:
        require(
            len(data.t) >= _FEWEST_SNAPSHOTS,
            f"With g hidden, a fit needs at least {_FEWEST_SNAPSHOTS} snapshots.",
        )
        require(
            np.ptp(
                data.repaired.fields[next(iter(moments_of(data.fields, data.grid.names)))], axis=0
            ).any(),
            "The density does not change, so it shows no transport.",
        )


def _is_symmetric(fit: Fit) -> bool:
    """Whether a local equation is linear and has no drift, as any for the density of transport is."""
    return all(term.modal and not term.order % 2 for _, term, _ in fit.equation)


def _rival(local: Callable[[], Fit]) -> str | None:
    """The terms of a local equation that explains the density, and is no approximation of transport."""
    with suppress(FitError, InputError):
        fit = local()
        if not any(w.code in ("poor_fit", "unstable") for w in fit.warnings) and not _is_symmetric(
            fit
        ):
            return ", ".join(term.name for _, term, _ in fit.equation)
    return None


def _compared(
    datasets: Sequence[Dataset], settings: Settings, history: History, quick: bool = False
) -> tuple[Comparison, float]:
    """The hypotheses with a start that the density determines, and the misfit that is tolerated."""
    barred = [_OPTIONAL[str(name)] for name in settings.exclude or ()]
    tolerance, record = max(GOOD_MISFIT[1], settings.tolerance or 0), history.stage("refit")
    experiments = [DensityExperiment(data) for data in datasets]
    for _ in range(_WEIGHTINGS * any(data.sampling for data in datasets)):
        comparison = compare(experiments, barred, settings.stencil, record, quick=True)
        add_free_starts(comparison, np.inf, quick=True)
        experiments = with_persistence(comparison)
    return compare(experiments, barred, settings.stencil, record, quick), tolerance


@np.errstate(all="ignore")  # a hypothesis that is far off may overflow
def fit_hidden(
    datasets: Sequence[Dataset], settings: Settings, history: History, local: Callable[[], Fit]
) -> Fit:
    """`local` fits a local equation to the density. Enough free moments mimic any density, so that is asked first."""
    comparison, tolerance = _compared(datasets, settings, history)
    missed = comparison.misfit(comparison.best) > tolerance
    if not (rival := _rival(local) if missed else None):
        add_free_starts(comparison, tolerance)
        rival = (
            _rival(local) if not missed and comparison.best.hypothesis.start.moments > 1 else None
        )
    best, found = comparison.best, estimates(comparison, tolerance)
    fields, terms, values = zip(*found.equation, strict=True)
    if not np.isfinite(values).all():
        raise FitError("The fit diverged: its coefficients are not finite.")
    (closure, start, _), state = best.hypothesis, None
    if found.physics == "transport":
        ends = solution(
            comparison.parts(best.hypothesis)[0], best.theta, datasets[0].t[[0, -1]], averaged=False
        )
        state = replace(ends, fields={name: ends.fields[name] for name in ("g", "rho")})
    warnings = tuple(verdict.warnings(comparison, found, tolerance, rival))
    notes = list(verdict.notes(comparison, found, any(w.code == "poor_fit" for w in warnings)))
    if settings.tolerance and comparison.misfit(best) <= GOOD_MISFIT[1]:
        notes.append(unneeded_tolerance(settings.tolerance))
    fit = Fit(
        found.equation,
        "search",
        "trajectory",
        ("select", "refit"),
        found.std_errors,
        found.values,
        found.errors,
        warnings,
        tuple(notes),
        history.rows,
        {
            "equations": np.array(fields),
            "terms": np.array([t.name for t in terms]),
            "coefficients": np.array(values),
        },
        noise=noise_summary(datasets, best.objective.blocks),
        hidden=Hidden(
            found.physics,
            verdict.odds(comparison, found.physics),
            closure.moments,
            closure.circle,
            start.kind,
            state,
        ),
    )
    if found.physics == "diffusion":  # which is its own limit
        return replace(fit, macroscopic=Macroscopic(found.equation, found.std_errors, 0.0, 0.0))
    densities = observed_fields(fit, datasets[0])
    return with_limit(fit, found.moved, state or densities)


@np.errstate(all="ignore")
def with_hint(fit: Fit, datasets: Sequence[Dataset], settings: Settings) -> Fit:
    """The local fit of a density, with the advice to use model=micro_macro if it is poor or takes a `u_xxxx`
    to be good, and transport explains the data."""
    poor = next((warning for warning in fit.warnings if warning.code == "poor_fit"), None)
    orders = {term.order for _, term, _ in fit.equation if term.modal}
    symmetric = _is_symmetric(fit)
    if not (2 in orders if poor else symmetric and {2, 4} <= orders):
        return fit
    if not is_uniform_transport(datasets[0], settings):
        return fit
    try:
        require_possible(datasets, settings)
        comparison, tolerance = _compared(datasets, settings, History(), quick=True)
        if symmetric and poor:
            add_free_starts(comparison, tolerance, quick=True)
    except (FitError, InputError):
        return fit
    best = comparison.best
    if (
        comparison.misfit(best) > tolerance
        or best.hypothesis.closure.physics == "diffusion"
        or comparison.rates(best).collisions < 0
    ):
        return fit
    return verdict.with_transport_advised(fit)
