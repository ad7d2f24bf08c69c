"""The output of `kinlearn reproduce`: an index page, a file for each table and figure, errors.csv."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from kinlearn.data.atomic import replacing, write_text
from kinlearn.paper import beyond, sections
from kinlearn.paper.claims import judge
from kinlearn.paper.plan import PUBLISHED, Experiment
from kinlearn.paper.sections import AGREEMENT
from kinlearn.results import figures, tables
from kinlearn.settings import formula

_INTRODUCTION = f"""\
# The paper, reproduced

`kinlearn reproduce` wrote this folder. The paper is Delgadillo, Hu and Yang, *Multiscale and Nonlocal
Learning for PDEs using Densely Connected RNNs*, and the published figures are theirs. Errors are the
g-equation's Type-I / Type-II, in percent, counting every term. Equations show the true terms as
(exact value ± difference). Type-I errors within a factor of {AGREEMENT} of each other count as agreeing.

Both columns of a DC-RNN table are the network's own coefficients, on terms scaled by the data.
"Adam" is the paper's recipe, and the column compared: L1 loss, sparsity 1e-4, and no pruning. Every
Adam run has the same settings but for those that its table names. "Gauss-Newton" trains the same
network to convergence and prunes it, so its error is the scheme's own **bias**: what the scheme gives
when it is fitted exactly. A published error above the bias suggests a run that had not converged as far.

## What was assumed

- **The time between snapshots.** The paper does not give it. It was inferred from the published forward
  Euler errors, so agreement on those rows is no independent check.
- **The initial state.** The paper does not give it either. It is the one in the authors' public scripts.
- **Help from the truth,** as in the paper. The PINN is handed the true terms, and learns only their
  coefficients. MS-HDL is handed ε, and data split by scale with the true equation. Lasso is handed the α
  with the least error. STRidge, the DC-RNN and the search are handed nothing.
"""

# By the `kind` of an experiment, in the order of the index.
SECTIONS = {
    section.__name__: section
    for section in (
        *(
            sections.dcrnn,
            sections.ansatz,
            sections.loss_curves,
            sections.profile,
            sections.diffusion,
            sections.baseline,
        ),
        *(beyond.default, beyond.noise, beyond.sampling),
    )
}

_HEADLINE = {
    "forward_euler_multiscale": "Forward Euler",
    "imex_bdf2_multiscale": "BDF2",
    "imex_ars_multiscale": "ARS(2,2,2)",
    "default": "kinlearn's default (search)",
}


def _image(figure: Figure, folder: Path, name: str, title: str) -> str:
    with replacing(folder / f"{name}.png") as temporary:
        figure.savefig(temporary, metadata={"Software": None})
    return f"![{title}]({name}.png)\n"


def _headline(experiments: Sequence[Experiment]) -> Figure | None:
    curves: figures.Curves = {}
    for experiment in (e for e in experiments if e.name in _HEADLINE):
        for suffix, errors in (
            ("", experiment.as_published),
            (figures.PUBLISHED, experiment.published),
        ):
            points = [
                (formula.number("eps", eps), *e)
                for eps in experiment.values("eps")
                if (e := errors(eps))
            ]
            if points:
                curves[_HEADLINE[experiment.name] + suffix] = points
    return (
        figures.errors_against(curves, "ε", [c for c in curves if "published" in c])
        if curves
        else None
    )


def _errors(experiments: Sequence[Experiment]) -> pd.DataFrame:
    """Our errors, in the rows and columns of the published ones."""
    by_name = {experiment.name: experiment for experiment in experiments}
    rows = [
        (name, eps, *(float(f"{e:.4g}") for e in by_name[name].as_published(eps) or ()))
        for name, eps in PUBLISHED.index
        if name in by_name
    ]
    columns = [*PUBLISHED.index.names, *PUBLISHED.columns]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows], columns=columns)


_HIGHER = """\
The others are below. Where the published error is below the bias, no converged fit can match it. An
optimizer passes such values on its way, and the paper's initial state may differ from ours.
"""


def _agreement(experiments: Sequence[Experiment]) -> list[str]:
    """How many of the published rows are met, and why each of the others is not."""
    verdicts = [
        (e, eps, v)
        for e in experiments
        for eps in e.values("eps")
        if (v := sections.comparison(e, eps))
    ]
    higher = [
        {
            "Table": experiment.name,
            "ε": eps,
            "Here": sections.pair(experiment.as_published(eps)),
            "Bias": sections.pair(experiment.errors(eps=eps, optimizer="gauss_newton"))
            if experiment.values("optimizer")
            else "",
            "Published": " / ".join(PUBLISHED.loc[experiment.name, eps]),
            "Why": verdict.removeprefix("higher").lstrip(": ") or "see its table",
        }
        for experiment, eps, verdict in verdicts
        if verdict.startswith("higher")
    ]
    count = (
        f"{len(verdicts) - len(higher)} of the {len(verdicts)} published rows are met: the Type-I error "
        f"here is at most {AGREEMENT} times the published one.\n"
    )
    rest = [_HIGHER, tables.markdown(pd.DataFrame(higher))] if higher else []
    return ["## Against the published errors\n", count, *rest] if verdicts else []


def write_index(experiments: Sequence[Experiment], folder: Path) -> str:
    """Write everything into the folder, and return the tables as text."""
    page, printed = [_INTRODUCTION], []
    if headline := _headline(experiments):
        page.append(_image(headline, folder, "errors", "Error against ε, here and as published"))
    claims = judge({experiment.name: experiment for experiment in experiments})
    if len(claims):
        page += ["## The paper's claims\n", tables.markdown(claims)]
    page += _agreement(experiments)
    order = list(SECTIONS)
    for experiment in sorted(experiments, key=lambda e: order.index(e.description.kind)):
        name, description = experiment.name, experiment.description
        section = SECTIONS[description.kind](experiment)
        texts = [f"{text}\n" for text in (description.text, section.text) if text]
        page += [f"## {description.title}\n", f"`kinlearn reproduce experiment={name}`\n", *texts]
        printed += [description.title, *texts]
        if section.table is not None:
            page.append(tables.markdown(section.table))
            write_text(folder / "tables" / f"{name}.md", page[-1])
            printed.append(tables.text(section.table) + "\n")
        if section.figure:
            page.append(_image(section.figure, folder, name, description.title))
    write_text(folder / "errors.csv", tables.csv(_errors(experiments)))
    write_text(folder / "index.md", "\n".join(page))
    return "\n".join(printed)
