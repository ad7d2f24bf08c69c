import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
import xarray
from reference import SMALL


def result(folder="run"):
    return json.loads(Path(folder, "result.json").read_text())


def test_train_prints_and_stores_the_equation(kinlearn):
    status, out, err = kinlearn("train", "scheme=imex_ars", "eps=1/64", *SMALL, "hydra.run.dir=run")
    assert (status, err) == (0, "")
    assert "∂t g = −4096" in out and "∂t ρ = −1" in out and "Type-II" in out
    stored = result()
    assert stored["format"] == 1 and stored["stages"] == ["gauss_newton", "select", "refit"]
    assert stored["equations"]["g"]["v*g_x"]["value"] == pytest.approx(-64, rel=1e-3)
    assert stored["physics"]["eps"] == pytest.approx(1 / 64, rel=1e-3)
    assert 0 < stored["errors"]["g"]["type_1"] < 0.01
    assert {"config.yaml", "loss_history.json", "weights.npz"} < {
        p.name for p in Path("run").iterdir()
    }


def test_simulated_file_has_named_axes_and_trains(kinlearn):
    assert kinlearn("simulate", "eps=0.02", "sigma_s=2*cos(0)", *SMALL, "output=a b.nc")[0] == 0
    with xarray.open_dataset("a b.nc") as file:
        assert file.g.dims == ("t", "v", "x") and file.g.shape == (16, 8, 96)
    assert kinlearn("train", "data.path=a b.nc", "hydra.run.dir=run")[0] == 0
    assert result()["physics"]["sigma_s"] == pytest.approx(2, rel=1e-3)
    assert result()["errors"]["g"]["type_2"] < 0.01


def test_a_file_without_a_truth_has_no_errors(kinlearn):
    data = reference.transport(0.1, np.linspace(0, 4e-3, 17))
    g, rho = (values.T for values in data.fields.values())
    np.savez("d.npz", g=g, rho=rho, x=data.grid.x, v=data.grid.v, dt=data.dt)
    assert kinlearn("train", "data.path=d.npz", "hydra.run.dir=run")[0] == 0
    assert result()["errors"] is None
    assert result()["physics"]["eps"] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("scheme=rk4", "Allowed: .*imex_ars443"),
        ("eps=0", "0 < eps <= 1"),
        ("eps=-1/4", "0 < eps <= 1"),
        ("eps=small", "not a valid formula"),
        ("model.layers=9", "Allowed: 1 to 4"),
        ("model.layers=two", "a whole number"),
        ("scheme=imex_bdf4 simulation.nt=4", "at least 5 snapshots"),
        ("optimizer=lbfgs", "Allowed: adam, gauss_newton, sgd"),
        ("loss=l3", "Allowed: l1, l2, huber"),
        ("shceme=imex1", "not a config key"),
        ("model.operators=[curl]", "Allowed: identity"),
        ("regularizer.sparsity=-1", "0 or more"),
        ("device=abacus", "Allowed: cpu"),
        ("data.path=absent.nc", "absent.nc"),
        ("simulation.nx=1000000000", "values"),
    ],
)
def test_bad_config(kinlearn, overrides, words):
    status, _, err = kinlearn("train", *SMALL[1:2], *overrides.split())
    assert status == 2 and err.count("\n") == 1
    assert re.search(words, err)


def test_divergence_exits_1_without_an_answer(kinlearn):
    status, out, err = kinlearn("train", "optimizer=sgd", "optimizer.lr=1e9", *SMALL)
    assert status == 1 and "diverged" in err and "nan" not in out.lower()
    assert not list(Path().rglob("result.json"))


def test_a_finished_run_is_not_overwritten(kinlearn):
    arguments = "train", "scheme=imex1", *SMALL, "hydra.run.dir=run"
    kinlearn(*arguments)
    before = result()
    status, _, err = kinlearn(*arguments, "eps=1/8")
    assert status == 2 and "overwrite=true" in err and result() == before
    assert kinlearn(*arguments, "eps=1/8", "overwrite=true")[0] == 0 and result() != before


@pytest.mark.parametrize("arguments", [["--help"], ["train", "--help"]])
def test_help_does_not_load_torch(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "kinlearn", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "usage: kinlearn" in done.stdout
    assert "kinlearn.cli" in done.stderr and "torch" not in done.stderr


def test_a_bad_file_is_refused_before_torch_is_loaded(tmp_path):
    (tmp_path / "bad.csv").write_text("no numbers")
    command = [sys.executable, "-X", "importtime", "-m", "kinlearn", "train", "data.path=bad.csv"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and "no rows of numbers" in done.stderr
    assert "kinlearn.readers" in done.stderr and "torch" not in done.stderr
