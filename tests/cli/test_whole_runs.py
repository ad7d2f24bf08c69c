"""Runs and sweeps never mix or lose results."""

import json
import resource
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kinlearn import Result
from kinlearn.cli import runner

SWEEP = "train", "-m", "data.path=heat.npz", "page=false", "hydra.sweep.dir=s"
RUN = "train", "data.path=heat.npz", "page=false", "hydra.run.dir=r"


def heat(diffusivity):
    x, t = 2 * np.pi * np.arange(1024) / 1024, np.linspace(0, 2, 30)
    u = sum(np.exp(-diffusivity * k * k * t[:, None]) * np.sin(k * x + k) for k in (1, 2, 4))
    np.savez("heat.npz", u=u, x=x, t=t)


def diffusivity(folder):
    return Result.load(folder).equations["u"]["u_xx"]


def files(folder):
    return {p: p.read_bytes() for p in Path(folder).rglob("*") if p.is_file() and p.stat().st_size}


def forget_fingerprints():
    """As a release stored them."""
    for path in Path("s").glob("*/result.json"):
        content = json.loads(path.read_text())
        del content["data_fingerprint"]
        path.write_text(json.dumps(content))


@contextmanager
def full_disk(free):
    """No file can grow past `free` bytes, here or in a new process."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (free, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("released", [False, True])
def test_a_sweep_knows_its_data_by_content(kinlearn, released):
    heat(0.05)
    kinlearn(*SWEEP, "seed=0")
    if released:
        forget_fingerprints()
    heat(0.05)
    assert "0: already finished" in kinlearn(*SWEEP, "seed=0")[1]
    heat(0.2)
    status, _, err = kinlearn(*SWEEP, "seed=0,1")
    assert status == 2 and "data has changed" in err
    assert diffusivity("s/0") == pytest.approx(0.05)
    heat(0.05)
    assert "1: done" in kinlearn(*SWEEP, "seed=0,1")[1]


def test_a_refused_sweep_adds_no_run(kinlearn):
    heat(0.05)
    kinlearn(*SWEEP, "seed=0")
    status, _, err = kinlearn(*SWEEP, "seed=0,1", "model.layers=1")
    assert status == 2 and "other settings" in err and not Path("s/1").exists()


def test_changed_data_is_seen_before_a_users_operator_is_imported(kinlearn):
    Path("mine").mkdir()
    Path("mine/cubes.py").write_text("def third(u, grid):\n    return u**3")
    Path("mine/study.yaml").write_text("model: {operators: [laplacian, {_target_: cubes.third}]}")
    study = "train", "--config-dir=mine", "--config-name=study", *SWEEP[1:]
    heat(0.05)
    assert kinlearn(*study, "seed=0")[0] == 0
    sys.modules.pop("cubes", None)
    heat(0.2)
    assert "data has changed" in kinlearn(*study, "seed=0,1")[2] and not Path("s/1").exists()


def test_a_change_between_the_first_and_last_snapshots_is_seen(kinlearn):
    heat(0.05)
    kinlearn(*SWEEP, "seed=0")
    arrays = dict(np.load("heat.npz"))
    arrays["u"][10, 3] += 1e-9
    np.savez("heat.npz", **arrays)
    assert "data has changed" in kinlearn(*SWEEP, "seed=0")[2]


@pytest.mark.parametrize("released", [False, True])
def test_a_report_does_not_pool_runs_on_different_data(kinlearn, released):
    for seed, value in enumerate((0.05, 0.2)):
        heat(value)
        kinlearn(*RUN[:-1], f"seed={seed}", f"hydra.run.dir=s/{seed}")
    if released:
        forget_fingerprints()
    assert "kept apart" in kinlearn("report", "s")[1]
    assert list(pd.read_csv("s/report.csv")["u: u_xx"]) == pytest.approx([0.05, 0.2])


def test_a_full_disk_leaves_the_old_run_whole_and_prints_the_new_fit(kinlearn):
    heat(0.05)
    kinlearn(*RUN)
    before = files("r")
    heat(0.25)
    with full_disk(4000):
        status, out, err = kinlearn(*RUN, "overwrite=true")
    assert status == 2 and "Cannot write" in err and "∂t u = 0.25 ∂xx u" in out
    assert files("r") == before
    assert kinlearn(*RUN, "overwrite=true")[0] == 0 and diffusivity("r") == pytest.approx(0.25)


def test_a_sweep_prints_a_fit_that_it_cannot_save(kinlearn):
    heat(0.25)
    with full_disk(12000):
        status, out, _ = kinlearn(*SWEEP, "seed=0")
    assert status and "∂t u = 0.25 ∂xx u" in out and not Path("s/0/result.json").exists()
    assert "0: done" in kinlearn(*SWEEP, "seed=0")[1]


@pytest.mark.parametrize("command", ["simulate simulation.nx=64", "predict run=r"])
def test_a_data_set_on_a_full_disk_is_refused(kinlearn, command):
    heat(0.05)
    kinlearn(*RUN)
    arguments = sys.executable, "-B", "-m", "kinlearn", *command.split(), "output=out.nc"
    with full_disk(8000):
        done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "Cannot write" in done.stderr and not list(Path().glob("*.nc"))


def test_a_folder_takes_one_run_at_a_time(kinlearn, monkeypatch):
    heat(0.05)
    fit, second = runner.fit, []

    def fit_while_another_starts(*arguments):
        command = sys.executable, "-m", "kinlearn", *RUN, "overwrite=true"
        second.append(subprocess.run(command, capture_output=True, text=True, check=False))
        return fit(*arguments)

    monkeypatch.setattr(runner, "fit", fit_while_another_starts)
    assert kinlearn(*RUN)[0] == 0
    assert second[0].returncode == 2 and "Another run is writing" in second[0].stderr


@pytest.mark.parametrize("name", ["result.json", "ends-0.npz", "weights.npz"])
def test_a_damaged_run_is_done_again(kinlearn, name):
    heat(0.05)
    kinlearn(*SWEEP, "seed=0,1")
    path = Path("s/0") / name
    path.write_bytes(path.read_bytes()[:100])
    status, out, _ = kinlearn(*SWEEP, "seed=0,1")
    assert status == 0 and "0: done" in out and "1: already finished" in out
    assert diffusivity("s/0") == pytest.approx(0.05)


@pytest.mark.parametrize("kept", [0, 0.02, 0.5])
def test_a_config_that_was_cut_short_is_not_repeated(kinlearn, kept):
    shutil.copytree(Path(__file__).parents[1] / "io/e76dc93/form", "r")
    lines = Path("r/config.yaml").read_text().splitlines(keepends=True)
    Path("r/config.yaml").write_text("".join(lines[: int(kept * len(lines))]))
    status, _, err = kinlearn("train", "repeat=r")
    assert status == 2 and "config.yaml is damaged" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["form.u=(a+b*u)^99"], "300 products"),
        (["-m", "seed=range(100000)"], "the limit is 10,000"),
        (["-m", "seed=range(200)", "eps=range(200)"], "40,000 runs"),
        (["exclude=" + 400 * "[" + 400 * "]"], "The limit is 30 levels"),
        (["--config-dir", ".", "--config-name", "deep"], "The limit is 30 levels"),
    ],
)
def test_what_would_take_minutes_is_refused_by_a_stated_limit(kinlearn, arguments, words):
    heat(0.05)
    Path("deep.yaml").write_text("exclude: " + 400 * "[" + 400 * "]")
    status, _, err = kinlearn("train", "data.path=heat.npz", *arguments)
    assert status == 2 and words in err
