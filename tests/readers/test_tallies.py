"""The files of OpenMC and MC/DC. Each holds the integrals of a known flux over its bins."""

import gzip

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tallies import regular_mesh, spherical_mesh, write_mcdc, write_statepoint

import kinlearn as kl
from kinlearn.readers.writing import write_dataset

T, X = np.array([0, 1, 3, 4, 8.0]), np.array([0.5, 1, 2, 2.5, 4, 6])
EVEN = np.linspace(-2, 3, 6)
# The mean flux in each bin of time and space, and the factors on it in three batches.
FLUX = 1 + np.arange(20.0).reshape(4, 5)
BATCHES = np.array([0.9, 1, 1.1])


def batches(sums):
    return np.multiply.outer(BATCHES, sums)


def sums_over(volumes):
    return FLUX * np.outer(np.diff(T), volumes)


def plain_tally(name="", **scores):
    filters = [("time", T), ("mesh", regular_mesh(z=EVEN))]
    return {
        "name": name,
        "filters": filters,
        "scores": scores or {"flux": batches(sums_over(np.full(5, 4)))},
    }


CYLINDER = {"type": "cylindrical", "origin": [0, 0, 0]}
MESHES = {
    "along x": (regular_mesh(x=EVEN, y=(0, 3)), EVEN, 6 * np.diff(EVEN), "slab"),
    "on a line": (
        {"type": "regular", "dimension": [5], "lower_left": [-2], "upper_right": [3]},
        EVEN,
        np.ones(5),
        "slab",
    ),
    "rectilinear": (
        {"type": "rectilinear", "x_grid": [0, 2], "y_grid": X, "z_grid": [1, 4]},
        X,
        6 * np.diff(X),
        "slab",
    ),
    "spherical": (spherical_mesh(X), X, 4 / 3 * np.pi * np.diff(X**3), "sphere"),
    "half a cylinder": (
        CYLINDER | {"r_grid": X, "phi_grid": [0, np.pi], "z_grid": [0, 2]},
        X,
        np.pi * np.diff(X**2),
        "cylinder",
    ),
    "along a cylinder": (
        CYLINDER | {"r_grid": [0, 2], "phi_grid": [0, 2 * np.pi], "z_grid": X},
        X,
        4 * np.pi * np.diff(X),
        "slab",
    ),
}


@pytest.mark.parametrize("name", MESHES)
def test_sums_become_means_over_each_bin_with_their_variances(tmp_path, name):
    mesh, edges, volumes, geometry = MESHES[name]
    tally = {
        "filters": [("mesh", mesh), ("time", T)],
        "scores": {"flux": batches(sums_over(volumes).T)},
    }
    data = kl.load(write_statepoint(tmp_path / "statepoint.h5", [tally]))
    assert np.allclose(data.fields["rho"], FLUX) and data.tally.geometry == geometry
    assert np.allclose(data.tally.variances["rho"], FLUX**2 * BATCHES.var(ddof=1) / 3)
    assert np.allclose(data.grid.x, (edges[1:] + edges[:-1]) / 2) and np.allclose(
        data.bins["t"], np.diff(T)
    )
    assert data.units["t"] == "s"


@given(st.permutations(range(4)))
def test_the_order_of_the_filters_does_not_matter(tmp_path_factory, order):
    angles = np.array([0, 1, 2, np.pi])
    f = np.random.default_rng(0).uniform(1, 2, (4, 2, 3, 5))
    sums = (
        f
        * np.einsum("t,a,x->tax", np.diff(T), -np.diff(np.cos(angles)) / 2, np.full(5, 4))[:, None]
    )
    filters = [
        ("time", T),
        ("energy", [0, 1, 1e6]),
        ("polar", angles),
        ("mesh", regular_mesh(z=EVEN)),
    ]
    tally = {
        "filters": [filters[n] for n in order],
        "scores": {"flux": batches(sums.transpose(order))},
    }
    data = kl.load(write_statepoint(tmp_path_factory.mktemp("order") / "statepoint.h5", [tally]))
    assert np.allclose(data.fields["f_1"], f[:, 1, ::-1]) and np.allclose(
        data.fields["f_2"], f[:, 0, ::-1]
    )
    assert np.allclose(data.grid.w, -np.diff(np.cos(angles))[::-1] / 2)


def test_mcdc_has_endless_bins_and_groups_in_any_order(tmp_path):
    early, late = FLUX[::-1], FLUX
    sums = np.array([late, early]) * np.outer(np.diff(T), np.diff(X))
    sums = np.concatenate([sums, np.ones((2, 1, 5))], axis=1)
    path = write_mcdc(
        tmp_path / "output.h5", batches(sums), energy=[-0.5, 0.5, 1.5], time=[*T, 1e10], x=X
    )
    data = kl.load(path)
    assert np.allclose(data.fields["rho_1"], early) and np.allclose(data.fields["rho_2"], late)
    assert np.allclose(data.tally.variances["rho_2"], late**2 * BATCHES.var(ddof=1) / 3)


@pytest.mark.parametrize(
    ("across", "read"), [([1, 1, 1], True), ([0, 3, 0], True), ([0.3, 2.4, 0.3], False)]
)
def test_another_axis_is_summed_only_if_nothing_leaves_along_it(tmp_path, across, read):
    sums = np.multiply.outer(sums_over(np.full(5, 2)), across)
    filters = [("time", T), ("mesh", regular_mesh(x=(0, 1, 2, 3), z=EVEN))]
    path = write_statepoint(
        tmp_path / "statepoint.h5",
        [{"filters": filters, "scores": {"flux": np.multiply.outer([0.999, 1.001], sums)}}],
    )
    if read:
        assert np.allclose(kl.load(path).fields["rho"], FLUX)
    else:
        with pytest.raises(kl.InputError, match="varies along x and z"):
            kl.load(path)


def test_inspect_lists_the_tallies_and_a_key_chooses_one(kinlearn, tmp_path):
    sums = batches(sums_over(np.full(5, 4)))
    tallies = [
        plain_tally("core", absorption=5 * sums, flux=sums, **{"inverse-velocity": 3 * sums}),
        plain_tally(flux=2 * sums),
        {"name": "cells", "filters": [("cell", [1])], "scores": {"flux": BATCHES}},
    ]
    path = write_statepoint(tmp_path / "statepoint.h5", tallies)
    status, out, _ = kinlearn("inspect", path)
    assert status == 2 and "data.tally=core or data.tally=2" in out
    assert "core/absorption" in out and "filter by cell" in out
    for key, factor in {
        "core": 1,
        1: 1,
        2: 2,
        "core/inverse-velocity": 3,
        "inverse-velocity": 3,
    }.items():
        assert np.allclose(kl.load(path, tally=key).fields["rho"], factor * FLUX)
    assert kinlearn("inspect", path, "data.tally=2")[0] == 0
    for key, cause in {
        "cells": "filter by cell",
        "absorption": "no flux",
        "other": "not in the file",
    }.items():
        with pytest.raises(kl.InputError, match=cause):
            kl.load(path, tally=key)


MESH = "mesh", regular_mesh(z=EVEN)


@pytest.mark.parametrize(
    ("filters", "value", "cause"),
    [
        ([MESH], 1, "fewer than 3 bins in time"),
        ([("time", T)], 1, "no mesh"),
        ([("time", T), ("mesh", {"type": "unstructured"})], 1, "mesh is unstructured"),
        ([("time", T), MESH, ("mu", [-1, 1])], 1, "filter by mu"),
        ([("time", T), MESH, ("polar", [0, 1])], 1, "leave out some directions"),
        ([("time", T), MESH], 0, "0 in every bin"),
        ([("time", T), MESH], np.nan, "not finite"),
        ([("time", [*T, 9]), MESH], 1, "20 values for 25 bins"),
    ],
)
def test_a_tally_that_cannot_be_used_is_refused_with_the_reason(tmp_path, filters, value, cause):
    path = write_statepoint(
        tmp_path / "statepoint.h5",
        [{"filters": filters, "scores": {"flux": batches(value * FLUX)}}],
    )
    with pytest.raises(kl.InputError, match=cause):
        kl.load(path)


def test_other_files_and_keys_are_refused_with_the_reason(tmp_path):
    path = write_statepoint(tmp_path / "statepoint.h5", [plain_tally()])
    with h5py.File(tmp_path / "summary.h5", "w") as file:
        file.attrs.update(filetype="summary", openmc_version=[0, 15, 3])
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:3000])
    for source, keys, cause in [
        (
            write_statepoint(tmp_path / "k.h5", [plain_tally()], run_mode="eigenvalue"),
            {},
            "eigenvalue",
        ),
        (write_statepoint(tmp_path / "none.h5", []), {}, "no tally"),
        (tmp_path / "summary.h5", {}, "Give the statepoint"),
        (tmp_path / "cut.h5", {}, "damaged or cut off"),
        (path, {"max_values": 10}, "size limit"),
        (path, {"dx": 1}, "no data.dx"),
        ({"t": T[1:], "x": X[1:], "u": FLUX}, {"tally": 1}, "OpenMC and MC/DC"),
    ]:
        with pytest.raises(kl.InputError, match=cause):
            kl.load(source, **keys)


def test_a_tally_can_be_packed_cut_and_written_again(tmp_path):
    path = write_statepoint(tmp_path / "statepoint.h5", [plain_tally()])
    (tmp_path / "packed.h5.gz").write_bytes(gzip.compress(path.read_bytes()))
    data = kl.load(tmp_path / "packed.h5.gz", times=[1, 9]).window(-1, 3)
    write_dataset(tmp_path / "own.nc", data)
    again = kl.load(tmp_path / "own.nc")
    assert np.allclose(again.fields["rho"], FLUX[1:, 1:]) and again.units == data.units
    assert np.allclose(again.tally.variances["rho"], data.tally.variances["rho"])
    assert np.allclose(again.bins["t"], [2, 1, 4]) and again.tally.histories == 300
