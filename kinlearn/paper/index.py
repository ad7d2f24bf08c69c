"""The output of `kinlearn reproduce`: an index page, a file for each table and figure, errors.csv."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from kinlearn.data.atomic import replacing, write_text
from kinlearn.equations.metrics import Errors
from kinlearn.paper import beyond, sections
from kinlearn.paper.claims import judge
from kinlearn.paper.plan import PUBLISHED, Experiment
from kinlearn.paper.sections import AGREEMENT
from kinlearn.results import figures, latex, tables
from kinlearn.settings import formula

_INTRODUCTION = f"""\
# The paper, reproduced

`kinlearn reproduce` wrote this folder. The paper is Delgadillo, Hu and Yang, *Multiscale and Nonlocal
Learning for PDEs using Densely Connected RNNs*, and the published figures are theirs. Errors are the
g-equation's Type-I / Type-II, in percent, counting every term. Equations show the true terms as
(exact value ± difference). Errors within a factor of {AGREEMENT} of each other count as agreeing, and
"Against the paper" compares Type-I / Type-II in turn. A claim about errors is judged by both. It holds "in part" if
it does for only one of them, or at only some ε. A heading gives the number of the table or figure in the paper,
and the layers of the network. `tables/` has each table as Markdown, CSV and LaTeX, and `tables.tex` has them all.

Both columns of a DC-RNN table are the network's own coefficients, on terms scaled by the data.
"Adam" is the paper's recipe, and the column compared: L1 loss, sparsity 1e-4, and no pruning. Every
Adam run has the same settings but for those that its table names. "Gauss-Newton" trains the same
network to convergence and prunes it, so its error is the scheme's own **bias**: what the scheme gives
when it is fitted exactly. A published error above the bias suggests a run that had not converged as far.

Adam can lie below the bias, because the bias is no lower bound. It is the error of the pruned equation, in which
the true terms alone have to absorb the scheme's truncation error. Adam's network is not pruned, so small further
terms absorb a part of it, and the true ones move less. Gauss-Newton with `select=false` does the same. The L1 loss
also has its minimum in a slightly different place than the squared one.

## What was assumed

- **The time between snapshots.** The paper does not give it. It was inferred from the published forward
  Euler errors, so agreement on those rows is no independent check.
- **The initial state.** The paper does not give it either. It is the one in the authors' public scripts.
- **Help from the truth,** as in the paper. The PINN is handed the true terms, and learns only their
  coefficients. MS-HDL is handed ε, and data split by scale with the true equation. Lasso is handed the α
  with the least error. STRidge, the DC-RNN and the search are handed nothing.
"""

_HOW_TO_READ = (
    "A pair of errors is the g-equation's Type-I / Type-II, in percent. Equations show the true terms as "
    f"(exact value ± difference). Errors within a factor of {AGREEMENT} of each other count as agreeing. "
    "Adam is the paper's recipe, and the column compared. Gauss-Newton gives the scheme's own bias."
)
_AGAINST = "Against the published errors"

# By the `kind` of an experiment, in the order of the index.
SECTIONS = {
    section.__name__: section
    for section in (
        sections.dcrnn,
        sections.ansatz,
        sections.loss_curves,
        sections.rates,
        sections.profile,
        sections.diffusion,
        sections.baseline,
        beyond.default,
        beyond.noise,
        beyond.sampling,
    )
}

_HEADLINE = {
    "forward_euler_multiscale": "Forward Euler",
    "imex_bdf2_multiscale": "BDF2",
    "imex_ars_multiscale": "ARS(2,2,2)",
    "default": "kinlearn's default (search)",
}


def _place(experiment: Experiment) -> tuple[int, int, str]:
    """By kind, and then by the number in the paper."""
    description = experiment.description
    return list(SECTIONS).index(description.kind), len(description.source), description.source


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
The rows that are not met are below. Where the published error is below the bias, a converged least-squares fit of
that scheme cannot match it. An optimizer passes such values on its way, and the paper's initial state may differ
from ours.
"""


def _why_higher(ours: Errors, printed: str, bias: Errors | None) -> str:
    """`printed` is the published Type-I error, with the paper's digits."""
    if not bias:
        return "see its table"
    published, decimals = float(printed.lstrip(">")), len(printed.partition(".")[2])
    if round(bias.type_1, decimals) == published:
        return "the published error is the bias, to the paper's digits"
    if ours.type_1 <= AGREEMENT * bias.type_1 or AGREEMENT * published < bias.type_1:
        return "the published error is below the bias"
    return "Adam stops short of the bias"


def _agreement(experiments: Sequence[Experiment]) -> tuple[str, pd.DataFrame]:
    """How many of the published rows are met, if any was run, and why each of the others is not."""
    standings = []
    higher = []
    for experiment in experiments:
        for eps in experiment.values("eps"):
            ours, published = experiment.as_published(eps), experiment.published(eps)
            if not ours or not published:
                continue
            standings.append(list(map(sections.standing, ours, published)))
            if standings[-1][0] != "higher":
                continue
            has_bias = "gauss_newton" in experiment.values("optimizer")
            bias = experiment.errors(eps=eps, optimizer="gauss_newton") if has_bias else None
            printed = list(PUBLISHED.loc[experiment.name, eps])
            higher.append(
                {
                    "Table": f"{experiment.description.source}, {experiment.name}",
                    "ε": eps,
                    "Here": sections.pair(ours),
                    "Bias": sections.pair(bias) if has_bias else "",
                    "Published": " / ".join(printed),
                    "Why": _why_higher(ours, printed[0], bias),
                }
            )
    by_type_2 = sum(second != "higher" for _, second in standings)
    by_both = sum("higher" not in both for both in standings)
    count = (
        f"{len(standings) - len(higher)} of the {len(standings)} published rows are met: the Type-I error "
        f"here is at most {AGREEMENT} times the published one. The same holds for the Type-II error in "
        f"{by_type_2} rows, and for both errors in {by_both}."
    )
    return count if standings else "", pd.DataFrame(higher)


def _write_table(frame: pd.DataFrame, folder: Path, name: str) -> None:
    write_text(folder / "tables" / f"{name}.md", tables.markdown(frame))
    write_text(folder / "tables" / f"{name}.csv", tables.csv(frame))
    write_text(folder / "tables" / f"{name}.tex", latex.document([latex.table(frame)]))


def write_index(experiments: Sequence[Experiment], folder: Path) -> str:
    """Write everything into the folder, and return the tables as text."""
    page = [_INTRODUCTION]
    printed = []
    typeset = [latex.escaped(_HOW_TO_READ)]
    if headline := _headline(experiments):
        page.append(_image(headline, folder, "errors", "Error against ε, here and as published"))
    claims = judge({experiment.name: experiment for experiment in experiments})
    if len(claims):
        page += ["## The paper's claims\n", tables.markdown(claims)]
        typeset += [latex.heading("The paper's claims"), latex.table(claims)]
        _write_table(claims, folder, "claims")
    count, unmet = _agreement(experiments)
    if count:
        page += [f"## {_AGAINST}\n", f"{count}\n"]
        typeset += [latex.heading(_AGAINST), latex.escaped(count)]
    if len(unmet):
        page += [_HIGHER, tables.markdown(unmet)]
        typeset.append(latex.table(unmet))
        _write_table(unmet, folder, "not_met")
    for experiment in sorted(experiments, key=_place):
        name, description, heading = experiment.name, experiment.description, experiment.heading
        section = SECTIONS[description.kind](experiment)
        texts = [f"{text}\n" for text in (description.text, section.text) if text]
        page += [f"## {heading}\n", f"`kinlearn reproduce experiment={name}`\n", *texts]
        printed += [heading, *texts]
        if section.table is not None:
            page.append(tables.markdown(section.table))
            printed.append(tables.text(section.table) + "\n")
            typeset += [latex.heading(heading), latex.table(section.table)]
            _write_table(section.table, folder, name)
        if section.figure:
            page.append(_image(section.figure, folder, name, description.title))
    write_text(folder / "errors.csv", tables.csv(_errors(experiments)))
    write_text(folder / "tables.tex", latex.document(typeset))
    write_text(folder / "index.md", "\n".join(page))
    return "\n".join(printed)
