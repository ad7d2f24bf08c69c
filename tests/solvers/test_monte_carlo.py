"""The simulator of particles, against the deterministic solver, and through the command."""

import json

import numpy as np
import pytest
import xarray

import kinlearn as library

PROBLEM = {"eps": 0.3, "initial": "waves", "nt": 4, "dt": 0.03}


@pytest.mark.parametrize(
    "physics",
    [
        {"sigma_s": 2, "sigma_a": 3, "initial_g": "v*cos(2*pi*x)/3"},
        {"sigma_s": "1.5 + sin(2*pi*x)", "sigma_a": "4*sin(pi*x)**2"},
    ],
)
def test_particles_follow_the_equation(physics):
    count = 200_000
    sums = (
        library.simulate(particles=count, **PROBLEM, **physics).sampling.sums.values[:, :2, :4]
        / 128
        / count
    )
    exact = library.simulate(nx=128, whole=True, substeps=40, **PROBLEM, **physics)
    tests = np.array([exact.grid.w, 3**0.5 * exact.grid.v * exact.grid.w])
    moments = (
        tests
        @ exact.fields["f"]
        @ np.exp(-2j * np.pi * np.outer(exact.grid.x - 1 / 256, range(4)))
        / 128
    )
    assert (
        np.abs(sums - moments / moments[0, 0, 0]).max()
        < 4 / count**0.5
        < 0.3 * np.abs(moments[1, 1, 1])
    )


def test_the_seed_chooses_the_sample():
    first, again, other = (
        library.simulate(particles=500, seed=s, **PROBLEM).fields["f"] for s in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(
    "change",
    [
        {"source": 1},
        {"sigma_a": -1},
        {"initial": "sin(2*pi*x)"},
        {"eps": 1e-5},
        {"noise": 0.1},
        {"particles": 3},
    ],
)
def test_what_it_cannot_simulate_is_refused(change):
    with pytest.raises(library.InputError, match="particles"):
        library.simulate(**PROBLEM | {"particles": 500} | change)


@pytest.mark.pictures
def test_simulate_train_and_predict(kinlearn, tmp_path):
    assert not kinlearn(
        "simulate", "problem=particles", "simulation.particles=30000", "sigma_a=2", "output=p.nc"
    )[0]
    with xarray.open_dataset("p.nc") as file:
        assert file.x.dims == ("t", "particle")
        assert file.x[-1].count() == pytest.approx(
            30_000 * np.exp(-2 * float(file.t[-1])), rel=0.02
        )
    status, text, _ = kinlearn("train", "data.path=p.nc", "hydra.run.dir=run")
    assert not status and "x from 0 to 1" in text
    stored = json.loads((tmp_path / "run" / "result.json").read_text())
    assert not stored["warnings"] and stored["errors"]["g"]["type_2"] < 2
    assert "Histograms against prediction" in (tmp_path / "run" / "result.html").read_text()
    assert not kinlearn("predict", "run=run", "data.path=p.nc", "output=q.nc")[0]
    with xarray.open_dataset("q.nc") as file:
        found = (file.f * file.w).sum("v")[-1].to_numpy()
    data = library.load("p.nc")
    seen = data.grid.w @ data.fields["f"][-1]
    assert np.std(found - seen) < 1.3 * np.sqrt(128 * seen.mean())  # the noise of counting
