"""Large records stay on disk, and are what they would be in memory."""

import dask.array
import h5py
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis.extra import numpy as arrays_of
from large import drift, saved

import kinlearn
from kinlearn.data.on_disk import OnDisk
from kinlearn.errors import InputError

pytestmark = pytest.mark.usefixtures("small_pieces")

ARRAYS = drift(2, 100)
T, X, U = ARRAYS.values()
XARRAY = xarray.Dataset({"u": (("t", "x"), U)}, {"t": T, "x": X})


def npy(folder, values=U):
    for name, own in ("t", T), ("x", X), ("u", values):
        np.save(folder / name, own)
    return folder / "u.npy"


def netcdf(folder, **how):
    XARRAY.to_netcdf(folder / "u.nc", **how)
    return folder / "u.nc"


def zarr_of_xarray(folder, version):
    coding = {"u": {"_FillValue": -77.0, "chunks": (7, 50)}}
    XARRAY.to_zarr(folder / "u.zarr", zarr_format=version, consolidated=False, encoding=coding)
    return folder / "u.zarr"


def plain_zarr(folder):
    zarr.save_group(folder / "store", **ARRAYS)
    return folder / "store"


def files(folder):
    for n, (t, u) in enumerate(zip(T, U, strict=True)):
        saved(folder / f"step_{n}.h5", {"t": t, "x": X, "u": u})
    return folder / "step_*.h5"


def matlab(folder):
    with h5py.File(folder / "u.mat", "w", userblock_size=512) as file:
        for name, values in ARRAYS.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = "double"
    with (folder / "u.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return folder / "u.mat"


SOURCES = {
    "HDF5": lambda folder: saved(folder / "u.h5", ARRAYS),
    "time last": lambda folder: saved(folder / "u.h5", ARRAYS | {"u": U.T[:, None]}),
    "descending": lambda folder: saved(folder / "u.h5", {n: np.flip(u) for n, u in ARRAYS.items()}),
    "repeated end": lambda folder: saved(
        folder / "u.h5", {"t": T, "x": np.append(X, 2 * np.pi), "u": np.hstack([U, U[:, :1]])}
    ),
    "unwritten": lambda folder: saved(
        folder / "u.h5", {"t": np.append(T, T + 3), "x": X, "u": np.vstack([U, 0 * U])}
    ),
    "a copy beside it": lambda folder: saved(folder / "u.h5", ARRAYS | {"w": 2 * U}),
    "complex round-off": lambda folder: saved(folder / "u.h5", ARRAYS | {"u": U + 1e-17j}),
    "npy": npy,
    "npy in Fortran's order": lambda folder: npy(folder, np.asfortranarray(U)),
    "NetCDF-4": netcdf,
    "classic NetCDF": lambda folder: netcdf(folder, format="NETCDF3_64BIT"),
    "Zarr 2": lambda folder: zarr_of_xarray(folder, 2),
    "Zarr 3": lambda folder: zarr_of_xarray(folder, 3),
    "plain Zarr": plain_zarr,
    "files": files,
    "MATLAB": matlab,
    "xarray on a file": lambda folder: xarray.open_dataset(netcdf(folder)),
    "xarray on Dask": lambda _: XARRAY.chunk(t=9),
    "Dask": lambda _: ARRAYS | {"u": dask.array.from_array(U, (9, 64))},
}


@pytest.mark.parametrize("source", SOURCES)
def test_it_stays_on_disk_and_has_the_values(source, tmp_path):
    data = kinlearn.load(SOURCES[source](tmp_path))
    assert isinstance(u := data.fields["u"], OnDisk) and data.grid.periodic
    np.testing.assert_allclose(data.t, T)
    for snapshots in 17, slice(90, 3, -7), [5, 6, 7, 40, 2, 2], slice(None):
        np.testing.assert_array_equal(u[snapshots], U[snapshots])


def field_of(values, reads):
    def read(snapshots):
        reads.extend(snapshots)
        return values[snapshots]

    return OnDisk(read, np.arange(len(values)), values.shape[1:], values.dtype, values.size)


@given(
    arrays_of.basic_indices((7, 3, 4), allow_newaxis=True)
    | arrays_of.integer_array_indices((7, 3, 4))
)
def test_any_index_gives_what_an_array_would(index):
    values = np.arange(84.0).reshape(7, 3, 4)
    np.testing.assert_array_equal(field_of(values, [])[index], values[index], strict=True)


def test_it_acts_as_an_array_and_reads_no_more_than_it_must():
    u = field_of(U, reads := [])
    assert u[-1, 3] == U[-1, 3] and reads == [99] and u.shape == np.shape(u) == U.shape
    assert u.mean() == U.mean() and np.array_equal(np.sin(2 * u - u.T.T), np.sin(U))
    u[3] *= 0
    assert not u[3].any() and not u.at(slice(3, 4)).any()


def test_a_relative_path_survives_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = kinlearn.load(saved("u.h5", ARRAYS))
    monkeypatch.chdir("/")
    np.testing.assert_array_equal(data.fields["u"][3], U[3])


def test_trajectories_components_and_given_fields(tmp_path):
    u = np.stack([[U, U[::-1] ** 2], [-U, np.roll(U, 9, 1)]]).transpose(0, 2, 3, 1)
    inputs = {"a": np.sin(X), "s": np.outer(np.cos(T), np.cos(X))}
    arrays, how = (
        ARRAYS | inputs | {"u": u},
        {"axes": "btxc", "given": ["a", "s"], "times": [0.1, 2]},
    )
    on_disk, held = (
        kinlearn.load(saved(tmp_path / "u.h5", arrays), **how),
        kinlearn.load(arrays, **how),
    )
    for ours, theirs in zip(on_disk, held, strict=True):
        assert ours.is_on_disk and ours.summary() == theirs.summary()
        xarray.testing.assert_identical(
            ours.window(1, 4).to_xarray(), theirs.window(1, 4).to_xarray()
        )


def test_added_noise_is_the_same_at_each_reading(tmp_path):
    noisy = kinlearn.load(saved(tmp_path / "u.h5", ARRAYS)).with_noise(0.1).fields["u"]
    assert np.array_equal(noisy[40], noisy[30:50][10])
    assert np.std(noisy[:] - U) == pytest.approx(0.1 * U.std(), rel=0.05)


def test_a_code_is_missing_in_any_snapshot(tmp_path):
    path = saved(tmp_path / "u.h5", ARRAYS | {"u": np.where(U[31, 7] == U, -9999, U)})
    assert np.argwhere(np.isnan(kinlearn.load(path).fields["u"][:])).tolist() == [[31, 7]]


def test_what_needs_all_snapshots_reads_them(tmp_path):
    data = kinlearn.load(saved(tmp_path / "u.h5", ARRAYS), mask="x - 1")
    assert isinstance(data.fields["u"], np.ndarray) and data.grid.x[0] > 1


def test_the_size_limit_is_on_what_is_held(tmp_path):
    path = saved(tmp_path / "u.h5", ARRAYS)
    data = kinlearn.load(path, max_values=9000)
    assert kinlearn.fit(data).equations["u"].keys() == {"u_x", "u_xx"}
    for whole in lambda: data.fields["u"].mean(), lambda: kinlearn.fit(data, scheme="imex_ars"):
        with pytest.raises(InputError, match="all 12,800 values .* size limit of 9,000"):
            whole()
    for how in {"max_values": 8000}, {"max_values": 9000, "mask": "x - 1"}:
        with pytest.raises(InputError, match="over the size limit"):
            kinlearn.load(path, **how)


def test_a_pickled_zarr_array_is_refused(tmp_path):
    from numcodecs import Pickle

    group = zarr.open_group(tmp_path / "u.zarr", zarr_format=2)
    group.create_array("u", shape=(20, 20), dtype=float, compressors=Pickle())
    with pytest.raises(InputError, match="pickle"):
        kinlearn.load(tmp_path / "u.zarr", dx=1, dt=1)


def test_empty_snapshots_at_the_ends_are_left_out(tmp_path):
    u = np.vstack([np.nan * U[:2], U[2:49], 0 * U[49:52], U[52:90], 0 * U[90:]])
    data = kinlearn.load(saved(tmp_path / "u.h5", ARRAYS | {"u": u}))
    assert np.array_equal(data.t, T[2:90]) and "Left out 12 snapshot" in data.summary()


def test_one_large_snapshot(tmp_path):
    data = kinlearn.load(saved(tmp_path / "u.h5", {"x": X, "y": T, "u": U.T}))
    assert np.array_equal(data.thinned().fields["u"], [U.T])
