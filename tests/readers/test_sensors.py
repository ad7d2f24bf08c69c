"""Sensors, scattered points, masks and radii, as files hold them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinlearn
from kinlearn import InputError

T, X = 5.0 * np.arange(30), np.array([2.0, 5, 11, 20])
U = np.round(20 + np.sin(T[:, None] / 40 - X / 9), 4)
NAMES = ["top", "upper", "lower", "deep"]
SENSORS = dict(zip(NAMES, X, strict=True))


def logger():
    return pd.DataFrame(U, columns=NAMES).assign(time=T, battery=12 - T / 1000)


def read(tmp_path, table, header=True, **options):
    table.to_csv(tmp_path / "logger.csv", index=False, header=header)
    return kinlearn.load(tmp_path / "logger.csv", **options)


def is_the_record(data):
    return all(map(np.allclose, (data.t, data.grid.x, data.fields["u"]), (T, X, U)))


@given(st.permutations([*NAMES, "time", "battery"]), st.permutations(NAMES), st.booleans())
def test_sensors_by_name_or_number_in_any_order(tmp_path_factory, columns, order, by_number):
    sensors = {columns.index(name) + 1 if by_number else name: SENSORS[name] for name in order}
    assert is_the_record(read(tmp_path_factory.mktemp("t"), logger()[columns], sensors=sensors))


def test_a_column_that_names_the_sensor(tmp_path):
    table = logger().drop(columns="battery").melt("time", var_name="probe", value_name="reading")
    assert is_the_record(read(tmp_path, table, sensors=SENSORS))


def test_a_table_without_headings_has_its_times_first(tmp_path):
    sensors = dict(zip(range(2, 6), X, strict=True))
    assert is_the_record(read(tmp_path, logger()[["time", *NAMES]], False, sensors=sensors))
    with pytest.raises(InputError, match="no column of times"):
        read(tmp_path, logger().assign(time=T / 5)[["time", *NAMES]], False, sensors=sensors)


def test_readings_under_one_stamp_are_averaged_unless_the_clock_went_back(tmp_path):
    low, high = logger(), logger()
    low[NAMES] -= 0.25
    high[NAMES] += 0.25
    both = pd.concat([low, high])
    data = read(tmp_path, both.sort_values("time"), sensors=SENSORS)
    assert is_the_record(data) and "Readings that share a time were averaged." in data.notes
    with pytest.raises(InputError, match="repeated"):
        read(tmp_path, both, sensors=SENSORS)


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ({**SENSORS, "deeper": 30}, "deeper"),
        ({**SENSORS, 9: 30}, "the table has 6"),
        ({**SENSORS, 1: 30}, "one column twice"),
        ({**SENSORS, "deep": 11}, "position"),
        ({"top": 2, "deep": 20}, "3"),
    ],
)
def test_wrong_sensors_are_refused(tmp_path, sensors, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, logger(), sensors=sensors)


def test_scattered_rows_keep_their_places(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.random((200, 4)).round(6), columns=["t", "x", "y", "u"])
    listed = read(tmp_path, table).to_xarray().to_dataframe()[list(table)]
    assert np.allclose(listed.sort_values("t"), table.sort_values("t"))


def temperatures(**places):
    """As a coarse thermometer gives them, so that their values repeat as those of a time do."""
    table = pd.DataFrame(places)
    return table.assign(T=np.round(20 + table.sum(axis=1) ** 2, 1))


LINE, (A, B) = np.linspace(0, 1, 60), np.random.default_rng(0).random((2, 300))
PLATE = [axis.ravel() for axis in np.meshgrid(LINE[::3], LINE[::4])]


@pytest.mark.parametrize(
    "table",
    [
        temperatures(t=A, x=B),
        temperatures(time=A, x=B),
        temperatures(x=A, y=B).rename(columns={"T": "T (K)"}),
        temperatures(x=LINE),
        temperatures(x=PLATE[0], y=PLATE[1]),
    ],
)
def test_a_column_called_t_is_a_temperature_where_it_cannot_be_the_time(tmp_path, table):
    data = read(tmp_path, table)
    found = (data.points or data).fields["u"]
    assert np.sort(found, axis=None) == pytest.approx(np.sort(table.iloc[:, -1]))


@pytest.mark.parametrize("x", [B, np.sort(B)])
def test_a_column_that_may_be_the_time_or_a_temperature_is_refused(tmp_path, x):
    table = pd.DataFrame({"x": x, "T": A, "c": np.cos(5 * A * x)})
    with pytest.raises(InputError, match=r"data.names.t=T or data.fields=\[T,c\]"):
        read(tmp_path, table)
    assert read(tmp_path, table, names={"t": "T"}).points.places[:, 0] == pytest.approx(A)
    assert list(read(tmp_path, table, fields=["T", "c"]).fields) == ["T", "c"]


def test_a_mask_by_name_is_the_mask_by_formula():
    t, x, y = np.arange(8.0), np.linspace(-1, 1, 15), np.linspace(-1, 1, 17)
    arrays = {"t": t, "x": x, "y": y, "u": np.exp(-t[:, None, None]) * np.add.outer(x, y**2)}
    outside = np.add.outer(x**2, y**2) > 0.2
    by_name = kinlearn.load({**arrays, "fluid": outside}, mask="fluid")
    by_formula = kinlearn.load(arrays, mask="x^2 + y^2 > 0.2")
    for data in by_name, by_formula:
        assert np.array_equal(data.fields["u"], np.where(outside, arrays["u"], np.nan), True)


def test_r_is_a_radius_unless_it_is_named_as_x():
    arrays = {"t": T, "r": X, "u": U}
    assert kinlearn.load(arrays).grid.names == ("r",)
    assert kinlearn.load(arrays, names={"x": "r"}).grid.names == ("x",)
