"""Ways to save fields, through the formats' own libraries.

A saver takes a folder and an xarray Dataset, and returns the path and the options that reading it needs.
"""

import bz2
import gzip
import lzma
from zipfile import ZIP_DEFLATED, ZipFile

import h5py
import netCDF4
import numpy as np
import pandas as pd
import scipy.io
import xarray

SAVERS = {}


def saver(function):
    SAVERS[function.__name__] = function
    return function


def example(axes="x", fields="u", counts=(7, 16, 13)):
    t, points = 0.25 * np.arange(counts[0]), [0.5 * np.arange(n) - 1 for n in counts[1:]]
    coordinates = {"t": t, **dict(zip(axes, points, strict=False))}
    time, *space = np.ix_(*coordinates.values())
    wave = sum((n + 1) * x / 9 for n, x in enumerate(space))
    values = {
        name: (["t", *axes], 3 + np.sin(wave - (n + 1) * time / 3) + 0.1 * wave)
        for n, name in enumerate(fields)
    }
    return xarray.Dataset(values, coordinates)


def arrays(data):
    return {name: variable.values for name, variable in data.variables.items()}


def space(data):
    return [axis for axis in data.dims if axis != "t"]


def snapshots(data):
    return enumerate(data.isel(t=n) for n in range(data.sizes["t"]))


def step(data):
    return float(data.t[1] - data.t[0])


def write_netcdf(group, data, **encoding):
    for axis, size in data.sizes.items():
        group.createDimension(
            axis, None if axis == "t" and next(iter(data.values())).dims[0] == "t" else size
        )
        group.createVariable(axis, "f8", axis)[:] = data[axis].values
    for name, field in data.items():
        variable = group.createVariable(
            name, encoding.get("dtype", "f8"), field.dims, fill_value=encoding.get("fill")
        )
        variable.setncatts(encoding.get("attributes", {}))
        variable[:] = field.values


for _format in (
    "NETCDF3_CLASSIC",
    "NETCDF3_64BIT_OFFSET",
    "NETCDF3_64BIT_DATA",
    "NETCDF4_CLASSIC",
    "NETCDF4",
):

    def _netcdf(folder, data, form=_format):
        with netCDF4.Dataset(folder / "d.nc", "w", format=form) as file:
            write_netcdf(file, data)
        return folder / "d.nc", {}

    SAVERS[_format] = _netcdf


@saver
def packed_in_a_group(folder, data):
    with netCDF4.Dataset(folder / "d.nc", "w") as file:
        file.createGroup("instrument").createVariable("gain", "f4")[:] = 2
        packing = {"scale_factor": 1e-8, "add_offset": 3.0}
        write_netcdf(file.createGroup("run"), data, dtype="i4", fill=-(2**31), attributes=packing)
    return folder / "d.nc", {}


@saver
def stopped_early(folder, data):
    with netCDF4.Dataset(folder / "d.nc", "w") as file:
        write_netcdf(file, data.transpose("t", ...))
        file["t"][data.sizes["t"] : 3 * data.sizes["t"]] = 100 + np.arange(2 * data.sizes["t"])
    return folder / "d.nc", {}


@saver
def preallocated(folder, data):
    with h5py.File(folder / "d.h5", "w") as file:
        for name, variable in data.transpose("t", ...).variables.items():
            shape = [size + 22 * (dim == "t") for dim, size in variable.sizes.items()]
            file.create_dataset(name, shape, float, chunks=True)[: len(variable)] = variable.values
    return folder / "d.h5", {}


@saver
def dated(folder, data):
    times = np.datetime64("2020-03-01") + (1000 * data.t.values).astype("timedelta64[ms]")
    encoding = {"when": {"units": "seconds since 2020-03-01", "dtype": "f8"}}
    data.assign_coords(t=times).rename(t="when").to_netcdf(
        folder / "d.nc", engine="h5netcdf", encoding=encoding
    )
    return folder / "d.nc", {}


@saver
def links(folder, data):
    (folder / "parts").mkdir()
    with h5py.File(folder / "parts/raw.h5", "w") as raw, h5py.File(folder / "d.h5", "w") as file:
        for index, (name, values) in enumerate(arrays(data).items()):
            raw[f"store/{name}"] = values
            layout = h5py.VirtualLayout(values.shape, float)
            layout[...] = h5py.VirtualSource("parts/raw.h5", f"store/{name}", values.shape)
            if index % 3 == 2:
                file.create_virtual_dataset(name, layout)
            else:
                file[name] = (
                    h5py.SoftLink(f"/far/{name}")
                    if index % 3
                    else h5py.ExternalLink("parts/raw.h5", f"store/{name}")
                )
        file["far"], file["loop"] = h5py.ExternalLink("parts/raw.h5", "/store"), h5py.SoftLink("/")
    return folder / "d.h5", {}


@saver
def group_for_each_snapshot(folder, data):
    with h5py.File(folder / "d.h5", "w") as file:
        for n, snapshot in snapshots(data):
            group = file.create_group(f"step_{5 * n}")
            group.attrs["time"] = float(snapshot.t)
            group.update({name: snapshot[name].values for name in (*data, *space(data))})
    return folder / "d.h5", {}


@saver
def array_for_each_snapshot(folder, data):
    numbered = {
        f"{name}_{n}": snapshot[name].values for n, snapshot in snapshots(data) for name in data
    }
    np.savez(folder / "d.npz", **numbered, **{axis: data[axis].values for axis in data.dims})
    return folder / "d.npz", {}


@saver
def workspace(folder, data):
    clutter = {
        "g": 9.81,
        "mu": 0.1,
        "T": 5.0,
        "rho": 1e3,
        "f": np.arange(5.0),
        "A": np.eye(40),
        "title": "run",
        "y0": 2.0,
    }
    clutter |= {
        "options": {"tol": 1e-6, "name": "ode45"},
        "labels": np.array(["a", "bb"], dtype=object),
    }
    scipy.io.savemat(folder / "d.mat", clutter | arrays(data), do_compression=True)
    return folder / "d.mat", {}


@saver
def struct(folder, data):
    scipy.io.savemat(folder / "d.mat", {"result": {"sol": arrays(data), "seconds": 3.2}})
    return folder / "d.mat", {}


@saver
def cell_of_snapshots(folder, data):
    cells = {name: np.empty(data.sizes["t"], dtype=object) for name in data}
    for n, snapshot in snapshots(data):
        for name in data:
            cells[name][n] = snapshot[name].values
    scipy.io.savemat(folder / "d.mat", arrays(data) | cells)
    return folder / "d.mat", {}


@saver
def struct_in_version_7_3(folder, data):
    with h5py.File(folder / "d.mat", "w", userblock_size=512) as file:
        file.create_group("sol").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in arrays(data).items():
            inner = file.create_dataset(f"#refs#/{name}", data=np.atleast_2d(values).T)
            inner.attrs["MATLAB_class"] = np.bytes_("double")
            file.create_dataset(f"sol/{name}", data=[[inner.ref]], dtype=h5py.ref_dtype).attrs[
                "MATLAB_class"
            ] = np.bytes_("cell")
    with (folder / "d.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return folder / "d.mat", {}


def octave_text(named):
    """As Octave's `save` writes a struct, by its manual. No library here writes it."""
    text = "# Created by Octave 8.4.0\n# name: title\n# type: string\n# elements: 1\n# length: 3\nrun\n\n\n"
    text += f"# name: sol\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(named)}\n"
    for name, values in named.items():
        values, text = np.atleast_2d(values), text + f"# name: {name}\n"
        if name == "t":
            text += "# type: double_range\n# base, limit, increment\n"
            text += f"{values[0, 0]} {values[0, -1]} {values[0, 1] - values[0, 0]}\n"
        elif values.ndim == 2:
            text += "# type: matrix\n# rows: {}\n# columns: {}\n".format(*values.shape)
            text += "".join(f" {' '.join(map(repr, row))}\n" for row in values.tolist())
        else:
            text += f"# type: matrix\n# ndims: {values.ndim}\n {' '.join(map(str, values.shape))}\n"
            text += "".join(f" {value!r}\n" for value in values.ravel("F").tolist())
        text += "\n\n"
    return text


@saver
def octave(folder, data):
    (folder / "d.mat").write_text(octave_text(arrays(data)))
    return folder / "d.mat", {}


def long(data):
    return data.to_dataframe().reset_index()


for _suffix, _module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():

    def _compressed(folder, data, suffix=_suffix, module=_module):
        (folder / f"d.csv.{suffix}").write_bytes(
            module.compress(long(data).to_csv(index=False).encode())
        )
        return folder / f"d.csv.{suffix}", {}

    SAVERS[_suffix] = _compressed


@saver
def compressed_netcdf(folder, data):
    (folder / "d.nc.gz").write_bytes(
        gzip.compress(SAVERS["NETCDF3_CLASSIC"](folder, data)[0].read_bytes())
    )
    return folder / "d.nc.gz", {}


@saver
def spreadsheet(folder, data):
    with pd.ExcelWriter(folder / "d.xlsx") as book:
        pd.DataFrame([["Measured on a Tuesday"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        long(data).to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "The field at x and t"
    return folder / "d.xlsx", {}


@saver
def german(folder, data):
    table = long(data).rename(columns={"t": "Messzeit [s]", "x": "Weg [mm]"})
    (folder / "d.csv").write_text(
        "Versuch 4;;\n" + table.to_csv(index=False, sep=";", decimal=","), encoding="cp1252"
    )
    return folder / "d.csv", {}


@saver
def row_of_units(folder, data):
    header, rows = long(data).to_csv(index=False).split("\n", 1)
    units = ",".join(
        "s" if name == "t" else "m" if name in data.dims else "K" for name in header.split(",")
    )
    (folder / "d.csv").write_text(f"{header}\n{units}\n{rows}")
    return folder / "d.csv", {}


@saver
def times_across(folder, data):
    table = long(data).pivot(index=space(data), columns="t")
    table.columns = [f"{name} (K) @ t={time}" for name, time in table.columns]
    header = "Model: slab\n" + "    ".join([*space(data), *table.columns])
    np.savetxt(
        folder / "d.txt", table.reset_index().values, header=header, comments="% ", delimiter="    "
    )
    return folder / "d.txt", {}


@saver
def file_for_each_snapshot(folder, data):
    for n, snapshot in snapshots(data):
        long(snapshot.drop_vars("t")).to_csv(folder / f"run2_u_{4 * n}.csv", index=False)
    return folder / "run2_u_*.csv", {"dt": step(data)}


@saver
def netcdf_for_each_snapshot(folder, data):
    for n, _ in snapshots(data):  # each counts its time from its own date
        one = data.isel(t=[n]).assign_coords(
            t=(
                "t",
                [float(data.t[n]) - 60 * n],
                {"units": f"seconds since 2020-01-01 00:{n:02}:00"},
            )
        )
        one.to_netcdf(folder / f"out{n}.nc", engine="scipy")
    return folder / "out*.nc", {}


@saver
def archive_of_snapshots(folder, data):
    with ZipFile(folder / "d.zip", "w", ZIP_DEFLATED) as archive:
        for n, snapshot in snapshots(data):
            text = f"# t = {float(snapshot.t)}\n" + long(snapshot.drop_vars("t")).to_csv(
                index=False, sep=" "
            )
            archive.writestr(f"frames/frame{n}.dat", text)
    return folder / "d.zip", {}


@saver
def bin_edges(folder, data):
    edges = {a: np.append(data[a].values - 0.25, data[a].values[-1] + 0.25) for a in space(data)}
    np.savez(folder / "d.npz", **arrays(data) | edges)
    return folder / "d.npz", {}


@saver
def last_snapshot_not_stored(folder, data):
    np.savez(folder / "d.npz", **arrays(data) | {"t": np.append(data.t.values, 99.0)})
    return folder / "d.npz", {}


@saver
def spacings_alone(folder, data):
    np.savez(folder / "d.npz", **{name: field.values for name, field in data.items()})
    return folder / "d.npz", {
        "dx": 0.5,
        "dt": step(data),
        "axes": "".join(next(iter(data.values())).dims),
    }
