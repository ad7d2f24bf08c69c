"""Files that a release wrote must open in every later one. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from reference import transport_terms

from kinlearn import InputError, Result, load

STORED = Path(__file__).with_name("format_1")


def test_a_run_and_a_data_set_of_format_1():
    result = Result.load(STORED / "run")
    for field, terms in transport_terms(0.1, sigma_a=2.0).items():
        assert result.equations[field] == pytest.approx(terms)
        assert set(result.std_errors[field]) == set(terms)
    assert max(result.predict(load(STORED / "data.nc")).errors.values()) < 1e-6


def test_its_config_repeats_the_run(kinlearn):
    status, out, _ = kinlearn("train", f"repeat={STORED / 'run'}")
    assert status == 0 and "∂t g = −102 g" in out


@pytest.mark.parametrize(
    ("change", "words"), [({"format": 2}, "Upgrade"), ({"terms": {}}, "damaged")]
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, change, words):
    path = shutil.copytree(STORED / "run", tmp_path / "run") / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        Result.load(path.parent)


@pytest.mark.parametrize("name", ["format_1_m0", "format_1_m2", "format_1_scalar", "format_2"])
def test_an_interrupted_run_resumes_where_it_was(kinlearn, name):
    shutil.copytree(STORED.with_name("checkpoints") / name, "run")
    with np.load("run/checkpoint-adam.npz") as file:
        before = file["losses"]
    assert kinlearn("train", "resume=run")[0] == 0
    losses = json.loads(Path("run/loss_history.json").read_text())["stages"]["adam"]
    assert len(losses) == 400 and losses[: len(before)] == list(before)
    assert losses[len(before)] == pytest.approx(before[-1], rel=0.3)


def test_a_sweep_knows_its_finished_runs_of_format_1(kinlearn):
    shutil.copytree(STORED / "run", "s/0")
    keys = (
        "eps=0.1 sigma_a=2 page=false simulation.initial=1+sin(2*pi*x)+cos(4*pi*x) simulation.nx=16"
    )
    keys += " simulation.nv=4 simulation.nt=6 simulation.dt=0.001 simulation.integrator=exact"
    status, out, _ = kinlearn("train", "-m", *keys.split(), "hydra.sweep.dir=s")
    assert status == 0 and "0: already finished" in out


RELEASED = STORED.with_name("e76dc93")
# For each run folder: the equation that made its data, and how near its fit came.
TRUTHS = {
    "form": ({"u": {"u_xx": 0.1, "u": 1.5, "u^2": -0.5}}, 1e-3),
    "wave": ({"u": {"u_xx": 2.25, "u_t": -0.3}}, 1e-6),
    "complex": ({"u": {"u_xx": 0.5j, "|u|^2*u": 1j}}, 1e-6),
    "plane": (
        {
            "g": {"g": -1024, "v.grad(g)": -32, "<v.grad(g)>": 32, "v.grad(rho)": -1024},
            "rho": {"<v.grad(g)>": -1},
        },
        1e-6,
    ),
    "density": (transport_terms(1 / 32), 1e-4),
    "particles": (transport_terms(1 / 4), 1e-2),
}


def leaves(content, key=""):
    if not isinstance(content, dict):
        return {key: content}
    return {
        k: v for name, part in content.items() for k, v in leaves(part, f"{key}/{name}").items()
    }


@pytest.mark.parametrize("name", TRUTHS)
def test_a_released_run_opens_whole(tmp_path, name):
    result, (truth, tolerance) = Result.load(RELEASED / name), TRUTHS[name]
    for field, terms in truth.items():
        assert result.equations[field] == pytest.approx(terms, rel=tolerance)
    result.save(tmp_path)
    before, after = (
        leaves(json.loads((folder / "result.json").read_text()))
        for folder in (RELEASED / name, tmp_path)
    )
    assert {key: after[key] for key in before} == before
    for path in (RELEASED / name).glob("*.npz"):
        with np.load(path) as old, np.load(tmp_path / path.name) as new:
            for key in old:
                np.testing.assert_array_equal(new[key], old[key])


@pytest.mark.parametrize("name", TRUTHS)
def test_a_released_run_predicts_repeats_and_is_reported(kinlearn, name):
    shutil.copytree(RELEASED / name, "runs/old")
    assert kinlearn("predict", "run=runs/old", "snapshots=3")[0] == 0
    assert kinlearn("train", "repeat=runs/old", "hydra.run.dir=runs/new")[0] == 0
    old, new = (Result.load(f"runs/{age}").equations for age in ("old", "new"))
    for field, terms in old.items():
        assert new[field] == pytest.approx(terms, rel=TRUTHS[name][1])
    assert kinlearn("report", "runs")[0] == 0


def test_a_tally_of_format_1_opens():
    """It is a source of 1 within r = 0.3 of a cylinder's axis, until t = 0.2, at the speed 2."""
    data = load(STORED.with_name("tally_format_1") / "tally.nc")
    total = data.fields["rho"][2] @ (data.grid.x * data.bins["r"])
    assert total == pytest.approx(2 * 0.2 * 0.3**2 / 2) and data.tally.geometry == "cylinder"
    assert data.tally.histories == 1000 and data.tally.variances["rho"].any()
