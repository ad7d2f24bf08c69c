"""The schemes by name, each on the fastest path that the data allows."""

from kinlearn.errors import require
from kinlearn.grid import evenly_spaced
from kinlearn.schemes.objective import Objective
from kinlearn.schemes.observations import Observations
from kinlearn.schemes.one_step import OneStep
from kinlearn.schemes.pointwise import Pointwise
from kinlearn.schemes.projected import Projected
from kinlearn.schemes.propagators import RungeKuttaStep
from kinlearn.schemes.time_rules import TimeRule, multistep_rule
from kinlearn.stepping.tableaux import TABLEAUX, TRAPEZOID, Multistep

SCHEMES = (*TABLEAUX,)


def check(scheme: str, observed: Observations) -> None:
    """Refuse data that the scheme cannot use."""
    t, steps = observed.data.t, TABLEAUX[scheme].steps
    require(
        len(t) > steps,
        f"scheme={scheme} needs at least {steps + 1} snapshots, and the data has {len(t)}.",
    )
    require(
        steps == 1 or evenly_spaced(t),
        f"scheme={scheme} needs evenly spaced snapshots. Allowed on this data: "
        + ", ".join(name for name in SCHEMES if name not in TABLEAUX or TABLEAUX[name].steps == 1),
    )


def _by_rule(observed: Observations, rule: TimeRule, truncation: float, loss: str) -> Objective:
    if observed.data.grid.periodic and loss == "l2" and not observed.dictionary.varying:
        return Projected(observed, rule, truncation)
    return Pointwise(observed, rule, truncation, loss)


def starter(scheme: str, observed: Observations) -> Objective:
    """A linear objective, whose solution is a safe start for the scheme's own."""
    return _by_rule(
        observed, multistep_rule(TRAPEZOID, observed.data.t), observed.pace**2 / 12, "l2"
    )


def objective(scheme: str, observed: Observations, loss: str) -> Objective:
    table, t = TABLEAUX[scheme], observed.data.t
    truncation = observed.pace**table.order / 2
    if isinstance(table, Multistep):
        return _by_rule(observed, multistep_rule(table, t), truncation, loss)
    truncation /= 10  # the Runge-Kutta pairs' error constants are that much smaller
    if observed.modal and loss == "l2":
        return OneStep(observed, RungeKuttaStep(observed.terms, table), truncation)
    return Pointwise(observed, multistep_rule(TRAPEZOID, t), truncation, loss, table)
