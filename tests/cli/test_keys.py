"""No key is ignored in silence, and advice names the real cause."""

import copy
import json
from dataclasses import asdict
from pathlib import Path

import pytest

from kinlearn import FitError, InputError, Result
from kinlearn.cli.runner import run_alone
from kinlearn.likelihood.settings import Settings
from kinlearn.results.idle_keys import flat

PROBLEM = (
    "eps=1/4",
    "simulation.nx=24",
    "simulation.nv=4",
    "simulation.nt=14",
    "simulation.dt=0.004",
)
PROBLEM += "simulation.initial=waves", "simulation.integrator=exact"
METHODS = {
    "search": (),
    "gauss_newton": ("method=dcrnn", "scheme=imex_bdf2", "optimizer.steps=8"),
    "adam": ("optimizer=adam", "scheme=imex1", "optimizer.steps=6"),
    "sgd": ("optimizer=sgd", "scheme=imex1", "optimizer.steps=3"),
    "lasso": ("method=lasso",),
    "stridge": ("method=stridge",),
    "pinn": ("method=pinn", "method.steps=4", "method.width=8"),
    "mshdl": ("method=mshdl",),
}
# Another value than its default, for each key.
VALUES = {
    "scheme": "forward_euler",
    "loss": "huber",
    "stencil": "central2",
    "select": False,
    "tolerance": 0.01,
    "form": {"rho": "-c*<v*g_x>"},
    "define": {"psi": "invlap(rho)"},
    "exclude": ["g_xx"],
    "initial": {"rho": "1 + 0.4*sin(2*pi*x)"},
    "time_order": 2,
    "geometry": "sphere",
    "boundary": {"left": {"rho": 1}},
    "seed": 5,
    "device": "meta",
    "compute.scheduler": "nothing://x",
    "model.name": "kinetic",
    "model.layers": 1,
    "model.multiscale": 1,
    "model.eps_intervals": 2,
    "model.operators": ["identity", "advection"],
    "model.kernel": "exp(-x**2)",
    "model.max_degree": 2,
    "model.prune": False,
    "model.coefficients": "spline",
    "model.varying": ["g"],
    "model.pieces": 3,
    "model.degree": 2,
    "model.scaling": "raw",
    "optimizer.steps": 2,
    "optimizer.lr": 0.003,
    "optimizer.decay": 0.5,
    "optimizer.scale_power": 0.5,
    "optimizer.batch": 3,
    "regularizer.sparsity": 0.01,
    "regularizer.continuity": 0.1,
    "regularizer.zero_mean": 0.1,
    "method.alpha": 0.01,
    "method.folds": 2,
    "method.eps": 0.1,
    "method.scales": 2,
    "method.steps": 2,
    "method.batch": 16,
    "method.width": 5,
    "method.depth": 2,
    "method.learning_rate": 0.02,
    "method.physics_weight": 0.1,
    "method.ridge": 0.1,
    "method.l0_penalty": 10.0,
    "method.tolerance_step": 10.0,
    "method.searches": 1,
    "method.validation": 0.4,
}


def outcome(folder):
    content = json.loads((folder / "result.json").read_text())
    found = {key: content[key] for key in ("equations", "evidence", "warnings", "method", "scheme")}
    return found, content["notes"], content["config"]


@pytest.mark.parametrize("method", METHODS)
def test_each_key_changes_the_result_or_is_noted_or_refused(kinlearn, method):
    arguments = *PROBLEM, *METHODS[method], "data.noise=0.001", "page=false"
    assert kinlearn("train", *arguments, "hydra.run.dir=plain")[0] == 0
    plain, plain_notes, config = outcome(Path("plain"))
    assert not [note for note in plain_notes if "no effect" in note]
    keys = {*flat(asdict(Settings())), *flat(config["method"], "method.")}
    silent = []
    for key in sorted(keys - {"method.name", "optimizer.name"}):
        changed = copy.deepcopy(config)
        group, _, name = key.rpartition(".")
        (changed.setdefault(group, {}) if group else changed)[name] = VALUES[key]
        try:
            run_alone(changed, Path(key))
        except (InputError, FitError):
            continue
        found, notes, _ = outcome(Path(key))
        if found == plain and not any(key.removesuffix(".name") in note for note in notes):
            silent.append(key)
    assert not silent


def test_a_loss_that_changes_the_scheme_says_so(kinlearn):
    noisy = *PROBLEM, "data.noise=0.01", "page=false"
    kinlearn("train", *noisy, "hydra.run.dir=l2")
    _, out, _ = kinlearn("train", *noisy, "loss=l1", "hydra.run.dir=l1")
    before, after = (outcome(Path(name))[0]["scheme"] for name in ("l2", "l1"))
    assert before != after
    assert any("loss=l1" in note and after in note for note in Result.load("l1").notes)


def test_advice_names_a_penalty_that_holds_the_coefficients_down(kinlearn):
    network = "method=dcrnn", "scheme=imex_ars", "regularizer.sparsity=0.1", "page=false"
    kinlearn("train", *PROBLEM, *network, "hydra.run.dir=r")
    messages = " ".join(warning.message for warning in Result.load("r").warnings)
    assert "regularizer.sparsity=0.1" in messages and "optimizer.steps" not in messages


def test_the_page_shows_the_settings_that_applied_and_pictures_of_f(kinlearn):
    kinlearn("train", *PROBLEM, "hydra.run.dir=r")
    page = Path("r/result.html").read_text()
    assert "layers: 2" in page and "multiscale:" not in page and "continuity:" not in page
    assert "Phase space" in page


@pytest.mark.parametrize("terms", ["simulation.terms={a:{a^2:-8}}", "simulation.terms.(u^2)_x=-8"])
def test_any_term_is_a_key_on_the_command_line(kinlearn, terms):
    problem = terms, "simulation.nx=64", "simulation.dt=0.00002", "simulation.nt=20"
    assert kinlearn("train", *problem, "page=false", "hydra.run.dir=r")[0] == 0
    (found,) = Result.load("r").equations.values()
    assert list(found.values()) == pytest.approx([-8], rel=1e-3)
