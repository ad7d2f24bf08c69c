"""What a user does with a run: predict, repeat, resume, share."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
import xarray
from reference import SMALL

from kinlearn.likelihood.history import Stage

HOSTILE = r"=1+<img src=x onerror=alert(1)>\input{secret}$x$"


def equations(folder):
    return json.loads(Path(folder, "result.json").read_text())["equations"]


def save(path, data):
    data.to_xarray().to_netcdf(path, engine="h5netcdf")


def test_predict_says_whether_the_fit_saw_the_data(kinlearn):
    t = np.linspace(0, 4e-3, 12)
    save("a.nc", reference.transport(0.1, t))
    unseen = reference.transport(0.1, 10 * t, initial=lambda s, v: np.exp(np.cos(2 * np.pi * s)))
    save("b.nc", unseen)
    kinlearn("train", "data.path=a.nc", "hydra.run.dir=run", "page=false")
    assert "the data that was fitted" in kinlearn("predict", "run=run", "data.path=a.nc")[1]
    status, out, _ = kinlearn("predict", "run=run", "data.path=b.nc", "output=p.nc")
    assert status == 0 and "data that the fit did not see" in out
    with xarray.open_dataset("p.nc") as file:
        np.testing.assert_allclose(file.rho, unseen.fields["rho"], atol=1e-8)
    assert (
        "no data to compare"
        in kinlearn("predict", "run=run", "initial.rho=1+sin(2*pi*x)", "until=1")[1]
    )
    assert kinlearn("predict", "run=run", "data.path=b.nc", "output=b.nc", "overwrite=true")[0] == 2
    assert kinlearn("predict", "run=absent")[0] == 2


def test_a_simulated_run_is_checked_against_the_true_solution(kinlearn):
    kinlearn("train", *SMALL, "hydra.run.dir=run", "page=false")
    assert kinlearn("predict", "run=run", "initial.rho=2+cos(4*pi*x)", "hydra.run.dir=p")[0] == 0
    assert 0 < json.loads(Path("p/prediction.json").read_text())["errors"]["g"] < 0.01


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("start", ["", "defaults: [config, _self_]\n"])
def test_a_users_yaml_and_repeating_a_run(kinlearn, encoding, start):
    Path("mine").mkdir()
    text = "eps: 1/8 # ε\nscheme: imex1\npage: false\noptimizer: {name: adam, steps: 5}\nsimulation: {nx: 32, nv: 4, nt: 6}"
    Path("mine/quick.yaml").write_text(start + text, encoding)
    assert (
        kinlearn(
            "train", "--config-dir", "mine", "--config-name", "quick", "seed=3", "hydra.run.dir=a"
        )[0]
        == 0
    )
    config = json.loads(Path("a/result.json").read_text())["config"]
    assert (config["eps"], config["seed"], config["optimizer"]["batch"]) == ("1/8", 3, 8)
    assert kinlearn("train", "repeat=a", "hydra.run.dir=b")[0] == 0
    assert equations("a") == equations("b")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("shceme: imex1", "shceme is not a config key"),
        ("model: {layrs: 1}", "model.layrs is not a setting"),
        ("eps: [1", "line 1"),
        ("- eps", "mapping"),
        ("format: 99", "Upgrade"),
        ("eps: !!python/object/apply:os.getcwd []", "python/object"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "entries",
        ),
    ],
)
def test_bad_yaml(kinlearn, text, words):
    Path("bad.yaml").write_text(text)
    status, _, err = kinlearn("train", "--config-dir=.", "--config-name=bad")
    assert status == 2 and words in err


@pytest.mark.parametrize(
    "method", ["optimizer=adam optimizer.steps=30", "method=pinn method.steps=30"]
)
def test_an_interrupted_run_resumes_to_the_same_result(kinlearn, monkeypatch, method):
    arguments = "train", *method.split(), *SMALL, "page=false"
    kinlearn(*arguments, "hydra.run.dir=whole")
    record, seen = Stage.__call__, []

    def interrupt(stage, loss):
        record(stage, loss)
        seen.append(loss)
        if len(seen) == 20:
            raise KeyboardInterrupt

    monkeypatch.setattr(Stage, "__call__", interrupt)
    monkeypatch.setattr("kinlearn.likelihood.history._SECONDS_BETWEEN_CHECKPOINTS", 0)
    status, out, _ = kinlearn(*arguments, "hydra.run.dir=broken")
    assert status == 130 and "resume=" in out
    assert "other settings" in kinlearn(*arguments, "seed=1", "hydra.run.dir=broken")[2]
    assert kinlearn("train", "resume=broken")[0] == 0
    assert len(seen) == 31 and equations("broken") == equations("whole")
    assert not list(Path("broken").glob("checkpoint*"))


@pytest.fixture
def hostile_runs(kinlearn):
    data = reference.transport(0.1, np.linspace(0, 4e-3, 12))
    arrays = {"g": data.fields["g"], "x": data.grid.x, "v": data.grid.v, "t": data.t}
    for index, name in enumerate([HOSTILE, "plain"]):
        np.savez(f"{index}.npz", **arrays, **{name: data.fields["rho"]})
        Path("c.yaml").write_text(
            json.dumps({"data": {"path": f"{index}.npz", "names": {"rho": name}}})
        )
        assert kinlearn("train", "-cd", ".", "-cn", "c", f"hydra.run.dir=runs/{index}")[0] == 0
    assert kinlearn("report", "runs")[0] == 0


def test_names_stay_text(hostile_runs):
    for page in "runs/0/result.html", "runs/report.html":
        html = Path(page).read_text()
        assert "<img src=x" not in html and HOSTILE in unescape(html)
        assert not re.search(r"""(src|href)="(?!data:)|<script""", html)
    latex = Path("runs/report.tex").read_text()
    assert r"\input{" not in latex and r"\textbackslash{}input\{secret\}\$x\$" in latex
    assert pd.read_csv("runs/report.csv")["data.names.rho"][0] == f"'{HOSTILE}"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.pictures
def test_the_page_renders_in_a_browser(hostile_runs, tmp_path):
    # A frame around the page can measure it, since the page itself allows no script.
    Path("frame.html").write_text(
        """<iframe src="runs/0/result.html" width=1000 onload="const d = this.contentDocument;
        document.title = JSON.stringify({images: [...d.images].map(i => i.naturalWidth),
        math: [...d.querySelectorAll('msub')].map(m => m.getBoundingClientRect().height),
        text: d.body.innerText})"></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom" + " no-sandbox" * (
        os.geteuid() == 0
    )
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=90
    )
    page = json.loads(unescape(re.search("<title>(.*)</title>", dom.stdout)[1]))
    assert len(page["images"]) == 6 and min(page["images"]) > 100
    assert min(page["math"]) > 5 and HOSTILE in page["text"]


@pytest.mark.parametrize(
    ("guide", "page"),
    [
        ("tutorial", "runs/first"),
        ("manuscript", "scattering/0"),
        ("macroscopic", "runs/absorbing"),
        ("hidden", "runs/nerve"),
        ("data", None),
        ("sensors", "runs/soil"),
        ("setup", "runs/ball"),
        ("tallies", "runs/tally"),
        ("functions", "runs/diffusion"),
        ("systems", None),
    ],
)
def test_a_guide_works_as_written(kinlearn, tmp_path, capsys, guide, page):
    text = (Path(__file__).parents[2] / f"docs/{guide}.md").read_text()
    for name, content in re.findall(r"Save it as `(\S+)`.\s+```yaml\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(content)
    printed = ""
    for language, code in re.findall(r"```(sh|python|text)\n(.*?)```", text, re.DOTALL):
        if language == "text":
            for line in code.splitlines():
                assert line.split("…")[0].strip() in printed
            continue
        if language == "python":
            (tmp_path / "example.py").write_text(code)
            runpy.run_path("example.py")
            printed = capsys.readouterr().out
            continue
        printed = ""
        for line in code.replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            status, out, err = kinlearn(*arguments)
            assert (program, status) == ("kinlearn", 0), err
            printed += out
    assert not page or (tmp_path / page / "result.html").exists()
