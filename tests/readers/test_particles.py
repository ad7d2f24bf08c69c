"""Particles and counts as files hold them, and the sums over them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import legval
from particles import counts, particles, velocities
from scipy.io import savemat

import kinlearn
from kinlearn.data.particles import lists
from kinlearn.data.variables import ReadOptions
from kinlearn.readers import files

T = 0.01 * np.arange(4)


@pytest.fixture(scope="module")
def lossy():
    """In a plane, with weights, and fewer at each time."""
    arrays = particles(600, T, 0.3, 1.0, 8.0, kind="circle", start="waves")
    return arrays | {"w": 1 + arrays["x"]}


def snapshots(arrays):
    for n, time in enumerate(arrays["t"]):
        yield n, time, {name: u[n][~np.isnan(u[n])] for name, u in arrays.items() if name != "t"}


def long_table(arrays):
    rows = pd.concat(
        pd.DataFrame({"id": range(len(own["x"])), "t": t, **own}) for _, t, own in snapshots(arrays)
    )
    return rows.sample(frac=1, random_state=0)


def as_groups(arrays, folder):
    with h5py.File(folder / "a.h5", "w") as file:
        for n, time, own in snapshots(arrays):
            file[f"step_{5 * n}/position"] = np.column_stack([own["x"], own["y"]])
            file[f"step_{5 * n}/velocity"] = np.column_stack([own["vx"], own["vy"]])
            file[f"step_{5 * n}/weight"], file[f"step_{5 * n}"].attrs["time"] = own["w"], time
    return folder / "a.h5"


def as_files(arrays, folder):
    for n, time, own in snapshots(arrays):
        (folder / f"p_{n}.csv").write_text(
            f"# t = {time}\n" + pd.DataFrame(own).to_csv(index=False)
        )
    return folder / "p_*.csv"


def as_cells(arrays, folder):
    cells = {name: np.empty(len(T), object) for name in arrays if name != "t"}
    for n, _, own in snapshots(arrays):
        for name, values in own.items():
            cells[name][n] = values
    savemat(folder / "a.mat", {"t": T, **cells})
    return folder / "a.mat"


def as_netcdf(arrays, folder, **how):
    variables = {name: (("particle", "time"), u.T) for name, u in arrays.items() if name != "t"}
    xarray.Dataset(variables, {"time": T}).to_netcdf(folder / "a.nc", **how)
    return folder / "a.nc"


LAYOUTS = {
    "table": lambda a, folder: (
        long_table(a).to_csv(folder / "a.csv", index=False) or folder / "a.csv"
    ),
    "columns": lambda a, folder: {name: u.to_numpy() for name, u in long_table(a).items()},
    "components": lambda a, folder: {
        "t": T,
        "pos": np.dstack([a["x"], a["y"]]),
        "v": np.dstack([a["vx"], a["vy"]]),
        "w": a["w"],
    },
    "backwards": lambda a, folder: {name: u[::-1] for name, u in a.items()},
    "masked": lambda a, folder: {
        name: np.ma.array(np.nan_to_num(u), mask=np.isnan(u)) for name, u in a.items()
    },
    "groups": as_groups,
    "files": as_files,
    "cells": as_cells,
    "netcdf": as_netcdf,
    "classic": lambda a, folder: as_netcdf(a, folder, format="NETCDF3_64BIT"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_sums(lossy, layout, tmp_path, monkeypatch):
    expected = kinlearn.load(lossy)
    monkeypatch.setattr(lists, "PIECE", 250)
    data = kinlearn.load(LAYOUTS[layout](lossy, tmp_path))
    assert data.t == pytest.approx(T)
    assert data.fields["f"] == pytest.approx(expected.fields["f"])
    sums = expected.sampling.sums.values
    assert np.abs(data.sampling.sums.values - sums).max() < 1e-5 * np.abs(sums).max()


@given(st.integers(0, 999), st.floats(-5, 5), st.floats(0.1, 20), st.floats(0.5, 3))
def test_the_sums_are_those_of_legendre_polynomials_and_waves(seed, start, length, speed):
    random = np.random.default_rng(seed)
    turns, mu, w = random.random((2, 300)), random.uniform(-1, 1, (2, 300)), random.random((2, 300))
    mu[:, :2] = -1, 1
    data = kinlearn.load(
        {"t": [0, 1], "x": start + length * turns, "v": speed * mu, "w": w},
        domain=[start, start + length],
    )
    n, k, radius = (
        random.integers(24),
        random.integers(24),
        data.grid.v.max() / np.polynomial.legendre.leggauss(24)[0][-1],
    )
    tests = (
        np.sqrt(2 * n + 1)
        * legval(speed * mu / radius, np.eye(24)[n])
        * np.exp(-2j * np.pi * k * (turns - 1 / 256))
    )
    assert data.sampling.sums.values[:, n, k] * length / 128 == pytest.approx(
        (w * tests).sum(axis=1), abs=0.01
    )
    assert (data.grid.w @ data.fields["f"]).mean(axis=1) * length == pytest.approx(w.sum(axis=1))


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("line", "even on [-1, 1]"),
        ("gaussian", "Gaussian, 0 ± 0.6"),
        ("two", "2 values"),
        ("circle", "circle of radius 1"),
        ("disc", "sphere of radius 1"),
        ("sphere", "sphere of radius 1"),
    ],
)
def test_the_velocities_are_recognised_and_their_cells_have_the_weights(kind, words):
    arrays = particles(20_000, T[:2], kind=kind, start="waves")
    data = kinlearn.load(arrays)
    found, v = data.sampling.velocities, velocities(np.random.default_rng(1), 100_000, kind).T
    assert words in data.summary().replace("0.59", "0.6")
    shares = np.bincount(found.cells(v), minlength=len(found.w)) / v.shape[1]
    assert (np.abs(shares - found.w) < 5 * np.sqrt(found.w / v.shape[1]) + 0.1 * found.w).all()
    low = found.functions(v)[found.degrees <= 2]
    assert low @ low.T / v.shape[1] == pytest.approx(np.eye(len(low)), abs=0.08)


def test_the_domain_is_worked_out_or_given():
    arrays = particles(5000, T, start="waves")
    data = kinlearn.load(arrays | {"x": 2 * np.pi * arrays["x"] - np.pi})
    assert data.grid.periodic and data.grid.length == pytest.approx(2 * np.pi, rel=1e-12)
    turns = np.random.default_rng(0).integers(-3, 3, arrays["x"].shape)
    unwrapped = kinlearn.load(arrays | {"x": arrays["x"] + turns}, domain=[0, 1], periodic=True)
    assert unwrapped.fields["f"] == pytest.approx(kinlearn.load(arrays).fields["f"])
    half = kinlearn.load(arrays, domain=[0, 0.5], periodic=False)
    assert (half.grid.w @ half.fields["f"]).mean(axis=1) / 2 == pytest.approx(
        (arrays["x"] < 0.5).sum(axis=1)
    )


def test_an_hdf5_file_is_read_in_pieces_and_has_no_size_limit(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(particles(2000, T))
    assert kinlearn.load(tmp_path / "a.h5", max_values=100).sampling.kind == "particles"
    np.savez(tmp_path / "a.npz", **particles(2000, T))
    with pytest.raises(kinlearn.InputError, match="size limit"):
        kinlearn.load(tmp_path / "a.npz", max_values=100)


def test_fields_are_not_taken_for_particles(tmp_path):
    x, t = np.meshgrid(np.arange(20) / 20, np.arange(6.0))
    assert (
        kinlearn.load({"t": t, "x": x, "v": np.sin(2 * np.pi * x + t)}, fields=["v"]).sampling
        is None
    )
    scattered = pd.DataFrame(
        {"t": t.ravel(), "x": np.random.default_rng(0).random(t.size), "salt": x.ravel()}
    )
    scattered.to_csv(tmp_path / "a.csv", index=False)
    assert kinlearn.load(tmp_path / "a.csv").sampling is None


def with_entry(u, place, value):
    changed = u.copy()
    changed[place] = value
    return changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a | {"v": a["v"][:, :-1]}, "x has 500 particles, and v has 499"),
        (lambda a: a | {"v": a["v"][:-1]}, r"v has shape \(3, 500\), and t has 4"),
        (lambda a: a | {"t": T[:3]}, r"x has shape \(4, 500\), and t has 3"),
        (lambda a: a | {"x": with_entry(a["x"], 2, np.nan)}, "at t = 0.02 has no particles"),
        (lambda a: a | {"v": with_entry(a["v"], (1, 7), np.nan)}, "t = 0.01, vx of particle 7"),
        (lambda a: a | {"x": with_entry(a["x"], (1, 7), np.inf)}, "t = 0.01, x of particle 7"),
        (lambda a: a | {name: a[name][:, :12] for name in "xv"}, "too few for any term"),
        (lambda a: a | {"y": a["x"]}, "have y, and no vy"),
        (lambda a: a | {"w": 0 * a["x"]}, "no particle with a weight"),
        (lambda a: {"x": a["x"], "v": a["v"]}, "have no t"),
        (lambda a: counts(a) | {"f_std": -1.0 * counts(a)["f"]}, "must be 0 or more"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(kinlearn.InputError, match=message):
        kinlearn.load(change(particles(500, T)))


def test_a_solvers_error_and_those_of_several_fields_are_not_taken_for_noise():
    data = kinlearn.simulate(nx=32, nt=6, nv=4)
    arrays = {"t": data.t, "x": data.grid.x, "v": data.grid.v, **data.fields}
    for name, like in ("g_std", "g"), ("rho_std", "rho"):
        assert kinlearn.load(arrays | {name: np.abs(arrays[like])}).sampling is None
    u = arrays["rho"]
    assert kinlearn.load({"t": data.t, "x": data.grid.x, "u": u, "error": u - 1}).sampling is None


def test_a_measured_field_uses_its_standard_deviations():
    t, x = np.linspace(0, 1, 40), np.arange(64) / 64
    u = sum(
        np.sin(2 * np.pi * k * x + k) * np.exp(-0.01 * (2 * np.pi * k) ** 2 * t[:, None]) / k
        for k in (1, 2, 3)
    )
    std = 0.002 + 0.02 * (x > 0.5) + 0 * u
    result = kinlearn.fit(
        kinlearn.load({"t": t, "x": x, "u": np.random.default_rng(0).normal(u, std), "u_std": std})
    )
    assert not result.warnings and list(result.equations["u"]) == ["u_xx"]
    assert abs(result.equations["u"]["u_xx"] - 0.01) < 4 * result.std_errors["u"]["u_xx"] < 2e-4
    assert "standard deviations" in result.noise["u"]["description"]


def test_counts_on_uneven_bins_become_a_density():
    edges = np.array([-1, -0.7, 0, 0.2, 1])
    f = np.round(1000 * np.diff(edges))[:, None] * np.ones((3, 1, 12))
    data = kinlearn.load({"t": T[:3], "x": np.linspace(0, 1, 13), "v": edges, "f": f.astype(int)})
    assert data.fields["f"] == pytest.approx(500)
    assert data.sampling.variance[0, :, 0] == pytest.approx(500 * 0.5 / np.diff(edges))


@pytest.mark.parametrize(
    ("name", "relative"), [("f_std", False), ("stderr", False), ("rel_err", True)]
)
def test_standard_deviations_are_no_field(name, relative):
    arrays = counts(particles(500, T), (16, 6))
    f = arrays["f"] + 0.5
    data = kinlearn.load(arrays | {"f": f, name: 0.1 * f ** (not relative)})
    assert list(data.fields) == ["f"]
    assert data.sampling.variance == pytest.approx(0.01 * f**2)


def test_reading_reports_its_progress(tmp_path):
    np.savez(tmp_path / "a.npz", **particles(200, T))
    calls = []
    files.read_datasets(
        [tmp_path / "a.npz"], ReadOptions(), progress=lambda *call: calls.append(call)
    )
    done = [call[1:] for call in calls if call[0] == "summing particles"]
    assert done == [(n + 1, len(T)) for n in range(len(T))]
