"""A fit from the density alone: its g, its prediction, its files and its page."""

import json

import numpy as np
import pytest
import xarray
from densities import directions, distribution, waves

import kinlearn
from kinlearn.cli.main import main

X, T = np.arange(64) / 64, np.linspace(0, 0.04, 30)


def solved(seed, t=T):
    """g and ρ at ε = 1/16, and the velocities."""
    f, (v,), w = distribution(waves(np.random.default_rng(seed), X.shape), [1], t, 1 / 16, 1.0, 2.0)
    rho = np.tensordot(w, f, (0, 1))
    return 16 * (f - rho[:, None]), rho, v


@pytest.fixture(scope="module")
def result():
    return kinlearn.fit(kinlearn.load({"rho": solved(0)[1], "t": T, "x": X}), model="micro_macro")


def test_the_prediction_has_the_true_g_of_another_record_and_goes_beyond_it(result):
    later = np.linspace(0, 0.08, 59)
    g, rho, v = solved(1, later)
    prediction = result.predict(kinlearn.load({"rho": rho[:30], "t": T, "x": X}), later)
    found = prediction.data
    assert prediction.errors["rho"] < 1e-6
    assert found.fields["rho"] == pytest.approx(rho, abs=1e-7)
    at_nodes = np.polynomial.legendre.legvander(found.grid.v, 31) @ np.linalg.inv(
        np.polynomial.legendre.legvander(v, 31)
    )
    assert found.fields["g"] == pytest.approx(at_nodes @ g, abs=1e-5)


@pytest.mark.pictures
def test_it_is_stored_whole(result, tmp_path):
    result.save(tmp_path)
    again = kinlearn.Result.load(tmp_path)
    assert repr(again) == repr(result)
    assert set(again.to_sympy()) == {"g", "rho"}
    start = solved(2)[1]
    assert again.predict({"rho": start[0]}, T).data.fields["rho"] == pytest.approx(start, abs=1e-7)
    assert "The hidden field" in (tmp_path / "result.html").read_text()
    hidden = json.loads((tmp_path / "result.json").read_text())["hidden"]
    assert (hidden["physics"], hidden["start"]) == ("transport", "isotropic")
    assert min(hidden["odds"].values()) > 10


def test_the_command_goes_on_from_the_last_hidden_state(tmp_path, capsys):
    later = np.linspace(0, 0.08, 59)
    rho = solved(0, later)[1]
    np.savez(tmp_path / "seen.npz", phi=rho[:30], t=T, x=X)
    run, data = tmp_path / "run", f"data.path={tmp_path / 'seen.npz'}"
    assert (
        main(
            [
                "train",
                "model=micro_macro",
                data,
                "data.names.rho=phi",
                "page=false",
                f"hydra.run.dir={run}",
            ]
        )
        == 0
    )
    assert main(["predict", f"run={run}", "snapshots=30", f"hydra.run.dir={tmp_path / 'on'}"]) == 0
    with xarray.open_dataset(tmp_path / "on/prediction.nc") as found:
        assert found["g"].dims == ("t", "v", "x")
        assert found["rho"].values == pytest.approx(rho[29:], abs=1e-7)
    assert main(["predict", f"run={run}", data, f"hydra.run.dir={tmp_path / 'again'}"]) == 0
    assert "against the data that was fitted" in capsys.readouterr().out


def test_diffusion_is_stored_and_predicts(tmp_path):
    heat = np.fft.irfft(
        np.fft.rfft(solved(0)[1][0]) * np.exp(-0.3 * np.outer(T, (2 * np.pi * np.arange(33)) ** 2))
    )
    data = kinlearn.load({"u": heat, "t": T, "x": X})
    kinlearn.fit(data, model="micro_macro").save(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())["physics"]
    assert stored["eps"] is None
    assert stored["eps_limit"] < 0.01
    assert kinlearn.Result.load(tmp_path).predict(data).errors["rho"] < 1e-6


def test_g_in_a_plane(tmp_path):
    start, t = waves(np.random.default_rng(0), (16, 20), most=3), T[:16]
    f, v, w = distribution(start, [1, 1], t, 1 / 16, 1.0, velocities=directions(24, 2))
    data = kinlearn.load(
        {
            "rho": np.tensordot(w, f, (0, 1)),
            "t": t,
            "x": np.arange(16) / 16,
            "y": np.arange(20) / 20,
        },
        axes="txy",
    )
    result = kinlearn.fit(data, model="micro_macro")
    found = result.predict(data).data
    for ours, theirs in zip(found.grid.velocities.values(), v, strict=True):
        flux = np.tensordot(found.grid.w * ours, found.fields["g"], (0, 1))
        assert flux == pytest.approx(16 * np.tensordot(w * theirs, f, (0, 1)), abs=1e-5)
    result.save(tmp_path)
    assert "The hidden field" in (tmp_path / "result.html").read_text()


def test_the_gallery_entry(tmp_path):
    assert main(["train", "problem=density_alone", "page=false", f"hydra.run.dir={tmp_path}"]) == 0
    assert json.loads((tmp_path / "result.json").read_text())["errors"]["g"]["type_2"] < 1e-6
