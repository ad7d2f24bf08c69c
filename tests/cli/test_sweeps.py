import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import SMALL

from kinlearn.cli.reproduce import EXPERIMENTS
from kinlearn.paper.plan import PUBLISHED

TINY = ("simulation.nx=64", "simulation.nv=4", "simulation.nt=12")


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_a_sweep_survives_a_failed_job_and_prints_its_table(kinlearn, launcher):
    status, out, err = kinlearn(
        "train",
        "eps=0.0625,0",
        "-m",
        "scheme=imex1",
        *SMALL,
        f"hydra/launcher={launcher}",
        "page=false",
        "hydra.sweep.dir=s",
    )
    assert status == 1 and "1 of 2 runs failed" in err
    table = out[out.index("Type-I") :]
    assert "1/16" in table and "(256 " in table and "failed: eps=0" in table
    assert json.loads(Path("s/0/result.json").read_text())["errors"]["g"]["type_1"] < 1
    assert len(list(Path("s/cache").iterdir())) == 1


def test_submitit_sets_the_folders_mode_and_names_an_unknown_key(kinlearn):
    sweep = "train", "-m", "eps=1/2", *TINY, "page=false", "hydra/launcher=submitit_local"
    assert kinlearn(*sweep, "hydra.sweep.dir=s", "+hydra.sweep.mode=750")[0] == 0
    assert Path("s").stat().st_mode & 0o777 == 0o750
    for key, words in (
        ("hydra.launcher.colour=red", "no key hydra.launcher.colour"),
        ("hydra.sweep.mode=rwx", "no octal"),
    ):
        status, _, err = kinlearn(*sweep, "hydra.sweep.dir=other", f"+{key}")
        assert status == 2 and words in err and "Traceback" not in err


def test_a_log_spaced_sweep_from_yaml(kinlearn):
    assert kinlearn("train", "sweep=eps", "page=false", *TINY, "hydra.sweep.dir=s")[0] == 0
    assert list(pd.read_csv("s/report.csv")["eps"]) == ["1/16", "1/32", "1/64", "1/128", "1/256"]


def test_a_sweep_keeps_finished_runs(kinlearn):
    arguments = "train", "-m", "scheme=imex1", *TINY, "page=false", "hydra.sweep.dir=s"
    kinlearn(*arguments, "eps=1/2")
    status, out, _ = kinlearn(*arguments, "eps=1/2,1/4")
    assert status == 0 and "0: already finished" in out and "1: done" in out
    assert kinlearn(*arguments, "eps=1/8")[0] == 2
    assert json.loads(Path("s/0/result.json").read_text())["config"]["eps"] == "1/2"


def test_report_pools_seeds(kinlearn):
    overrides = "scheme=imex1", "seed=0,1,2", "model.layers=1,2", "data.noise=1e-5", *TINY
    kinlearn("train", "-m", *overrides, "page=false", "hydra.sweep.dir=s")
    status, out, _ = kinlearn("report", "s")
    runs = [json.loads(path.read_text()) for path in Path("s").glob("*/result.json")]
    errors = [run["errors"]["g"]["type_2"] for run in runs if run["config"]["model"]["layers"] == 1]
    row = pd.read_csv("s/report.csv").set_index("model.layers").loc[1]
    assert status == 0 and f"{np.mean(errors):.3g} ± " in out
    assert (row.type_2_percent, row.type_2_spread) == pytest.approx(
        (np.mean(errors), np.std(errors, ddof=1))
    )
    assert r"\begin{tabular}" in Path("s/report.tex").read_text()
    assert "| 1/256 " in Path("s/report.md").read_text() and Path("s/report.png").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("report .", "no run"),
        ("report absent", "not a folder"),
        ("reproduce experiment=table9", "Allowed: .*lasso"),
        ("reproduce experiment=lasso colour=red", "colour is not a config key"),
    ],
)
def test_bad_arguments(kinlearn, arguments, words):
    status, _, err = kinlearn(*arguments.split())
    assert status == 2 and re.search(words, err)


def test_every_experiment_at_a_small_size(kinlearn, monkeypatch):
    monkeypatch.delenv("KINLEARN_TEST_DATA", raising=False)
    small = *TINY, "optimizer.steps=3", "method.steps=3", "hydra/launcher=basic", "output=out"
    grids = "eps=1/16,1/256", "data.noise=1e-4,1e-2", "simulation.dt=1e-6,4e-6", "seed=0"
    status, _, err = kinlearn("reproduce", *small, *grids)
    assert (status, err) == (0, "")
    index, errors = Path("out/index.md").read_text(), pd.read_csv("out/errors.csv")
    assert all(f"experiment={name}`" in index for name in set(EXPERIMENTS) - {"authors_file"})
    assert list(zip(errors.experiment, errors.eps, strict=True)) == list(PUBLISHED.index)
    assert errors.type_1_percent.notna().sum() == 24
    met = (
        errors.type_1_percent <= 1.1 * PUBLISHED.type_1_percent.str.lstrip(">").astype(float).values
    )
    assert f"{met.sum()} of the 24 published rows are met" in index
    assert index.count("| The ansatz ") == 6
    assert "## Table 2: IMEX1, without the multiscale ansatz (1 layer)" in index
    assert list(pd.read_csv("out/tables/imex1.csv")["ε"]) == ["1/16", "1/256"]
    assert r"\begin{tabular}" in Path("out/tables/imex1.tex").read_text()
    pinn = Path("out/tables/pinn.md").read_text()
    assert "Handed the true terms" in pinn and "data alone" not in pinn
    assert {"errors", "loss_curves", "space_dependent", "noise", "sampling"} <= {
        p.stem for p in Path("out").glob("*.png")
    }


def test_a_killed_reproduction_resumes(kinlearn):
    arguments = [
        "reproduce",
        "experiment=imex1",
        *TINY,
        "eps=1/16,1/256",
        "optimizer.steps=10",
        "hydra/launcher=basic",
        "output=o",
    ]
    with subprocess.Popen([sys.executable, "-m", "kinlearn", *arguments]) as child:
        while child.poll() is None and not list(Path().glob("o/runs/*/result.json")):
            time.sleep(0.02)
        child.send_signal(signal.SIGKILL)
    finished = {path: path.stat().st_mtime_ns for path in Path().glob("o/runs/*/result.json")}
    assert 0 < len(finished) < 4
    status, out, _ = kinlearn(*arguments)
    assert status == 0 and f"4 runs, of which {len(finished)} are already finished" in out
    assert len(list(Path().glob("o/runs/*/result.json"))) == 4
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
