"""Each kind of experiment as a section of the index: Markdown, and perhaps a figure."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kinlearn.equations.metrics import Errors
from kinlearn.equations.transport import micro_macro_physics
from kinlearn.paper.plan import PUBLISHED, Experiment
from kinlearn.results import figures
from kinlearn.results.notation import against_exact, written
from kinlearn.results.run import Run

# Type-I errors within this factor of each other count as the same.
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


def _row(experiment: Experiment, eps: str, middle: dict[str, str]) -> dict[str, str]:
    run = experiment.run(eps=eps, optimizer="adam", oracle=True)
    known = (experiment.name, eps) in PUBLISHED.index
    return {
        "ε": eps,
        **middle,
        "Published": " / ".join(PUBLISHED.loc[experiment.name, eps]) if known else "",
        "Against the paper": comparison(experiment, eps),
        "Learned g-equation": against_exact(run.fit.equation, run.truth, "g")
        if run and run.truth
        else "",
    }


def comparison(experiment: Experiment, eps: str) -> str:
    """Our Type-I error against the published one and, where it is higher, the reason."""
    ours, published = experiment.as_published(eps), experiment.published(eps)
    if not ours or not published:
        return ""
    if ours.type_1 <= AGREEMENT * published.type_1:
        return "lower" if AGREEMENT * ours.type_1 < published.type_1 else "agrees"
    bias = experiment.errors(eps=eps, optimizer="gauss_newton")
    if not bias or not experiment.values("optimizer"):
        return "higher"
    if ours.type_1 <= AGREEMENT * bias.type_1 or AGREEMENT * published.type_1 < bias.type_1:
        return "higher: the published error is below the bias"
    return "higher: Adam stops short of the bias"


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


def ansatz(experiment: Experiment) -> Section:
    rows = []
    for scaling, scheme, eps in product(
        *map(experiment.values, ("model.scaling", "scheme", "eps"))
    ):
        row = {"Scaling": scaling, "Scheme": scheme, "ε": eps}
        for m, runs in zip(
            experiment.values("model.multiscale"),
            arms(experiment, scaling, scheme, eps),
            strict=True,
        ):
            row[f"M = {m}"] = ", ".join(f"{type_1(run):.3g}" if run else "failed" for run in runs)
        rows.append(row)
    return Section("", pd.DataFrame(rows))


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
    return Section(text, figure=figure)


def profile_error(run: Run) -> np.ndarray:
    """The relative error of σS at each point, in percent."""
    assert run.truth
    learned, exact = run.fit.physics["sigma_s"], micro_macro_physics(run.truth)["sigma_s"]
    return 100 * np.abs(np.array(learned, dtype=float) / np.array(exact) - 1)


def profile(experiment: Experiment) -> Section:
    runs = experiment.runs({})
    figure, axes = figures.panels(max(len(runs), 1))
    lines = []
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
        lines.append(f"- {title}: σS is within {error.max():.2g} % everywhere.")
    axes[0].legend(frameon=False, loc="lower right")
    return Section(
        "\n".join([*lines, "- The paper is about 1.3 % off at the maximum of σS."]), figure=figure
    )


def diffusion(experiment: Experiment) -> Section:
    rows = []
    for eps in experiment.values("eps"):
        run = experiment.run(eps=eps)
        equations = [run.fit.equation, *run.fit.alternatives] if run else []
        first = {frozenset(e.terms["rho"]): e for e in reversed(equations)}
        shown, *others = [
            " = ".join(written(e)["rho"]) for e in equations if e in first.values()
        ] or ["failed"]
        rows.append(
            {
                "ε": eps,
                "Learned ρ-equation": shown,
                "Fits as well": "; ".join(others),
                "Warnings": ", ".join(dict.fromkeys(w.code for w in run.fit.warnings))
                if run
                else "",
                "Published ∂xx ρ, ⟨v ∂x g⟩": _PUBLISHED_DIFFUSION.get(eps, ""),
            }
        )
    return Section("", pd.DataFrame(rows))
