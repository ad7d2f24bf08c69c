"""Reports on a user's own files and model."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from kinlearn.cli.main import main
from kinlearn.results import latex, tables

FILES = {"_x_/cold.npz": 0.02, "_x_/тёплый.npz": 0.05, "hot 50%&#.npz": 0.11}
needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def decay(path, diffusivity):
    """Two fields that obey u_t = D u_xx - 0.4 u and w_t = -0.7 w_x, with noise."""
    x, t = 2 * np.pi * np.arange(48) / 48, np.linspace(0, 2, 40)[:, None]
    u = sum(np.exp(-(diffusivity * k * k + 0.4) * t) * np.sin(k * x + k) for k in (1, 2, 4))
    w = sum(np.cos(k * (x - 0.7 * t)) for k in (1, 3))
    noise = 0.01 * np.random.default_rng(0).normal(size=(2, *u.shape))
    path.parent.mkdir(exist_ok=True)
    np.savez(path, u=u + noise[0], w=w + noise[1], x=x, t=t[:, 0])


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    for name, diffusivity in FILES.items():
        decay(root / name, diffusivity)
    paths = ",".join(f"'{root / name}'" for name in FILES)
    forms = "form.u=D*u_xx - rate*u", "form.w=-c*w_x", "data.fields=[u,w]"
    folder = f"hydra.sweep.dir={root / 's'}"
    assert main(["train", "-m", f"data.path={paths}", *forms, "page=false", folder]) == 0
    return root / "s"


def cells(markup):
    return [
        html.unescape(cell).strip()
        for cell in re.findall(r"(?s)<t[dh]\b[^>]*>(.*?)</t[dh]>", markup)
    ]


def rendered(markdown):
    return cells(MarkdownIt().enable(["table", "strikethrough"]).render(markdown))


def typeset(source):
    """The text of the PDF that pdflatex makes."""
    command = "pdflatex", "-halt-on-error", "-interaction=nonstopmode", source.name
    subprocess.run(command, cwd=source.parent, check=True, capture_output=True)
    command = "pdftotext", "-layout", source.with_suffix(".pdf"), "-"
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", ["D", "rate", "c"])
def test_each_parameter_and_its_error_is_in_every_format(sweep, name):
    frame = pd.read_csv(sweep / "report.csv")
    for index, diffusivity in enumerate(FILES.values()):
        stored = json.loads((sweep / f"{index}/result.json").read_text())["parameters"][name]
        value, error = frame.loc[index, [name, f"{name}_std_error"]]
        assert (value, error) == pytest.approx((stored["value"], stored["std_error"]))
        assert abs(value - {"D": diffusivity, "rate": 0.4, "c": 0.7}[name]) < 4 * error
        for suffix in "md", "html", "tex":
            text = (sweep / f"report.{suffix}").read_text()
            pairs = np.array(re.findall(r"([\d.]+) (?:±|\\pm) ([\d.]+)[ <$]", text), dtype=float)
            assert (np.abs(pairs - (value, error)).max(axis=1) < 0.06 * error).any()


def test_a_report_has_every_equation_and_no_column_without_meaning(sweep):
    found = rendered((sweep / "report.md").read_text())
    assert found[:5] == ["data.path", "status", "D", "rate", "c"] and "" not in found
    assert [cell[:4] for cell in found if cell.startswith("∂t")] == ["∂t u", "∂t w"] * 3
    assert {"type_1_percent", "learned_eps", "runs", "failed"} <= set(
        pd.read_csv(sweep / "report.csv")
    )
    assert (sweep / "report-parameters.png").stat().st_size
    for suffix in "md", "html", "tex", "csv":
        assert str(sweep.parent) not in (sweep / f"report.{suffix}").read_text()


def test_file_names_stay_text(sweep):
    assert set(FILES) <= set(rendered((sweep / "report.md").read_text()))
    assert set(FILES) <= set(cells((sweep / "report.html").read_text()))
    source = (sweep / "report.tex").read_text()
    assert r"\_x\_/тёплый.npz" in source and r"hot 50\%\&\#.npz" in source


@given(st.text(alphabet="ax_*`|<>[]()&#;\\~$!é温", min_size=1, max_size=12))
def test_any_text_survives_markdown(text):
    assert rendered(tables.markdown(pd.DataFrame({"name": [text]}))) == ["name", text]


@needs_pdflatex
def test_the_latex_compiles_alone_and_in_a_manuscript(sweep):
    assert "_x_/cold.npz" in typeset(sweep / "report.tex")
    (sweep / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}Before."
        r"\begin{table}\input{report-values}\caption{Rates}\end{table}"
        r"\input{report-equations} After.\end{document}"
    )
    text = typeset(sweep / "paper.tex")
    assert all(words in text for words in ("Before.", "Table 1: Rates", "50%&#.npz", "After."))


@needs_pdflatex
def test_wide_tables_stay_within_a_manuscripts_page(tmp_path):
    number = tables.Math("1.23456 ± 0.00012", r"1.23456 \pm 0.00012")
    equation = tables.Math(80 * "u", " + ".join(8 * [rf"({number.latex})\,u"]))
    values = pd.DataFrame({"file": ["a.nc", "b.nc"], **{f"p{i}": number for i in range(12)}})
    equations = pd.DataFrame({"file": [8 * "long_name/" + "a.nc"], "equation": [equation]})
    blocks = list(latex.in_blocks(values, ["file"]))
    assert [name for block in blocks for name in block.columns[1:]] == list(values)[1:]
    (tmp_path / "wide.tex").write_text(latex.document(map(latex.table, [*blocks, equations])))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{wide}\end{document}"
    )
    text = typeset(tmp_path / "paper.tex")
    assert "Overfull" not in (tmp_path / "paper.log").read_text()
    assert len(re.findall(r"1\.23456 ± 0\.00012", text)) == 2 * 12 + 8
    assert text.count("b.nc") == len(blocks)


def test_the_scheme_is_shown_where_it_differs(kinlearn):
    decay(Path("a.npz"), 0.05)
    fixed = "data.path=a.npz", "data.fields=[u]", "page=false", "hydra.sweep.dir=s"
    assert kinlearn("train", "-m", "loss=l2,l1", *fixed)[0] == 0
    used = [json.loads(Path(f"s/{i}/result.json").read_text())["scheme"] for i in (0, 1)]
    assert list(pd.read_csv("s/report.csv").scheme) == used and used[0] != used[1]


def test_a_sweep_over_a_key_without_effect_says_so(kinlearn):
    decay(Path("a.npz"), 0.05)
    fixed = "data.path=a.npz", "data.fields=[u]", "page=false", "hydra.sweep.dir=s"
    _, out, _ = kinlearn("train", "-m", "regularizer.sparsity=0,0.1", *fixed)
    assert re.search("regularizer.sparsity has no effect.*method=dcrnn", out)
