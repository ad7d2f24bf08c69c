"""Arrays and images as solvers and cameras leave them, drawn at random: each store is crossed with what lies beside
the field, with the ways to give the times, and with the part that is chosen."""

from datetime import datetime, timedelta
from functools import partial

import h5py
import numpy as np
import pandas as pd
import scipy.io
import tifffile
from layouts import Drawn, choice

STORES = {}
BESIDE = {
    "copy": lambda name, u, random: {"backup": u.copy()},
    "copy in another unit": lambda name, u, random: {f"{name}_kelvin": u + 273.15},
    "flag": lambda name, u, random: {"marks": random.integers(0, 3, u.shape)},
    "error": lambda name, u, random: {f"{name}_err": random.uniform(1, 2, u.shape)},
    "derivative": lambda name, u, random: {f"{name}_x": np.gradient(u, axis=1)},
    "constant": lambda name, u, random: {"kappa": np.full(u.shape, 0.3)},
}
START = datetime(2024, 2, 28, 21, 30)
# For each way to name a snapshot by its time.
NAMES = {
    "t=": lambda t: f"t={t:g}",
    "minutes": lambda t: f"{t:g}s" if t < 3600 else f"{t / 60:g}min",
    "ISO": lambda t: f"{START + timedelta(seconds=t):%Y%m%dT%H%M%S}",
    "day first": lambda t: f"rod_{START + timedelta(seconds=t):%d-%m-%Y_%H%M}",
}


def store(function):
    STORES[function.__name__] = function
    return function


def _whole(t, x, fields, choices):
    """With a solver's step, which is not the time between snapshots."""
    fields = {name: u.T if choices["transposed"] else u for name, u in fields.items()}
    return fields | {choices["time"]: t, "x": x} | ({"dt": t[1] / 50} if choices["step"] else {})


def _long(t, x, fields):
    columns = dict(zip("tx", np.meshgrid(t, x, indexing="ij"), strict=True)) | fields
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@store
def npz(folder, t, x, fields, choices):
    np.savez(folder / "d.npz", **_whole(t, x, fields, choices))
    return folder / "d.npz", {}


@store
def struct(folder, t, x, fields, choices):
    scipy.io.savemat(folder / "d.mat", {"sol": _whole(t, x, fields, choices)})
    return folder / "d.mat", {}


@store
def dimension_scales(folder, t, x, fields, choices):
    with h5py.File(folder / "d.h5", "w") as file:
        file.update(fields | {"axes/first": t, "axes/second": x})
        for axis, (name, scale) in enumerate({"time": "first", "x": "second"}.items()):
            file["axes"][scale].make_scale(name)
            for field in fields:
                file[field].dims[axis].attach_scale(file["axes"][scale])
    return folder / "d.h5", {}


@store
def long_arrays(folder, t, x, fields, choices):
    np.savez(folder / "d.npz", **_long(t, x, fields).sample(frac=1, random_state=0))
    return folder / "d.npz", {}


@store
def melted(folder, t, x, fields, choices):
    _long(t, x, fields).melt(["t", "x"]).to_csv(folder / "d.csv", index=False)
    return folder / "d.csv", {}


@store
def coordinates_beside(folder, t, x, fields, choices):
    for name, values in _whole(t, x, fields, choices | {"step": False}).items():
        np.save(folder / f"{name}.npy", values)
    return folder / "*.npy", {}


@store
def files_named_by_time(folder, t, x, fields, choices):
    for n, time in enumerate(t):
        own = {name: u[n] for name, u in fields.items()}
        np.savez(folder / f"{NAMES[choices['names']](time)}.npz", x=x, **own)
    return folder / "*.npz", {}


@store
def groups_named_by_time(folder, t, x, fields, choices):
    with h5py.File(folder / "d.h5", "w") as file:
        file["x"] = x
        for n, time in enumerate(t):
            group = file.create_group(NAMES[choices["names"]](time))
            group.update({name: u[n] for name, u in fields.items()})
    return folder / "d.h5", {}


@store
def sheet_for_each_run(folder, t, x, fields, choices):
    with pd.ExcelWriter(folder / "d.xlsx") as book:
        for title in "Monday", "Tuesday":
            _long(t, x, fields).to_excel(book, sheet_name=title, index=False)
    return folder / "d.xlsx", {}


def _frames(fields):
    """The field in each row of an image."""
    return np.repeat(next(iter(fields.values()))[:, None], 7, axis=1).astype(np.float32)


@store
def imagej_stack(folder, t, x, fields, choices):
    about = {"axes": "TYX", "unit": "um", "finterval": t[1]}
    resolution = (1 / x[1], 1 / x[1])
    tifffile.imwrite(
        folder / "d.tif", _frames(fields), imagej=True, resolution=resolution, metadata=about
    )
    return folder / "d.tif", {}


@store
def ome_stack(folder, t, x, fields, choices):
    about = {"axes": "TYX", "TimeIncrement": t[1], "PhysicalSizeX": x[1], "PhysicalSizeY": x[1]}
    tifffile.imwrite(folder / "d.ome.tif", _frames(fields), metadata=about)
    return folder / "d.ome.tif", {}


@store
def images_named_by_time(folder, t, x, fields, choices):
    for time, frame in zip(t, _frames(fields), strict=True):
        tifffile.imwrite(folder / f"{NAMES[choices['names']](time)}.tif", frame)
    return folder / "*.tif", {"dx": x[1]}


@store
def plane_in_rows(folder, t, x, fields, choices):
    rows = _frames(fields).transpose(2, 1, 0).reshape(-1, len(t))
    np.savetxt(folder / "d.csv", rows, delimiter=",")
    return folder / "d.csv", {"axes": "xyt", "dx": x[1], "dt": t[1], "shape": [len(x), 7]}


def stored(seed, folder):
    random = np.random.default_rng(seed)
    one_of = partial(choice, random)
    choices = {
        "store": one_of(STORES),
        "field": one_of(["u", "conc", "T", "v", "phi"]),
        "time": one_of(["t", "time", "t_eval", "tspan"]),
        "names": one_of(NAMES),
        "beside": [name for name in BESIDE if random.random() < 0.3],
        **{name: random.random() < 0.4 for name in ("transposed", "step", "times", "divide_by")},
    }
    t = one_of([900.0, 1800.0, 21600.0]) * np.arange(random.integers(19, 25))
    x = one_of([2.5, 5.0]) * np.arange(random.integers(12, 17))
    u = 1400 + 600 * np.sin(x / 15 - 3 * t[:, None] / t[-1]) + random.normal(0, 5, (len(t), len(x)))
    fields = {choices["field"]: u}
    for name in choices["beside"]:
        fields |= BESIDE[name](choices["field"], u, random)
    path, options = STORES[choices["store"]](folder, t, x, fields, choices)
    if choices["divide_by"]:
        options["divide_by"] = [0, t[2]]
        u = u / u[:3].mean(axis=0)
    if choices["times"]:
        options["times"] = [t[4], t[-3]]
        t, u = t[4:-2], u[4:-2]
    return Drawn(t, x, u, path, options, choices)
