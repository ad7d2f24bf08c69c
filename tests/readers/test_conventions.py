"""Files that follow the CF conventions, the NetCDF and HDF5 guides, or ImageJ's and OME's."""

import h5py
import netCDF4
import numpy as np
import pytest
import tifffile
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from programs import T, U, X

from kinlearn import InputError, fit, load

SINCE = {"units": "seconds since 2024-03-14"}
DEPTH = {"units": "mm", "positive": "down"}


def assert_holds(data, u=U, t=T):
    np.testing.assert_allclose(data.t - data.t[0], t - t[0])
    np.testing.assert_allclose(data.grid.x, X)
    (found,) = data.fields.values()
    np.testing.assert_allclose(found, u, rtol=1e-6)


def written(path, variables, form="NETCDF4", **attributes):
    """Each variable is its dimensions, its values as they are stored, and its attributes."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts(attributes)
        for name, (dims, values, own) in variables.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            node = file.createVariable(name, values.dtype, dims, fill_value=own.get("_FillValue"))
            node.set_auto_maskandscale(False)
            node.setncatts({key: value for key, value in own.items() if key != "_FillValue"})
            node[...] = values
    return path


EXTRAS = "levels", "reference", "auxiliary", "flags", "bounds", "stations", "fill", "history"


@settings(max_examples=40)
@given(
    st.sets(st.sampled_from(EXTRAS)),
    st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC", "xarray"]),
    st.booleans(),
)
def test_any_mix_of_conventions(tmp_path_factory, extras, form, transposed):
    u, expected, listed, own = U.copy(), U.copy(), [], {}
    dims, count = ("time", "level"), np.arange(len(X), dtype="i4")
    variables = {"time": (dims[:1], T, SINCE), "level": (dims[1:], X, DEPTH)}
    if "levels" in extras:
        variables |= {"level": (dims[1:], count, {"long_name": "index"}), "d": (dims[1:], X, DEPTH)}
        listed.append("d")
    if "reference" in extras:
        variables["issued"] = dims[:1], T / 2, SINCE | {"standard_name": "forecast_reference_time"}
        listed.append("issued")
    if "auxiliary" in extras:
        variables["pressure"] = dims, np.cos(U * X), {}
        listed.append("pressure")
    if "stations" in extras:
        variables["lon"] = dims[1:], 5 + 0 * X, {"axis": "X", "units": "degrees_east"}
        listed.append("lon")
    if "flags" in extras:
        meanings = {
            "flag_values": np.int8([1, 2, 4]),
            "flag_meanings": "good probably_good bad_data",
        }
        variables["state"] = dims, np.where(U[4, 5] == U, 4, 1 + (U > 20)).astype("i1"), meanings
        u[U[4, 5] == U], expected[U[4, 5] == U], own["ancillary_variables"] = 55, np.nan, "state"
    if "bounds" in extras:
        variables["time"] = dims[:1], T + 450, SINCE | {"bounds": "ends"}
        variables["ends"] = ("time", "nv"), T[:, None] + [-450.0, 450.0], {}
        own["cell_methods"] = "time: mean (interval: 1 s)"
    if "fill" in extras:
        u[7, 2], u[9, 3], expected[[7, 9], [2, 3]], own["_FillValue"] = -99, -120, np.nan, -99.0
    if "flags" not in extras and transposed:
        dims, u = dims[::-1], u.T
    variables["salt"] = dims, u, own | {"coordinates": " ".join(listed)}
    path = tmp_path_factory.mktemp("cf") / "d.nc"
    written(
        path,
        variables,
        form.replace("xarray", "NETCDF4"),
        history="ncks run.nc\n" * 400 * ("history" in extras),
    )
    if form == "xarray" and "fill" not in extras:
        with xarray.open_dataset(path) as opened:
            path = opened.load()
    data = load(path, periodic=False)
    assert_holds(data, expected)
    assert "xarray" in form or data.t[0] == 0


KEPT = np.random.default_rng(0).random(U.shape) > 0.05
ROW, POINT = np.nonzero(KEPT)
PADDED = np.argsort(~KEPT, axis=1, kind="stable")
SAMPLES = {"time": (("profile",), T, SINCE), "lat": (("profile",), T / 1e4, {"axis": "Y"})}
LISTED = {
    "z": (("obs",), X[POINT], DEPTH),
    "salt": (("obs",), U[KEPT], {"coordinates": "time lat z"}),
}
STORED = {
    "contiguous": SAMPLES
    | LISTED
    | {"size": (("profile",), KEPT.sum(axis=1).astype("i4"), {"sample_dimension": "obs"})},
    "indexed": SAMPLES
    | LISTED
    | {"parent": (("obs",), ROW.astype("i4"), {"instance_dimension": "profile"})},
    "incomplete": SAMPLES
    | {
        name: (("profile", "n"), np.take_along_axis(np.where(KEPT, values, np.nan), PADDED, 1), own)
        for name, values, own in [("z", X, DEPTH), ("salt", U, {"coordinates": "time lat z"})]
    },
    "gathered": {
        "time": (("time",), T, SINCE),
        "z": (("z",), X, DEPTH),
        "wet": (("wet",), np.flatnonzero(KEPT).astype("i4"), {"compress": "time z"}),
        "salt": (("wet",), U[KEPT], {}),
    },
}


@pytest.mark.parametrize("kind", STORED)
def test_a_grid_that_is_stored_as_a_list(tmp_path, kind):
    path = written(tmp_path / "d.nc", STORED[kind], featureType="profile")
    assert_holds(load(path, periodic=False), np.where(KEPT, U, np.nan))


def test_means_over_intervals_of_two_lengths(tmp_path):
    edges, x = np.append(np.arange(0, 1, 0.05), np.arange(1, 3.1, 0.15)), np.arange(32) * np.pi / 16
    rates = [-1j * k - 0.1 * k**2 for k in (1, 2, 3)]
    means = sum(
        np.outer(np.diff(np.exp(r * edges)) / (r * np.diff(edges)), np.exp(-1j * r.imag * x)).real
        for r in rates
    )
    variables = {
        "time": (("time",), edges[1:], SINCE | {"bounds": "ends"}),
        "ends": (("time", "nv"), np.column_stack([edges[:-1], edges[1:]]), {}),
        "x": (("x",), x, {}),
    }
    for method, values in ("mean", means), ("sum", means * np.diff(edges)[:, None]):
        field = {"u": (("time", "x"), values, {"cell_methods": f"time: {method}"})}
        result = fit(load(written(tmp_path / "d.nc", variables | field)))
        assert result.equations["u"] == pytest.approx({"u_x": -1, "u_xx": 0.1}, rel=2e-3)


def test_a_fill_value_among_the_values_ends_no_range(tmp_path):
    variables = {
        "t": (("t",), T, {}),
        "x": (("x",), X, {}),
        "u": (("t", "x"), U - 20, {"_FillValue": -0.123456}),
    }
    assert_holds(load(written(tmp_path / "d.nc", variables), periodic=False), U - 20)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_calendars(tmp_path, calendar):
    days = xarray.date_range("2000-02-20", periods=len(T), calendar=calendar, use_cftime=True)
    whole = xarray.Dataset({"u": (("time", "x"), U)}, {"time": days, "x": X})
    for n in range(len(T)):
        whole.isel(time=[n]).to_netcdf(tmp_path / f"u_{n}.nc", engine="scipy")
    assert_holds(load(tmp_path / "u_*.nc", periodic=False), t=np.arange(len(T)))
    assert_holds(load(whole, periodic=False), t=96 * T)
    last = f"{days[12]}"
    assert len(load(tmp_path / "u_*.nc", times=[None, last]).t) == 13


def test_levels_that_are_only_numbered(tmp_path):
    variables = {
        "time": (("time",), T, SINCE),
        "lev": (("lev",), X / 5, {"standard_name": "model_level_number"}),
    }
    path = written(tmp_path / "d.nc", variables | {"u": (("time", "lev"), U, {})})
    with pytest.raises(InputError, match="numbered 0, 1, 2.*data.dx"):
        load(path)
    assert_holds(load(path, dx=5, periodic=False))


def test_dimension_scales_after_a_block_of_the_users(tmp_path):
    with h5py.File(tmp_path / "d.dat", "w", userblock_size=2048) as file:
        u = file.create_dataset("tasks/b", data=U)
        for name, axis, values in (
            ("wall_time", 0, T**2),
            ("iteration", 0, T / 9),
            ("sim_time", 0, T),
            ("x_hash_1f", 1, X),
        ):
            file.create_dataset(f"scales/{name}", data=values).make_scale(name)
            u.dims[axis].attach_scale(file[f"scales/{name}"])
        u.dims[0].label, u.dims[1].label = "tx"
    assert_holds(load(tmp_path / "d.dat", periodic=False))


FRAMES = (1000 + 500 * np.sin(np.add.outer(U[:6, :9] * 3, np.arange(11) / 4))).astype(np.uint16)
IMAGEJ = {"imagej": True, "resolution": (4, 2)}
OME = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "axes": "TYX"}
STACKS = {
    "ImageJ": IMAGEJ | {"metadata": {"axes": "TYX", "unit": "um", "finterval": 0.2, "fps": 7}},
    "ImageJ's slices": IMAGEJ | {"metadata": {"axes": "ZYX", "unit": "um", "finterval": 0.2}},
    "OME": {"ome": True, "metadata": OME | {"TimeIncrement": 0.2}},
    "OME's planes": {
        "ome": True,
        "compression": "zlib",
        "metadata": OME | {"Plane": {"DeltaT": [0.2 * n for n in range(6)]}},
    },
}


def assert_frames(data, dx=0.25, dy=0.5):
    (found,) = data.fields.values()
    np.testing.assert_array_equal(found, FRAMES.swapaxes(1, 2))
    assert [data.dt, *(axis.spacing for axis in data.grid.axes)] == pytest.approx([0.2, dx, dy])


@pytest.mark.parametrize("kind", STACKS)
def test_a_calibrated_stack(tmp_path, kind):
    tifffile.imwrite(tmp_path / "d.tif", FRAMES, **STACKS[kind])
    data = load(tmp_path / "d.tif", periodic=False)
    assert_frames(data)
    assert data.units["t"] == "s" and data.units["x"] in ("um", "µm")
    assert "x" not in load(tmp_path / "d.tif", dx=3).units


def test_images_with_no_calibration(tmp_path):
    first, *others = images = list(map(Image.fromarray, FRAMES))
    first.save(
        tmp_path / "lzw.tif",
        save_all=True,
        append_images=others,
        compression="tiff_lzw",
        dpi=(72, 72),
    )
    for n, image in enumerate(images):
        image.save(tmp_path / f"frame{n + 8}.png")
        tifffile.imwrite(
            tmp_path / f"frame{n + 8}.tif", np.stack([FRAMES[n]] * 3, -1), photometric="rgb"
        )
        tifffile.imwrite(tmp_path / "appended.tif", FRAMES[n], append=True)
    for name in "lzw.tif", "frame*.png", "frame*.tif", "appended.tif":
        data = load(tmp_path / name, dt=0.2, periodic=False)
        assert_frames(data, 1, 1)
        assert data.units["x"] == "pixel"
        with pytest.raises(InputError, match="data.dt=NUMBER"):
            load(tmp_path / name)


def test_a_stack_that_is_cut_off(tmp_path):
    tifffile.imwrite(path := tmp_path / "d.tif", FRAMES, **STACKS["ImageJ"])
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="cut off"):
        load(path)
