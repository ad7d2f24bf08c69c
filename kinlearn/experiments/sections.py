"""Each kind of experiment as a section of the index: Markdown, and perhaps a figure."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kinlearn.experiments.plan import PUBLISHED, Experiment
from kinlearn.learning.physics import implied_physics
from kinlearn.metrics import Errors
from kinlearn.report import figures
from kinlearn.report.notation import against_exact, written
from kinlearn.run import Run

# Errors within this factor of each other count as the same.
AGREEMENT = 1.5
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


def _row(experiment: Experiment, eps: str, middle: dict[str, str], verdict: str) -> dict[str, str]:
    run = experiment.run(eps=eps, optimizer="adam", oracle=True)
    known = (experiment.name, eps) in PUBLISHED.index
    return {
        "ε": eps,
        **middle,
        "Published": " / ".join(PUBLISHED.loc[experiment.name, eps]) if known else "",
        "Against the paper": verdict,
        "Learned g-equation": against_exact(run.fit.equation, run.truth, "g")
        if run and run.truth
        else "",
    }


def _comparison(ours: Errors | None, published: Errors | None) -> str:
    if not ours or not published:
        return ""
    ratios = np.divide(ours, published)
    lower, higher = (ratios < 1 / AGREEMENT).any(), (ratios > AGREEMENT).any()
    return "mixed" if lower and higher else "lower" if lower else "higher" if higher else "agrees"


def within_target(ours: Errors, bias: Errors, published: Errors) -> bool:
    return bool((np.array(ours) <= np.maximum(published, AGREEMENT * np.array(bias))).all())


def _why(ours: Errors | None, bias: Errors | None, published: Errors | None) -> str:
    verdict = _comparison(ours, published)
    if not (ours and bias and published) or verdict == "agrees":
        return verdict
    if verdict == "lower":
        return "lower: the published error is above the bias"
    if not within_target(ours, bias, published):
        return f"{verdict}: Adam stops short of the bias"
    return f"{verdict}: a published error is below the bias"


def dcrnn(experiment: Experiment) -> Section:
    rows = []
    for eps in experiment.values("eps"):
        ours, bias = (
            experiment.as_published(eps),
            experiment.errors(eps=eps, optimizer="gauss_newton"),
        )
        middle = {"Adam": pair(ours), "Gauss-Newton": pair(bias)}
        rows.append(_row(experiment, eps, middle, _why(ours, bias, experiment.published(eps))))
    return Section("", pd.DataFrame(rows))


def baseline(experiment: Experiment) -> Section:
    rows = []
    for eps in experiment.values("eps"):
        ours = experiment.as_published(eps)
        middle = {"Helped by the truth": pair(ours)} if experiment.values("oracle") else {}
        middle["From the data alone"] = pair(experiment.errors(eps=eps, oracle=False))
        rows.append(_row(experiment, eps, middle, _comparison(ours, experiment.published(eps))))
    return Section("", pd.DataFrame(rows))


def loss_curves(experiment: Experiment) -> Section:
    schemes, values = experiment.values("scheme"), experiment.values("eps")
    figure, axes = figures.panels(len(schemes), len(values))
    for panel, (eps, scheme) in zip(axes, ((e, s) for e in values for s in schemes), strict=True):
        for run in experiment.runs({"eps": eps, "scheme": scheme}):
            losses = pd.Series([loss for _, loss in run.fit.history])
            label = "with the ansatz" if run.config["model"]["multiscale"] else "without"
            panel.semilogy(
                losses.rolling(1 + len(losses) // 100, min_periods=1).mean(), label=label
            )
        panel.set(title=f"{scheme}, ε = {eps}", xlabel="iteration", ylabel="loss")
    axes[0].legend(frameon=False)
    return Section("Adam's minibatch loss, as a running mean over 1 % of the steps.", figure=figure)


def profile_error(run: Run) -> np.ndarray:
    """The relative error of σS at each point, in percent."""
    assert run.truth
    learned, exact = run.fit.physics["sigma_s"], implied_physics(run.truth)["sigma_s"]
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
            x, np.array(implied_physics(run.truth)["sigma_s"]), color="0.75", lw=5, label="exact"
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
        rows.append(
            {
                "ε": eps,
                "Learned ρ-equation": " = ".join(written(run.fit.equation)["rho"])
                if run
                else "failed",
                "Warnings": ", ".join(dict.fromkeys(w.code for w in run.fit.warnings))
                if run
                else "",
                "Published ∂xx ρ, ⟨v ∂x g⟩": _PUBLISHED_DIFFUSION.get(eps, ""),
            }
        )
    return Section("", pd.DataFrame(rows))
