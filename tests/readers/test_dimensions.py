"""Data with several space axes or several fields, however it is laid out."""

import re

import numpy as np
import pytest
import reference
import scipy.io
import xarray
from hypothesis import given
from hypothesis import strategies as st

import kinlearn
from kinlearn import InputError, load
from kinlearn.settings import limits

PLANE = reference.box_transport(0.2, 0.01 * np.arange(5), (14, 13), reference.circle(6))
T, X, Y = 0.1 * np.arange(5), np.arange(16) / 16, np.arange(15) / 15
U, V = (np.exp(-T)[:, None, None] * reference.waves((16, 15), seed) for seed in (0, 1))
PAIR = {"u": U, "v": V, "t": T, "x": X, "y": Y}


def assert_holds(data, arrays):
    found = {name: variable.values for name, variable in data.to_xarray().variables.items()}
    assert set(found) == set(arrays) and data.grid.periodic
    for name, values in arrays.items():
        np.testing.assert_allclose(found[name], values, atol=1e-12)


def as_table(arrays):
    frame = xarray.broadcast(load(arrays).to_xarray())[0].to_dataframe().reset_index()
    return frame.drop(columns="v") if "vx" in arrays else frame


@pytest.mark.parametrize("arrays", [PLANE, PAIR], ids=["transport", "two fields"])
@pytest.mark.parametrize("suffix", ["npz", "mat", "nc", "csv"])
def test_formats(tmp_path, arrays, suffix):
    path = tmp_path / f"d.{suffix}"
    {
        "npz": lambda: np.savez(path, **arrays),
        "mat": lambda: scipy.io.savemat(path, arrays),
        "nc": lambda: load(arrays).to_xarray().to_netcdf(path, engine="h5netcdf"),
        "csv": lambda: as_table(arrays).sample(frac=1, random_state=0).to_csv(path),
    }[suffix]()
    data = load(path)
    if suffix == "csv" and "g" in arrays:  # a table keeps no order of the directions
        order = np.lexsort((arrays["vy"], arrays["vx"].round(9)))
        arrays = {
            **arrays,
            "g": arrays["g"][:, order],
            **{n: arrays[n][order] for n in ("vx", "vy", "w")},
        }
    assert_holds(data, arrays)


@given(st.permutations("txy"), st.sets(st.sampled_from("txy")))
def test_any_order_and_direction_of_the_axes(order, reversed_axes):
    saved = (
        load(PAIR)
        .to_xarray()
        .isel({a: slice(None, None, -1) for a in reversed_axes})
        .transpose(*order)
    )
    assert_holds(load({name: variable.values for name, variable in saved.variables.items()}), PAIR)


def test_equally_long_axes_are_taken_in_turn_unless_something_says_otherwise():
    u = np.exp(-T)[:, None, None] * reference.waves((16, 16))
    plain = load({"u": u, "t": T, "x": X, "y": X})
    assert "taken to be txy" in plain.summary()
    mesh = dict(zip("xy", np.meshgrid(X, X), strict=True))
    for data in (
        plain,
        load({"u": u.mT, "t": T, **mesh}),
        load({"u": u.mT, "t": T, "x": X, "y": X}, axes="tyx"),
    ):
        np.testing.assert_array_equal(data.fields["u"], u)
    with pytest.raises(InputError, match="ambiguous.*data.axes=txy or data.axes=xyt"):
        load({"u": u[[0] * 16], "t": X, "x": X, "y": X})


def test_each_axis_is_periodic_or_not():
    closed = {
        **PAIR,
        "u": U[:, :10, [*range(15), 0]],
        "v": V[:, :10, [*range(15), 0]],
        "x": X[:10],
        "y": [*Y, 1],
    }
    assert [(len(axis), axis.periodic) for axis in load(closed).grid.axes] == [
        (10, False),
        (15, True),
    ]
    for stated in ["x"], [True, False], {"y": False}:
        assert [axis.periodic for axis in load(PAIR, periodic=stated).grid.axes] == [True, False]


def test_a_resolved_front_between_the_ends_is_periodic():
    x = np.arange(64) / 64
    u = np.exp(-T)[:, None] * np.tanh(4 * np.sin(2 * np.pi * (x + 0.5 / 64)))
    assert load({"u": u, "t": T, "x": x}).grid.periodic


def test_a_seam_that_heals_is_periodic_and_a_window_on_it_is_not():
    spiral = load(reference.lambda_omega()[0]).with_noise(0.01)
    assert load(spiral.to_xarray()).grid.periodic
    assert not load(spiral.window(2, 16).to_xarray()).grid.axes[0].periodic


def test_arrays_that_are_left_out_are_listed():
    extra = {"mask": U[0], "u_x": U, "broken": U * np.nan, "zero": 0 * U}
    data = load({**PAIR, **extra})
    assert list(data.fields) == ["u", "v"]
    assert re.search(
        "Left out mask .*shape.*u_x .*derivative.*broken .*no real.*zero .*constant", data.summary()
    )
    lone = load(PAIR, fields=["v"])
    assert "Left out u" in lone.summary() and "Read v as u" in lone.summary()
    np.testing.assert_array_equal(lone.fields["u"], V)
    assert list(load(PAIR, names={"u": "u"}).fields) == ["u"]


def test_names_become_fit_for_terms():
    data = load({"n e [m^-3]": U, "<T>": V, "t": T, "x": X, "y": Y}, fields=["n e [m^-3]", "<T>"])
    assert list(data.fields) == ["n_e", "T"]


def test_a_y_that_the_field_does_not_use_is_no_axis():
    assert load({"u": U[..., 0], "t": T, "x": X, "y": Y}).grid.names == ("x",)
    assert list(load({"y": U[..., 0], "z": V[..., 0], "t": T, "x": X}).fields) == ["y", "z"]


def test_a_table_with_a_row_number_and_a_comment(tmp_path):
    table = as_table(PAIR)
    table.assign(row=table.index + 1, remark="fine").to_csv(tmp_path / "d.csv", index=False)
    assert_holds(load(tmp_path / "d.csv"), PAIR)
    table.assign(v=table.v.mask(table.index == 3)).to_csv(tmp_path / "d.csv", index=False)
    assert np.argwhere(np.isnan(load(tmp_path / "d.csv").fields["v"])).tolist() == [[0, 0, 3]]


@pytest.mark.parametrize(
    ("arrays", "options", "words"),
    [
        ({k: a for k, a in PLANE.items() if k != "vy"}, {}, "g needs its velocities, vx and vy"),
        ({**PLANE, "vy": PLANE["vy"][1:]}, {}, "vx, vy must be equally long"),
        ({**PAIR, "y": Y[1:]}, {}, "u has shape .*y: 14"),
        ({**PAIR, "v": np.where(V > 1, np.inf, V)}, {}, "v is infinite at .*data.fields"),
        (PAIR, {"fields": ["w"]}, "data.fields=w is unknown"),
        (PAIR, {"periodic": ["z"]}, "data.periodic=z is unknown"),
        ({"a": U, "a_x": V, "t": T, "x": X, "y": Y}, {"fields": ["a", "a_x"]}, "would clash"),
        ({"a": U, "b": V[1:], "t": T, "x": X, "y": Y}, {}, "which of a, b are the fields"),
    ],
)
def test_refusals(arrays, options, words):
    with pytest.raises(InputError, match=words):
        load(arrays, **options)


def test_a_masked_integer_array():
    counts = np.ma.masked_array((100 * U).astype(int), mask=False)
    np.testing.assert_array_equal(load({**PAIR, "u": counts}).fields["u"], counts.data)
    counts[2, 3, 4] = np.ma.masked
    assert np.argwhere(np.isnan(load({**PAIR, "u": counts}).fields["u"])).tolist() == [[2, 3, 4]]


def test_the_size_limit_is_a_key_whose_default_follows_the_memory(tmp_path, monkeypatch):
    np.savez(tmp_path / "d.npz", **PAIR)
    with pytest.raises(InputError, match="size limit of 2,000.*data.max_values"):
        load(tmp_path / "d.npz", max_values=2000)
    monkeypatch.setattr(limits, "_memory", lambda: 96_000)
    with pytest.raises(InputError, match="size limit of 1,000"):
        load(tmp_path / "d.npz")
    with pytest.raises(InputError, match="over 1,000 values"):
        kinlearn.simulate()
    assert_holds(load(tmp_path / "d.npz", max_values=10**4), PAIR)
