"""Each kind of experiment as a section of the index: Markdown, and perhaps a figure."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.metrics import Errors
from kinlearn.equations.transport import micro_macro_physics
from kinlearn.paper.plan import PUBLISHED, Experiment
from kinlearn.results import figures
from kinlearn.results.notation import against_exact
from kinlearn.results.pooling import Pooled
from kinlearn.results.report_tables import equation_cells
from kinlearn.results.run import Run
from kinlearn.results.tables import Math

# Errors within this factor of each other count as the same.
AGREEMENT = 1.1
_PUBLISHED_DIFFUSION = {
    "1/16": "−0.000141, −0.993",
    "1/256": "−0.0437, −1.043",
    "1/2048": "0.985, −0.0038",
    "1/4096": "0.986, −0.011",
}


class Section(NamedTuple):
    text: str
    table: pd.DataFrame | None = None
    figure: Figure | None = None


def pair(errors: Errors | None) -> str:
    return f"{errors.type_1:.3g} / {errors.type_2:.3g}" if errors else "failed"


def _against_truth(run: Run | None, field: str) -> Math | str:
    if not run or not run.truth:
        return ""
    return Math(
        *(
            against_exact(run.fit.equation, run.truth, field, style)
            for style in ("unicode", "latex")
        )
    )


def _equation(equation: Equation, field: str, errors: Equation | None = None) -> Math:
    cells = equation_cells(Pooled(equation, errors))
    return cells[list(equation.terms).index(field)]


def _row(experiment: Experiment, eps: str, middle: dict[str, str]) -> dict[str, object]:
    run = experiment.run(eps=eps, optimizer="adam", oracle=True)
    known = (experiment.name, eps) in PUBLISHED.index
    return {
        "ε": eps,
        **middle,
        "Published": " / ".join(PUBLISHED.loc[experiment.name, eps]) if known else "",
        "Against the paper": comparison(experiment, eps),
        "Learned g-equation": _against_truth(run, "g"),
    }


def standing(ours: float, published: float) -> str:
    if ours > AGREEMENT * published:
        return "higher"
    return "lower" if AGREEMENT * ours < published else "agrees"


def comparison(experiment: Experiment, eps: str) -> str:
    """Our Type-I and Type-II errors against the published ones, such as "lower / higher"."""
    ours, published = experiment.as_published(eps), experiment.published(eps)
    return " / ".join(map(standing, ours, published)) if ours and published else ""


def dcrnn(experiment: Experiment) -> Section:
    rows = []
    for eps in experiment.values("eps"):
        bias = experiment.errors(eps=eps, optimizer="gauss_newton")
        middle = {"Adam": pair(experiment.as_published(eps)), "Gauss-Newton": pair(bias)}
        rows.append(_row(experiment, eps, middle))
    return Section("", pd.DataFrame(rows))


def baseline(experiment: Experiment) -> Section:
    rows, handed = [], experiment.description.handed
    for eps in experiment.values("eps"):
        middle = {handed: pair(experiment.as_published(eps))} if handed else {}
        if experiment.values("oracle") or not handed:
            middle["From the data alone"] = pair(experiment.errors(eps=eps, oracle=False))
        rows.append(_row(experiment, eps, middle))
    return Section("", pd.DataFrame(rows))


def arms(experiment: Experiment, scaling: str, scheme: str, eps: str) -> list[list[Run | None]]:
    """For each M, the run of each seed."""
    where = {"model.scaling": scaling, "scheme": scheme, "eps": eps}
    return [
        [
            experiment.run(**where, **{"model.multiscale": m}, seed=seed)
            for seed in experiment.values("seed")
        ]
        for m in experiment.values("model.multiscale")
    ]


def type_1(run: Run | None) -> float:
    return run.errors["g"].type_1 if run and run.errors else np.nan


def _by_arm(experiment: Experiment, figure: Callable[[Run], float]) -> pd.DataFrame:
    """A row for each setting, a column for each M, and in each cell the figure of each seed."""
    rows = []
    for scaling, scheme, eps in product(
        *map(experiment.values, ("model.scaling", "scheme", "eps"))
    ):
        row = {"Scaling": scaling, "Scheme": scheme, "ε": eps}
        both = arms(experiment, scaling, scheme, eps)
        for m, runs in zip(experiment.values("model.multiscale"), both, strict=True):
            row[f"M = {m}"] = _each(runs, figure)
        rows.append(row)
    return pd.DataFrame(rows)


def ansatz(experiment: Experiment) -> Section:
    return Section("", _by_arm(experiment, type_1))


def loss_curves(experiment: Experiment) -> Section:
    scalings = experiment.values("model.scaling")
    cases = list(product(experiment.values("eps"), experiment.values("scheme")))
    figure, axes = figures.panels(len(scalings), len(cases))
    for panel, ((eps, scheme), scaling) in zip(axes, product(cases, scalings), strict=True):
        for colour, runs in enumerate(arms(experiment, scaling, scheme, eps)):
            for index, run in enumerate(filter(None, runs)):
                losses = pd.Series([loss for _, loss in run.fit.history])
                label = None if index else f"M = {run.config['model']['multiscale']}"
                mean = losses.rolling(1 + len(losses) // 100, min_periods=1).mean()
                panel.semilogy(mean, f"C{colour}", lw=1, label=label)
        panel.set(
            title=f"{scheme}, ε = {eps}, scaling={scaling}", xlabel="iteration", ylabel="loss"
        )
    axes[0].legend(frameon=False)
    text = "Adam's minibatch loss, as a running mean over 1 % of the steps. There is a line for each seed."
    text += " The table has the final loss of each seed."
    return Section(text, _by_arm(experiment, final_loss), figure)


def final_loss(run: Run) -> float:
    """The mean over the last 1 % of the steps, since each step sees another minibatch."""
    losses = [loss for _, loss in run.fit.history]
    return float(np.mean(losses[-1 - len(losses) // 100 :]))


def _each(runs: Sequence[Run | None], figure: Callable[[Run], float]) -> str:
    return ", ".join(f"{figure(run):.3g}" if run else "failed" for run in runs)


def rates(experiment: Experiment) -> Section:
    rows = []
    for rate, eps in product(experiment.values("optimizer.lr"), experiment.values("eps")):
        where = {"optimizer.lr": rate, "eps": eps}
        runs = [experiment.run(**where, seed=seed) for seed in experiment.values("seed")]
        rows.append(
            {
                "Rates": "equal" if rate is None else f"the rule, with optimizer.lr={rate}",
                "ε": eps,
                "Final loss": _each(runs, final_loss),
                "Type-I": _each(runs, type_1),
            }
        )
    return Section("Each cell has a figure for each seed.", pd.DataFrame(rows))


def profile_error(run: Run) -> np.ndarray:
    """The relative error of σS at each point, in percent."""
    assert run.truth
    learned, exact = run.fit.physics["sigma_s"], micro_macro_physics(run.truth)["sigma_s"]
    return 100 * np.abs(np.array(learned, dtype=float) / np.array(exact) - 1)


def _range(values: Coefficient) -> str:
    return f"{np.min(values):.5g} to {np.max(values):.5g}"


def _profile_rows(run: Run) -> list[dict[str, object]]:
    assert run.truth
    setting = {
        "γ": f"{run.config['regularizer']['continuity']:g}",
        "Scheme": run.fit.scheme,
        "Optimizer": run.config["optimizer"]["name"],
        "Learned σS": _range(np.array(run.fit.physics["sigma_s"], dtype=float)),
        "Exact σS": _range(np.array(micro_macro_physics(run.truth)["sigma_s"])),
        "Largest error of σS (%)": f"{profile_error(run).max():.2g}",
    }
    learned = (_against_truth(run, field) for field in run.truth.terms)
    return [{**setting, "Learned equation": cell} for cell in learned]


def profile(experiment: Experiment) -> Section:
    runs = experiment.runs({})
    figure, axes = figures.panels(max(len(runs), 1))
    rows = []
    for panel, run in zip(axes, runs, strict=False):
        assert run.truth and run.truth.x is not None
        x, error, weight = run.truth.x, profile_error(run), run.config["regularizer"]["continuity"]
        title = (
            f"With the continuity penalty, γ = {weight:g}"
            if weight
            else "Without the continuity penalty"
        )
        panel.plot(
            x,
            np.array(micro_macro_physics(run.truth)["sigma_s"]),
            color="0.75",
            lw=5,
            label="exact",
        )
        panel.plot(
            x, np.array(run.fit.physics["sigma_s"], dtype=float) + 0 * x, lw=1.2, label="learned"
        )
        panel.set(title=title, xlabel="x", ylabel="σS")
        inset = panel.inset_axes((0.14, 0.55, 0.45, 0.35))
        inset.semilogy(x, error.clip(1e-7), lw=0.7)
        inset.set_title("error (%)", fontsize=8)
        inset.set_ylim(1e-7, 10)
        inset.tick_params(labelsize=7)
        rows += _profile_rows(run)
    axes[0].legend(frameon=False, loc="lower right")
    text = (
        "γ weighs the continuity penalty. c(x) is a coefficient that was learned as a function of x, and σS(x) is "
        "read from that of g. The paper is about 1.3 % off at the maximum of σS."
    )
    return Section(text, pd.DataFrame(rows), figure)


def _diffusion_cells(run: Run) -> dict[str, object]:
    fit, limit = run.fit, run.fit.macroscopic
    shown = set(fit.equation.terms["rho"])
    rival = next((other for other in fit.alternatives if set(other.terms["rho"]) != shown), None)
    return {
        "Learned ρ-equation": _equation(fit.equation, "rho"),
        "Fits as well": _equation(rival, "rho") if rival else "",
        "Macroscopic limit": _equation(limit.equation, "rho", limit.std_errors)
        if limit
        else "none",
        "Warnings": ", ".join(dict.fromkeys(warning.code for warning in fit.warnings)),
    }


def diffusion(experiment: Experiment) -> Section:
    rows = []
    for eps in experiment.values("eps"):
        run = experiment.run(eps=eps)
        cells = _diffusion_cells(run) if run else {"Learned ρ-equation": "failed"}
        rows.append(
            {"ε": eps, **cells, "Published ∂xx ρ, ⟨v ∂x g⟩": _PUBLISHED_DIFFUSION.get(eps, "")}
        )
    return Section("", pd.DataFrame(rows).fillna(""))
