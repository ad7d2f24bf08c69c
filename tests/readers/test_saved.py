"""Files as people and programs save them."""

import gzip
import json
import re
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from savers import SAVERS, arrays, example, long, octave_text, write_netcdf

from kinlearn import InputError, Result, fit, load

LINE, PLANE = example(), example("xy", "ab")
T, X, U = (LINE[name].values for name in "txu")


def assert_same(data, expected):
    """Up to the origin of each axis, which a file with spacings alone does not have."""
    axes = ["t", *sorted(set(expected.dims) - {"t"})]
    found = data.to_xarray()
    assert set(found.dims) == set(axes) and set(found) == set(expected)
    for axis in axes:
        np.testing.assert_allclose(np.diff(found[axis]), np.diff(expected[axis]), rtol=1e-9)
    for name, field in expected.items():
        np.testing.assert_allclose(found[name].values, field.transpose(*axes).values, atol=1e-8)


@pytest.mark.parametrize("data", [LINE, PLANE], ids=["a line", "two fields in a plane"])
@pytest.mark.parametrize("kind", SAVERS)
def test_each_way_of_saving(tmp_path, kind, data):
    path, options = SAVERS[kind](tmp_path, data)
    assert_same(load(path, **options), data)


@settings(max_examples=100)
@given(
    st.sampled_from(sorted(SAVERS)),
    st.sampled_from(["x", "xy"]),
    st.sampled_from(["u", "ab"]),
    st.tuples(*[st.integers(12, 15)] * 3),
    st.permutations("txy"),
    st.integers(0, 99),
)
def test_any_layout_gives_the_same_numbers_or_names_the_ambiguity(
    tmp_path_factory, kind, axes, fields, counts, order, seed
):
    data = example(axes, fields, counts)
    data += 0.01 * np.random.default_rng(seed).normal(size=data[fields[0]].shape)
    # The documented assumption for equally long space axes is that x comes before y.
    order = [axis for axis in order if axis in data.dims]
    if abs(counts[1] - counts[2]) <= 1 and axes == "xy":
        order = [*"txy"] if order[0] == "t" else [*"xyt"]
    path, options = SAVERS[kind](tmp_path_factory.mktemp("saved"), data.transpose(*order))
    try:
        found = load(path, **options, periodic=False)
    except InputError as error:
        assert re.search(r"ambiguous.*data\.axes=", str(error))
    else:
        assert_same(found, data)


def test_the_shared_cases(shared):
    folder = shared.parent / "cases/saved"
    expected = json.loads((folder / "expected.json").read_text())
    for case in expected["cases"].values():
        result = fit(load(folder / case["path"], **case["options"]))
        assert result.equations["u"] == pytest.approx(expected["equation"], rel=1e-3), case


def table(path, text, **options):
    (path / "d.csv").write_text(text)
    return load(path / "d.csv", **options)


def matrix(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


BY_TIME, BY_POINT = np.column_stack([T, U]).tolist(), np.column_stack([X, U.T]).tolist()
ROWS = long(LINE).values.tolist()
TABLES = {
    "times down": (matrix([["time", *X], *BY_TIME]), {}),
    "points down": (matrix([["x", *T], *BY_POINT]), {}),
    "a corner that names both": (matrix([["t\\x", *X], *BY_TIME], "\t"), {}),
    "an empty corner": (matrix([["", *X], *BY_TIME]), {"axes": "tx"}),
    "labelled points": (matrix([["t (s)", *(f"x = {x} m" for x in X)], *BY_TIME]), {}),
    "labelled times": (matrix([["Ort", *(f"u(t={t})" for t in T)], *BY_POINT], ";"), {}),
    "numbered sensors": (matrix([["t", *(f"u{n}" for n in range(len(X)))], *BY_TIME]), {"dx": 0.5}),
    "a bare matrix": (matrix(U.T.tolist(), " "), {"dx": 0.5, "dt": 0.25, "axes": "xt"}),
    "numbered columns": (matrix(ROWS), {"names": {"t": 1, "x": 2}}),
    "T beside t": (matrix([["t", "x", "T"], *ROWS]), {}),
    "T beside Time": (matrix([["Time", "x", "T"], *ROWS]), {}),
    "a title with three words": (matrix([["x", "t", "plot"], [], ["t", "x", "u"], *ROWS], " "), {}),
    "settings above": (matrix([["gain", 5, ""], ["t", "x", "u"], *ROWS]), {}),
    "Chinese": (matrix([["时间", "位置", "浓度"], *ROWS]), {}),
    "one known heading": (matrix([["kesto", "x", "arvo"], *ROWS]), {}),
    "a depth": (matrix([["t", "z", "u"], *ROWS]), {}),
    "dates": (
        matrix([["stamp", "x", "u"], *([f"2024-05-01T10:00:{t:06.3f}", x, u] for t, x, u in ROWS)]),
        {},
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(tmp_path, kind):
    text, options = TABLES[kind]
    assert_same(table(tmp_path, text, **options), LINE)


@pytest.mark.parametrize(
    "header",
    [
        "t (ms)  x (µm)  c (mol/m^3)",
        "t[ms] x[µm] c[mol/m^3]",
        "t/ms x/µm c/(mol/m^3)",
        "time_ms\tx_µm\tc in mol/m^3",
        "t / ms   x / µm   c / mol/m^3",
    ],
)
def test_units_in_any_spelling(tmp_path, header):
    data = table(tmp_path, f"{header}\n" + matrix(ROWS, "\t" if "\t" in header else " "))
    assert data.units == {"t": "ms", "x": "µm", "u": "mol/m^3"}
    assert_same(data, LINE)


def test_units_are_printed_with_the_axes_and_the_coefficients(tmp_path, kinlearn):
    assert kinlearn("simulate", "problem=burgers", "output=d.nc")[0] == 0
    with h5py.File("d.nc", "r+") as file:
        for name, unit in {"t": "s", "x": "cm", "u": "mol m-3"}.items():
            file[name].attrs["units"] = unit
    _, out, _ = kinlearn("train", "data.path=d.nc", "page=false", "hydra.run.dir=run")
    assert "step 0.1 s" in out and "15.9375 cm" in out and re.search(r"u_xx .* cm\^2/s", out)
    stored = json.loads((tmp_path / "run/result.json").read_text())["units"]["u"]
    assert stored == {"u_xx": "cm^2/s", "(u^2)_x": "m^3 cm/(mol s)"}
    assert "cm^2/s" in repr(Result.load("run"))
    with pytest.raises(InputError, match="x is in cm in one data set, and in m in another"):
        fit(
            [
                load("d.nc"),
                load(
                    load("d.nc")
                    .to_xarray()
                    .pipe(lambda d: d.assign_coords(x=d.x.assign_attrs(units="m")))
                ),
            ]
        )


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_what_cf_calls_missing(tmp_path, form):
    with netCDF4.Dataset(tmp_path / "d.nc", "w", format=form) as file:
        attributes = {
            "scale_factor": 1e-3,
            "missing_value": np.int16([-1, -2]),
            "valid_range": np.int16([0, 9000]),
        }
        write_netcdf(file, LINE, dtype="i2", fill=-9, attributes={"scale_factor": 1e-3})
        file["u"].setncatts(attributes)
        file["u"].set_auto_maskandscale(False)
        file["u"][3, :5] = [-1, -2, -9, 9001, -5]
    with netCDF4.Dataset(tmp_path / "d.nc") as file:
        expected = file["u"][:].filled(np.nan)
    assert np.isnan(expected).sum() == 5
    np.testing.assert_allclose(load(tmp_path / "d.nc").fields["u"], expected)


@pytest.mark.parametrize("data", [LINE, PLANE], ids=["a line", "two fields in a plane"])
def test_a_batch_axis_gives_several_trajectories(tmp_path, data):
    named = arrays(data) | {name: np.stack([field, 2 * field]) for name, field in data.items()}
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update(
            {f"{name}-coordinate" if name in data.dims else name: u for name, u in named.items()}
        )
    pd.concat([long(data).assign(run="first"), long(2 * data).assign(run="second")]).to_csv(
        tmp_path / "d.csv", index=False
    )
    for path in tmp_path / "d.h5", tmp_path / "d.csv":
        for found, factor in zip(load(path), (1, 2), strict=True):
            assert_same(found, factor * data)


def test_an_axis_without_a_coordinate_is_trajectories_or_fields():
    named = arrays(LINE) | {"u": np.stack([U, 2 * U], axis=-1)}
    with pytest.raises(InputError, match="data.axes=txb.*data.axes=txc"):
        load(named)
    np.testing.assert_array_equal(load(named, axes="txb")[1].fields["u"], 2 * U)
    np.testing.assert_array_equal(load(named, axes="txc").fields["u2"], 2 * U)


def test_edges_in_both_axes_are_bins():
    data = load({"u": U, "t": np.arange(8.0), "x": np.arange(17.0)})
    assert (data.t[0], data.grid.x[0]) == (0.5, 0.5)


def test_a_name_that_the_user_gives_wins(tmp_path):
    cells = np.empty(2, dtype=object)
    cells[:] = X, T
    scipy.io.savemat(
        tmp_path / "d.mat",
        {
            "g": 5 * U,
            "rho": 4 * U,
            "f": 3 * U,
            "v": np.arange(4.0),
            "x": 2 * X,
            "sol": {"u": U},
            "c": cells,
        },
    )
    assert_same(load(tmp_path / "d.mat", names={"u": "sol.u", "x": "c{1}", "t": "c{2}"}), LINE)


def test_a_filter_that_is_not_installed_is_named(tmp_path):
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update({"t": T, "x": X})
        node = file.create_dataset(
            "u", U.shape, float, chunks=U.shape, compression=32004, allow_unknown_filter=True
        )
        node.id.write_direct_chunk((0, 0), b"anything")
    program = "import sys, kinlearn; sys.modules['hdf5plugin'] = None; kinlearn.load('d.h5')"
    error = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    ).stderr
    assert re.search("InputError: .*u is compressed with the filter LZ4.*hdf5plugin", error)


@pytest.mark.parametrize(
    "way", ["link", "absolute link", "symbolic link", "soft link", "virtual", "raw"]
)
def test_a_link_out_of_the_folder_is_not_followed(tmp_path, way):
    (folder := tmp_path / "inner").mkdir()
    U.tofile(tmp_path / "other.bin")
    (folder / "near.h5").symlink_to(tmp_path / "other.h5")
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(folder / "d.h5", "w") as file:
        other["u"] = U
        file.update({"t": T, "x": X})
        if way == "virtual":
            (layout := h5py.VirtualLayout(U.shape, float))[...] = h5py.VirtualSource(
                "../other.h5", "u", U.shape
            )
            file.create_virtual_dataset("u", layout)
        elif way == "raw":
            file.create_dataset("u", U.shape, float, external=[("../other.bin", 0, U.nbytes)])
        elif way == "soft link":
            file["far"], file["u"] = h5py.ExternalLink("../other.h5", "/"), h5py.SoftLink("/far/u")
        else:
            file["u"] = h5py.ExternalLink(
                {"link": "../other.h5", "symbolic link": "near.h5"}.get(way, tmp_path / "other.h5"),
                "u",
            )
    with pytest.raises(InputError, match="outside this file's folder"):
        load(folder / "d.h5")


def test_only_the_arrays_that_are_used_count_toward_the_limit(tmp_path):
    unused = np.zeros((300, 300))
    np.savez_compressed(tmp_path / "d.npz", **arrays(LINE), A=unused)
    scipy.io.savemat(
        tmp_path / "d.mat", arrays(LINE) | {"A": unused, "s": {"B": unused}}, do_compression=True
    )
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update(arrays(LINE))
        file.create_dataset("history", (10**6, 10**6), float, chunks=True)
    for suffix in "npz", "mat", "h5":
        assert_same(load(tmp_path / f"d.{suffix}", max_values=1000), LINE)


def test_a_compressed_file_is_held_to_the_limit_as_it_unpacks(tmp_path):
    (tmp_path / "d.csv.gz").write_bytes(
        gzip.compress(b"t,x,u\n") + gzip.compress(b"0,0,0\n" * 10**6) * 2000
    )
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to over 2,500,000 bytes"):
        load(tmp_path / "d.csv.gz", max_values=10**6)
    assert tracemalloc.get_traced_memory()[1] < 10**7
    tracemalloc.stop()
    scipy.io.savemat(
        tmp_path / "d.mat", {"u": {"values": np.zeros((900, 900))}}, do_compression=True
    )
    with pytest.raises(InputError, match="struct that unpacks to 6,480,.* over the size limit"):
        load(tmp_path / "d.mat", max_values=1000)


def files(path, *texts):
    for n, text in enumerate(texts):
        (path / f"u_{n}.csv").write_text(text)
    return path / "u_*.csv"


SNAPSHOT = matrix([["x", "u"], *np.column_stack([X, U[0]]).tolist()])
REFUSED = {
    "data.dt=NUMBER": lambda p: load(files(p, *[SNAPSHOT] * 3)),
    "u_2/x differs from": lambda p: load(
        files(p, SNAPSHOT, SNAPSHOT, SNAPSHOT.replace("\n6.5", "\n7.5")), dt=1
    ),
    "No file matches": lambda p: load(p / "*.csv"),
    "For the files in it, write": load,
    "data.names.t=kesto or data.names.t=paikka": lambda p: table(
        p, matrix([["kesto", "paikka", "arvo"], *ROWS])
    ),
    "data.axes=tx .* data.axes=xt": lambda p: table(p, matrix([["", *X], *BY_TIME])),
    "data.axes=tx or data.axes=xt": lambda p: load(U, dx=1, dt=1),
    "data.dx=NUMBER": lambda p: table(p, TABLES["numbered sensors"][0]),
    "cut off": lambda p: table(p, TABLES["times down"][0][:-60]),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(tmp_path, words):
    with pytest.raises(InputError, match=words):
        REFUSED[words](tmp_path)


@pytest.mark.parametrize(
    "kind",
    ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4", "gz", "spreadsheet", "octave", "struct"],
)
def test_a_file_that_is_cut_off_is_refused(tmp_path, kind):
    path, _ = SAVERS[kind](tmp_path, LINE)
    path.write_bytes(path.read_bytes()[:-90])
    with pytest.raises(InputError, match="cut off"):
        load(path)


def test_inspect(tmp_path, kinlearn):
    np.savez("d.npz", u=U, time=T, times=2 * T, x=X, note="run 4")
    status, out, _ = kinlearn("inspect", "d.npz")
    assert (
        status == 2
        and re.search(r"u +\(7, 16\) real", out)
        and "data.names.t=time or data.names.t=times" in out
    )
    status, out, _ = kinlearn("inspect", "d.npz", "data.names.t=times")
    assert status == 0 and "7 snapshots, step 0.5" in out
    assert [path.name for path in tmp_path.iterdir()] == ["d.npz"]


TEXTS = {
    "long": matrix([["t (s)", "x", "u"], *ROWS]),
    "wide": TABLES["labelled points"][0],
    "spaces": matrix([["# t x u"], *ROWS], " "),
    "octave": octave_text(arrays(LINE)),
}
JUNK = [
    b"",
    b"\n",
    b",",
    b" ",
    b"#",
    b'"',
    b"\0",
    b"\xff",
    b"-",
    b"e",
    b"9" * 30,
    b"1e999",
    b"nan",
    b"(",
    b"=",
    b"\t",
    b"t",
]


@pytest.mark.parametrize("kind", TEXTS)
def test_corruption_gives_a_refusal_or_the_numbers_that_are_left(tmp_path, kind):
    """Three edits change at most a few numbers, or lose a row or a column at the edge."""
    random, path, read = np.random.default_rng(0), tmp_path / "d.txt", 0
    tracemalloc.start()
    for _ in range(60):
        raw, start = bytearray(TEXTS[kind].encode()), time.process_time()
        for _ in range(random.integers(1, 4)):
            at = int(len(raw) * random.random() ** 3)
            raw[at : at + random.choice([0, 1, 1, 5, 40])] = JUNK[random.integers(len(JUNK))]
        path.write_bytes(raw)
        with suppress(InputError):
            (values,) = load(path, periodic=False).fields.values()
            assert (
                np.count_nonzero(np.abs(values[..., None] - U.ravel()).min(axis=-1) > 1e-9) <= 6
            ), bytes(raw)
            assert values.shape[0] in range(5, 8) and values.shape[1] in range(13, 17), bytes(raw)
            read += 1
        assert time.process_time() - start < 10
    assert read and tracemalloc.get_traced_memory()[1] < 2 * 10**8
    tracemalloc.stop()
