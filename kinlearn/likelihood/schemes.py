"""The schemes for fields by name, each on the fastest path that the data allows."""

from collections.abc import Sequence
from functools import partial

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary
from kinlearn.errors import require
from kinlearn.grids.grid import Array, evenly_spaced
from kinlearn.likelihood.equation_error.one_step import OneStep
from kinlearn.likelihood.equation_error.residual import Residual
from kinlearn.likelihood.equation_error.time_rules import multistep_rule, quadrature_rule
from kinlearn.likelihood.equation_error.weak import WeakForm, first_rows
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Objective
from kinlearn.likelihood.output_error.grid import GridParts
from kinlearn.likelihood.output_error.modal import on_modes
from kinlearn.likelihood.output_error.plan import Plan, plan_for
from kinlearn.solvers.propagators import ExponentialStep, RungeKuttaStep
from kinlearn.solvers.steps import Tableau
from kinlearn.solvers.tableaux import TABLEAUX, TRAPEZOID, Multistep

SCHEMES = ("auto", "exponential", "weak", "trajectory", "collocation", *TABLEAUX)

_FEWEST_FOR_WEAK, FEWEST_FOR_SECOND = 4, 9
# Up to this many snapshots, an interpolant through them says little about the time between.
_FEW_SNAPSHOTS = 8
# Noise below this fraction of a field's spread is round-off to a one-step residual.
_CLEAN = 1e-9
# Pointwise derivatives bear this much noise, which includes single precision.
_NEARLY_CLEAN = 1e-6


def can_follow(observed: Experiment) -> bool:
    """Whether the whole trajectory can be fitted."""
    return observed.modal or plan_for(observed) is not None


def has_wide_gaps(observed: Experiment) -> bool:
    """Whether interpolating the missing values could matter."""
    return any(noise.wide_gaps for noise in observed.noise.values())


def grid_plan(observed: Experiment) -> Plan | None:
    """That of output error, if it is solved on a grid and not mode by mode."""
    return plan_for(observed) if not observed.modal or has_wide_gaps(observed) else None


def is_short(observed: Experiment) -> bool:
    return len(observed.data.t) <= _FEW_SNAPSHOTS


def check(scheme: str, observed: Experiment, loss: str) -> None:
    """Refuse data that the scheme cannot use."""
    t, steps = observed.data.t, TABLEAUX[scheme].steps if scheme in TABLEAUX else 1
    fewest = _FEWEST_FOR_WEAK if scheme == "weak" else steps + 1
    if observed.dictionary.second:
        require(
            scheme != "trajectory",
            "scheme=trajectory is for equations of first order in time. Use scheme=weak.",
        )
        require(
            len(t) >= FEWEST_FOR_SECOND,
            f"Second order in time needs at least {FEWEST_FOR_SECOND} snapshots, and the data has {len(t)}.",
        )
    require(
        len(t) >= fewest,
        f"scheme={scheme} needs at least {fewest} snapshots, and the data has {len(t)}.",
    )
    require(
        steps == 1 or evenly_spaced(t),
        f"scheme={scheme} needs evenly spaced snapshots. Allowed on this data: "
        + ", ".join(name for name in SCHEMES if name not in TABLEAUX or TABLEAUX[name].steps == 1),
    )
    require(
        scheme != "trajectory" or can_follow(observed),
        "scheme=trajectory needs periodic data with linear terms and constant coefficients, or a few hundred "
        "values that resolve a snapshot, or a short periodic record. scheme=weak takes any.",
    )
    require(
        scheme not in ("weak", "trajectory") or loss == "l2",
        f"scheme={scheme} is a Gaussian likelihood, so loss={loss} does not apply. Allowed: l2.",
    )


def _for_fields(observed: Sequence[Experiment], noise: float) -> tuple[str, str]:
    """For least squares on fields that were all measured, at first order in time."""
    if all(o.modal for o in observed):
        if any(map(grid_plan, observed)):
            return "trajectory", "the data has gaps that are too wide to interpolate"
        if noise < _CLEAN:
            return "exponential", "exp(Δt A) has no time bias, however stiff the equation"
        return "trajectory", "fitting the whole trajectory averages the noise out best"
    exact = noise < _NEARLY_CLEAN and max(map(_quadrature_error, observed)) < _NEARLY_CLEAN
    if not exact and all(is_short(o) and can_follow(o) for o in observed):
        return "trajectory", "so few snapshots need the equation integrated between them"
    short = max(len(o.data.t) for o in observed) < _FEWEST_FOR_WEAK
    if short or (observed[0].dictionary.varying and noise < _NEARLY_CLEAN):
        return "exponential", "quadrature in time at each point keeps all detail in x"
    return "weak", "the weak form needs no Fourier modes and differentiates no noise"


def _sampling(observed: Sequence[Experiment], noise: float) -> str:
    rate_dt = max(o.rate_dt for o in observed)
    size = (
        "1 or more" if rate_dt > 0.9 else f"about {rate_dt:.2g}" if rate_dt else "lost in the noise"
    )
    coupled = "; model.coefficients couples the Fourier modes" * bool(
        observed[0].dictionary.varying
    )
    return f"noise is {100 * noise:.2g} % of the signal, and rate × Δt is {size}{coupled}"


def choose(observed: Sequence[Experiment], loss: str) -> tuple[str, str]:
    """The scheme for this data, and the reason."""
    noise = max(o.data.relative_noise for o in observed)
    if loss != "l2":
        usual = choose(observed, "l2")[0]
        instead = f", which rules out scheme={usual}, the choice with loss=l2" * (
            usual != "exponential"
        )
        scheme, reason = "exponential", f"loss={loss} needs a residual at each point{instead}"
    elif observed[0].dictionary.second:
        scheme, reason = (
            "weak",
            "at time_order=2, the weak form needs no value of the first derivative in time",
        )
    else:
        scheme, reason = _for_fields(observed, noise)
    return scheme, f"{_sampling(observed, noise)}; {reason}"


def _quadrature_error(observed: Experiment) -> float:
    """The relative error of integrating the snapshots' interpolant, fitted to decaying data."""
    rate_dt, order = observed.rate_dt, min(len(observed.data.t), 8)
    return 0.3 if rate_dt > 0.95 else rate_dt**order / 30


def bias(table: Tableau, rate_dt: float) -> float:
    """About the relative error of a time scheme. The Runge-Kutta pairs have the smaller constants."""
    return rate_dt**table.order / (2 if isinstance(table, Multistep) else 20)


def starter(scheme: str, observed: Experiment) -> Objective:
    """A linear objective, whose solution is a safe start for the scheme's own."""
    if scheme in ("trajectory", "weak") and len(observed.data.t) >= _FEWEST_FOR_WEAK:
        return WeakForm(observed, _quadrature_error(observed))
    return Residual(observed, multistep_rule(TRAPEZOID, observed.data.t), observed.rate_dt**2 / 12)


def shared_rows(data: Dataset, dictionary: Dictionary) -> tuple[Array, dict[str, Array]]:
    """For a quick regression of each field's change on the same terms, which are those of the first equation."""
    return first_rows(Experiment(data, dictionary))


def objective(
    scheme: str, observed: Experiment, loss: str, among_longer: bool = False
) -> Objective:
    """In the weak form, a short record that is `among_longer` ones is fitted as a trajectory."""
    t, modal = observed.data.t, observed.modal and loss == "l2"
    follows = scheme == "trajectory" or (scheme == "weak" and among_longer)
    if follows and (plan := grid_plan(observed)):
        return GridParts(observed, plan).plain
    if follows and observed.modal:
        return on_modes(observed)
    if scheme in ("trajectory", "weak"):
        return WeakForm(observed, _quadrature_error(observed))
    if scheme == "exponential":
        if modal:
            return OneStep(observed, ExponentialStep, 0.0)
        return Residual(observed, quadrature_rule(t), _quadrature_error(observed), loss)
    table = TABLEAUX[scheme]
    truncation = bias(table, observed.rate_dt)
    if isinstance(table, Multistep):
        return Residual(observed, multistep_rule(table, t), truncation, loss)
    if modal:
        return OneStep(observed, partial(RungeKuttaStep, table=table), truncation)
    return Residual(observed, multistep_rule(TRAPEZOID, t), truncation, loss, table)
