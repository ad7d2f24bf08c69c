"""One data set, saved in every way that people save it, reads back as the same."""

import re
import resource
import subprocess
import sys
from zipfile import ZipFile

import h5py
import numpy as np
import pandas as pd
import pytest
import reference
import scipy.io
import xarray
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_recovers, transport_terms

from kinlearn import load
from kinlearn.fitting.fit import fit
from kinlearn.likelihood.settings import Settings

EPS = 0.05
DATA = reference.transport(EPS, np.linspace(0, 8e-3, 14), nx=48, nv=6)
G, RHO, X, V, W, T = *DATA.fields.values(), DATA.grid.x, DATA.grid.v, DATA.grid.w, DATA.t
PLAIN = {"g": G, "rho": RHO, "x": X, "v": V, "w": W, "t": T}


def without(*names):
    return {name: values for name, values in PLAIN.items() if name not in names}


def npz(path, arrays):
    np.savez(path / "d.npz", **arrays)
    return path / "d.npz"


def mat(path, arrays):
    scipy.io.savemat(path / "d.mat", {**arrays, "comment": "run 7"}, do_compression=True)
    return path / "d.mat"


def hdf5(path, arrays):
    with h5py.File(path / "d.h5", "w") as file:
        for name, values in arrays.items():
            file[f"run/{name}"] = values
    return path / "d.h5"


def mat73(path, arrays):
    with h5py.File(path / "d.mat", "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T.copy()
            if np.iscomplexobj(values):
                values = values.view([("real", float), ("imag", float)])
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with (path / "d.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path / "d.mat"


FORMS = {
    "plain": PLAIN,
    "axes": {**PLAIN, "g": G.transpose(2, 0, 1), "rho": RHO.T},
    "names": {"G": G, "Density": RHO, "X": X, "mu": V, "Weights": 2 * W, "TIME": T},
    "rows and columns": {**PLAIN, "x": X[None], "t": T[:, None]},
    "dt": {**without("t", "w"), "dt": np.float64(T[1])},
    "mesh grid": {**PLAIN, **dict(zip("xt", np.meshgrid(X, T), strict=True))},
    "float32": {name: values.astype(np.float32) for name, values in PLAIN.items()},
    "complex": {**PLAIN, "g": G + 1e-9j, "rho": RHO + 0j},
    "descending": {name: np.flip(values) for name, values in PLAIN.items()},
    "end repeated": {
        **PLAIN,
        "x": np.append(X, 1),
        "g": G[..., [*range(48), 0]],
        "rho": RHO[:, [*range(48), 0]],
    },
}


def assert_same(data, precision=1e-13):
    assert data.grid.periodic
    for found, exact in zip(
        (*data.fields.values(), data.grid.x, data.grid.v, data.grid.w, data.t),
        PLAIN.values(),
        strict=True,
    ):
        np.testing.assert_allclose(found, exact, rtol=0, atol=precision * np.abs(exact).max())


@pytest.mark.parametrize("save", [npz, mat, hdf5, mat73])
@pytest.mark.parametrize("form", FORMS)
def test_arrays(tmp_path, save, form):
    path = save(tmp_path, FORMS[form])
    before = path.read_bytes()
    assert_same(load(path), 1e-7 if form == "float32" else 1e-13)
    assert path.read_bytes() == before


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy", None])
def test_netcdf_and_xarray_go_by_axis_names(tmp_path, engine):
    square = DATA.at(slice(6)).to_xarray().transpose("v", "x", "t").rename(t="Time", rho="n")
    if engine:
        square.to_netcdf(tmp_path / "d.nc", engine=engine)
    data = load(tmp_path / "d.nc" if engine else square, names={"rho": "n"})
    np.testing.assert_array_equal(data.fields["g"], G[:6])


def table():
    frame = xarray.broadcast(DATA.to_xarray())[0].to_dataframe().reset_index()
    return frame[["t", "x", "v", "w", "g", "rho"]]


TABLES = {
    "csv": lambda f: f.to_csv(index=False).encode(),
    "with an index": lambda f: f.to_csv().encode(),
    "tsv": lambda f: f.to_csv(index=False, sep="\t").encode(),
    "mark": lambda f: f.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda f: (
        f.rename(columns={"rho": "ρ"}).to_csv(index=False, sep="\t").encode("utf-16")
    ),
    "code page": lambda f: (
        "Messung für 20 °C\n" + f.rename(columns={"v": "µ"}).to_csv(index=False)
    ).encode("cp1252"),
    "decimal commas": lambda f: f.to_csv(index=False, sep=";", decimal=",").encode(),
    "title": lambda f: (
        "Run 7, t, x\n\n" + f.rename(columns={"t": "Time [s]"}).to_csv(index=False)
    ).encode(),
    "empty rows": lambda f: f.to_csv(index=False).replace("\n", "\n\n,,,,,\n", 9).encode(),
    "shuffled": lambda f: (
        f.sample(frac=1, random_state=0).drop(columns="w").to_csv(index=False).encode()
    ),
    "numpy": lambda f: ("# " + f.to_csv(index=False, sep=" ")).encode(),
    "six digits": lambda f: f.to_csv(index=False, float_format="%.6g").encode(),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables(tmp_path, form):
    (tmp_path / "d.csv").write_bytes(TABLES[form](table()))
    assert_same(load(tmp_path / "d.csv"), 1e-5 if form == "six digits" else 1e-13)


@given(
    st.permutations("tvx"), st.sets(st.sampled_from("tvx")), st.integers(-9, 9), st.integers(-9, 9)
)
def test_axis_order_direction_and_units(order, reversed_axes, metres, seconds):
    length, time = 10.0**metres, 10.0**seconds
    saved = (
        DATA.to_xarray()
        .isel({axis: slice(None, None, -1) for axis in reversed_axes})
        .transpose(*order)
    )
    arrays = {name: variable.values for name, variable in saved.variables.items()}
    data = load({**arrays, "x": (arrays["x"] - 3) * length, "t": (arrays["t"] + 1) * time})
    exact = {
        field: {name: value * length ** name.count("_x") / time for name, value in terms.items()}
        for field, terms in transport_terms(EPS).items()
    }
    assert_recovers(fit([data], Settings()).equation, exact, 1e-6)


@pytest.mark.parametrize(
    ("v", "w"), [([-1, -0.5, 0, 0.5, 1], [1, 2, 2, 2, 1]), ([-0.75, -0.25, 0.25, 0.75], [2] * 4)]
)
def test_weights_are_derived_and_it_is_said(v, w):
    data = load({"f": G[:, : len(v)], "v": v, "x": X, "t": T})
    np.testing.assert_allclose(data.grid.w, np.divide(w, 8))
    assert "derived" in data.summary()


@pytest.mark.parametrize("noise", [0.001, 0.03, 0.3])
def test_noisy_periodic_data_stays_periodic(noise):
    for seed in range(10):
        assert load({**PLAIN, **DATA.with_noise(noise, seed).fields}).grid.periodic


def test_a_window_is_not_periodic():
    window = {**PLAIN, "x": X[:30], "g": G[..., :30], "rho": RHO[:, :30]}
    assert not load(window).grid.periodic


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


def csv(path, text):
    (path / "d.csv").write_text(text if isinstance(text, str) else text.to_csv(index=False))
    return path / "d.csv"


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    return path


BAD = {
    r"g is infinite at index \[3, 2, 7\]": lambda p: npz(
        p, {**PLAIN, "g": changed(G, (3, 2, 7), np.inf)}
    ),
    r"rho has shape \(14, 47\).*x: 48": lambda p: npz(p, {**PLAIN, "rho": RHO[:, 1:]}),
    "g has 14, rho has 13": lambda p: npz(p, {**FORMS["dt"], "rho": RHO[1:]}),
    "g is an object array": lambda p: npz(p, {**PLAIN, "g": G.astype(object)}),
    "g is a MATLAB cell": lambda p: mat(p, {**PLAIN, "g": np.array([[1], [1, 2]], dtype=object)}),
    "g is complex": lambda p: npz(p, {**PLAIN, "g": G * (1 + 0.1j)}),
    "ambiguous.*data.axes=tvx": lambda p: npz(p, {**PLAIN, "g": G[:6], "rho": RHO[:6], "t": T[:6]}),
    "time and times could each be t.*data.names.t": lambda p: npz(
        p, {**without("t"), "time": T, "times": T}
    ),
    "no t or dt.*data.names.t": lambda p: npz(p, without("t")),
    "t has the value 0 twice": lambda p: npz(p, {**PLAIN, "t": changed(T, 1, 0)}),
    "d.npz.*cut off": lambda p: cut(npz(p, PLAIN)),
    "d.h5.*cut off": lambda p: cut(hdf5(p, PLAIN)),
    "d.mat.*cut off": lambda p: cut(mat(p, PLAIN)),
    "d.csv: (Column|The row for)": lambda p: cut(csv(p, table())),
    "row for t=0.008, .* is missing, and so are all after it": lambda p: csv(p, table()[:-3]),
    "repeated, on lines 5 and 4034": lambda p: csv(p, pd.concat([table(), table()[3:4]])),
    "Column x .* on line 12": lambda p: csv(p, table().assign(x=lambda f: f.x.mask(f.index == 10))),
    "'oops' on line 3": lambda p: csv(
        p, table().assign(g=lambda f: f.g.astype(object).mask(f.index == 1, "oops"))
    ),
    "Column rho needs one value for all v": lambda p: csv(
        p, table().assign(rho=lambda f: f.rho + f.v)
    ),
    "'1,00' on line 3, which is not a number like the others": lambda p: csv(
        p, table().assign(g=lambda f: f.g.astype(object).mask(f.index == 1, "1,00"))
    ),
    "no header": lambda p: csv(p, "1,2,3\n4,5,6\n"),
    "no rows": lambda p: csv(p, "t,x,u\n"),
    "is empty": lambda p: csv(p, ""),
}


@pytest.mark.parametrize("words", BAD)
def test_bad_files(kinlearn, tmp_path, words):
    status, _, err = kinlearn("train", f"data.path={BAD[words](tmp_path)}")
    assert status == 2 and err.count("\n") == 1
    assert re.search(words, err)


@pytest.mark.parametrize("suffix", [".h5", ".npz"])
def test_an_oversized_file_is_refused_from_its_header(tmp_path, suffix):
    path, shape = tmp_path / f"big{suffix}", (5000, 64, 20000)
    shape = shape if suffix == ".npz" else (2000,) * 4  # not even a few snapshots fit
    if suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("g", shape, float, chunks=True)
    else:
        with ZipFile(path, "w") as archive, archive.open("g.npy", "w") as member:
            np.lib.format.write_array_header_1_0(
                member, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
    done = subprocess.run(
        [sys.executable, "-m", "kinlearn", "train", f"data.path={path}"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "size limit" in done.stderr and "g has shape" in done.stderr
