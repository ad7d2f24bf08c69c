"""The output of `kinlearn reproduce`: an index page, a file for each table and figure, errors.csv."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from kinlearn import formula
from kinlearn.experiments import beyond, sections
from kinlearn.experiments.claims import judge
from kinlearn.experiments.plan import PUBLISHED, Experiment
from kinlearn.experiments.sections import AGREEMENT
from kinlearn.io.atomic import replacing, write_text
from kinlearn.report import figures, tables

_INTRODUCTION = f"""\
# The paper, reproduced

`kinlearn reproduce` wrote this folder. The paper is Delgadillo, Hu and Yang, *Multiscale and Nonlocal
Learning for PDEs using Densely Connected RNNs*, and the published figures are theirs. Errors are the
g-equation's Type-I / Type-II, in percent, counting every term. Equations show the true terms as
(exact value ± difference). Errors within a factor of {AGREEMENT} of the published ones count as agreeing.

"Adam" is the paper's recipe: L1 loss, sparsity 1e-4, the same budget with and without the ansatz,
and no term dropped afterwards. "Gauss-Newton" is the default optimizer on the same scheme and network.
It converges and drops negligible terms, so its error is the scheme's own **bias**. A row differs from
the paper for one of three reasons, which its table names:

- *The published error is above the bias.* That suggests a run that had not converged as far.
- *A published error is below the bias.* A converged fit of the true terms cannot match it. An optimizer
  passes such values on its way, and the paper's initial state, which it does not give, may differ.
- *Adam stops short of the bias.* Without the ansatz, weights of order 1 have to grow into coefficients
  as large as the fastest rate in the data, and the budget ends first. The authors' public notebook takes
  80,000 steps for one fit, far more than these runs.
"""

# By the `kind` of an experiment, in the order of the index.
SECTIONS = {
    section.__name__: section
    for section in (
        *(
            sections.dcrnn,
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
    "default": "kinlearn's default",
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


def write_index(experiments: Sequence[Experiment], folder: Path) -> str:
    """Write everything into the folder, and return the tables as text."""
    page, printed = [_INTRODUCTION], []
    if headline := _headline(experiments):
        page.append(_image(headline, folder, "errors", "Error against ε, here and as published"))
    claims = judge({experiment.name: experiment for experiment in experiments})
    if len(claims):
        page += ["## The paper's claims\n", tables.markdown(claims)]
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
