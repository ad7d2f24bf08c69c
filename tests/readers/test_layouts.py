"""Files as loggers, spreadsheets and solvers leave them give the same numbers or a refusal, and never others."""

import json
import re
import shlex
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import yaml
from exports import EXPORTS
from layouts import drawn
from programs import DATES, PROGRAMS, ROWS, T, U, X, joined, saved
from records import LONG, NOISE, WIDE, holds, npz, timed
from stores import stored

from kinlearn import InputError, Result, fit, load

ARRAYS = {"t": T, "x": X, "u": U}


def advised(message):
    """The overrides in a message, as a shell hands them on."""
    found = re.findall(r"'data\.[^']*'|data\.[\w.]+=\S*[^\s,.]", message)
    return [shlex.split(text)[0] for text in found]


def as_keywords(overrides):
    keywords = {}
    for key, value in (text.removeprefix("data.").split("=", 1) for text in overrides):
        group, _, name = key.rpartition(".")
        (keywords.setdefault(group, {}) if group else keywords)[name] = yaml.safe_load(value)
    return keywords


def test_any_table_gives_the_same_numbers_or_a_refusal(tmp_path_factory):
    refused = 0
    for seed in range(2000, 2060):
        one = drawn(seed, tmp_path_factory.mktemp("drawn"))
        try:
            found = load(one.path, periodic=False, **one.options)
        except InputError:
            refused += 1
        else:
            assert holds(found, one.t, one.x, one.u), (seed, one.choices)
    assert refused <= 2


def test_any_store_of_arrays_or_images_gives_the_same_numbers(tmp_path_factory):
    for seed in range(75):
        one = stored(seed, tmp_path_factory.mktemp("stored"))
        found = load(one.path, periodic=False, **one.options)
        for data in found if isinstance(found, list) else [found]:
            (u,) = data.fields.values()
            pairs = (
                (u if u.ndim == 2 else u[..., 3], one.u),
                (np.diff(data.t), np.diff(one.t)),
                (np.diff(data.grid.axes[0].points), np.diff(one.x)),
            )
            for actual, expected in pairs:
                np.testing.assert_allclose(actual, expected, 1e-6, err_msg=f"{seed} {one.choices}")


@pytest.mark.parametrize("name", PROGRAMS | EXPORTS)
def test_what_programs_write(tmp_path, name):
    path, options = (PROGRAMS | EXPORTS)[name](tmp_path)
    assert holds(load(path, periodic=False, **options))


def profiles(folder, names, **options):
    for name, u in zip(names, U, strict=True):
        saved(folder, joined([["x", "u"], *zip(X, u, strict=True)]), f"{name}.csv")
    return folder / "*.csv", options


def workbook(folder, sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(folder / "d.xlsx")
    return folder / "d.xlsx", {}


def long(folder, headings, written):
    return saved(
        folder,
        joined(
            [[*headings, "x", "u"], *([written(DATES[int(t // 900)]), x, u] for t, x, u in ROWS)]
        ),
    )


def groups(folder, names):
    with h5py.File(folder / "d.h5", "w") as file:
        file["x"] = X
        file.update({f"{name}/u": u for name, u in zip(names, U, strict=True)})
    return folder / "d.h5", {}


def apart(folder, save, suffix, path="*", **arrays):
    for name, values in arrays.items():
        save(folder / f"{name}.{suffix}", values)
    return folder / f"{path}.{suffix}", {}


def appended(folder, arrays, **options):
    with (folder / "d.npy").open("wb") as file:
        for values in arrays:
            np.save(file, values)
    return folder / "d.npy", options


def matlab(folder, **arrays):
    scipy.io.savemat(folder / "d.mat", arrays)
    return folder / "d.mat", {}


SPACINGS = {"dx": 5, "dt": 900, "axes": "tx"}
BORDERED = np.block([[np.zeros((1, 1)), X[None]], [T[:, None], U]])
STRUCTURED = np.array(ROWS, [("time", float), ("pos", float), ("conc", float)])
READ = {
    "dates in names": lambda p: profiles(p, [f"rod_{date:%d-%m-%Y_%H%M}" for date in DATES]),
    "ISO names": lambda p: profiles(p, [f"cam2_{date:%Y%m%dT%H%M%S}" for date in DATES]),
    "clocks in names, past midnight": lambda p: profiles(p, [f"u_{date:%H%M%S}" for date in DATES]),
    "clocks with hyphens": lambda p: profiles(p, [f"u {date:%H-%M}" for date in DATES]),
    "units in names": lambda p: profiles(
        p, [f"{t:g}s" if t < 3600 else f"{t / 60:g}min" for t in T]
    ),
    "a step and a time in names": lambda p: profiles(
        p, [f"n{n}_t={t - 1800:g}" for n, t in enumerate(T)]
    ),
    "groups named by dates": lambda p: groups(p, [date.isoformat() for date in DATES]),
    "sheets named by times": lambda p: workbook(
        p, {f"{t:g} s": [["x", "u"], *zip(X, u, strict=True)] for t, u in zip(T, U, strict=True)}
    ),
    "durations in cells": lambda p: workbook(
        p, {"a": [["t", *X], *([timedelta(seconds=t), *u] for t, u in zip(T, U, strict=True))]}
    ),
    "ISO durations": lambda p: timed(p, [f"PT{t // 3600:g}H{t % 3600 / 60:g}M" for t in T]),
    "a pattern": lambda p: timed(
        p, [f"{date:%j/%y-%Hh%M}" for date in DATES], time_format="%j/%y-%Hh%M"
    ),
    "24:00": lambda p: timed(p, [f"{date}".replace("15 00:00", "14 24:00") for date in DATES]),
    "repeated columns of x": lambda p: saved(
        p,
        joined(
            [
                [h for t in T for h in ("x", f"t={t}")],
                *([c for v in u for c in (x, v)] for x, u in zip(X, U.T, strict=True)),
            ]
        ),
    ),
    "a line of depths": lambda p: saved(
        p,
        joined(
            [
                ["time", *(f"S{n}" for n in range(len(X)))],
                ["depth (cm)", *X],
                *BORDERED[1:].tolist(),
            ]
        ),
    ),
    "layers": lambda p: saved(
        p, joined([["t", *(f"{x:g}-{x + 5:g} cm" for x in X)], *BORDERED[1:].tolist()])
    ),
    "negative positions": lambda p: saved(
        p, joined([["t", *(f"x{x - 20:g}" for x in X)], *BORDERED[1:].tolist()])
    ),
    "names that pandas numbered": lambda p: saved(
        p, joined([["t", "T", *(f"T.{n}" for n in range(1, len(X)))], *BORDERED[1:].tolist()]), dx=5
    ),
    "labelled rows": lambda p: saved(
        p,
        joined([["sensor", *T], *([f"TC-{n + 1}", *u] for n, u in enumerate(U.T))]),
        dx=5,
        axes="xt",
    ),
    "labels in a long table": lambda p: saved(
        p, joined([["t", "probe", "u"], *([t, f"P{x / 5:g}", u] for t, x, u in ROWS)]), dx=5
    ),
    "a header in each block": lambda p: saved(
        p, "".join(joined([LONG[0], *ROWS[n : n + 32]]) for n in range(0, len(ROWS), 32))
    ),
    "a summary in any language": lambda p: saved(
        p, joined([["t", *X], *BORDERED[1:].tolist(), ["Ø", *U.mean(axis=0)]])
    ),
    "the time among the columns": lambda p: saved(
        p, joined([[*X[::-1], "time"], *BORDERED[1:, ::-1].tolist()])
    ),
    "axes that overrule the corner": lambda p: saved(
        p, joined([["x", *X], *BORDERED[1:].tolist()]), axes="tx"
    ),
    "the month first, with points": lambda p: timed(
        p, [f"{date:%m.%d.%Y %H:%M}" for date in DATES], time_format="month_first"
    ),
    "a date beside the time since the start": lambda p: saved(
        p,
        joined(
            [
                ["date", "time", *X],
                *(
                    [d.date(), timedelta(seconds=t), *u]
                    for d, t, u in zip(DATES, T, U, strict=True)
                ),
            ]
        ),
    ),
    "hours and minutes": lambda p: saved(
        p,
        joined(
            [
                ["Hour", "Minute", *X],
                *([*divmod(int(t) // 60, 60), *u] for t, u in zip(T, U, strict=True)),
            ]
        ),
    ),
    "AM and PM apart": lambda p: long(
        p, ["date", "time", "half"], lambda date: f"{date:%m/%d/%Y,%I:%M,%p}"
    ),
    "a date and a decimal hour": lambda p: long(
        p, ["date", "hour"], lambda date: f"{date:%F},{date.hour + date.minute / 60}"
    ),
    "a clock with points": lambda p: long(p, ["time"], lambda date: f"{date:%H.%M.%S}"),
    "a clock after the point": lambda p: long(p, ["time"], lambda date: f"{date:%Y%m%d.%H%M}"),
    "serial numbers": lambda p: saved(
        p,
        joined([["t", *(f"SN{n**5 % 9973}" for n in range(7, 23))], *BORDERED[1:].tolist()]),
        dx=5,
    ),
    "offsets under the positions": lambda p: saved(
        p, joined([["t", *X], ["offset", *np.sin(X)], *BORDERED[1:].tolist()])
    ),
    "blocks under their times": lambda p: saved(
        p,
        "".join(f"{t}\n" + joined(zip(X, u, strict=True), " ") for t, u in zip(T, U, strict=True)),
    ),
    "the times of all steps": lambda p: npz(p, u=U, grid=X, t=18.0 * np.arange(1001), t_save=T),
    "numbered columns of an array": lambda p: (
        apart(p, np.save, "npy", d=np.array(ROWS))[0],
        {"names": {"t": 1, "x": 2}},
    ),
    "R's row names beside a date": lambda p: saved(
        p,
        joined(
            [
                ['"time"', '"x"', '"u"'],
                *([f'"{n}"', DATES[n // 16], x, u] for n, (_, x, u) in enumerate(ROWS)),
            ],
            " ",
        ),
    ),
    "a footer": lambda p: saved(p, joined([*LONG, [], ["", "", 20.5], ["End of record"]])),
    "a bordered matrix": lambda p: saved(p, joined(BORDERED.T.tolist(), " "), axes="xt"),
    "times beside a matrix": lambda p: saved(p, joined(BORDERED[1:].tolist()), axes="tx", dx=5),
    "a matrix with its index": lambda p: saved(p, pd.DataFrame(U).to_csv(), **SPACINGS),
    "a matrix with its means": lambda p: saved(
        p, joined(np.column_stack([U, U.mean(axis=1)]).tolist()), **SPACINGS
    ),
    "a copy in other units": lambda p: npz(p, t=T, x=X, celsius=U, kelvin=U + 273.15),
    "a transposed copy": lambda p: npz(p, **ARRAYS, plotted=U.T),
    "the exact solution": lambda p: npz(p, **ARRAYS, u_exact=U + 0.01 * NOISE),
    "a flag first": lambda p: npz(
        p, t=T, x=X, wet=(NOISE > 0).astype(int), conc=U, conc_var=NOISE**2
    ),
    "a logical": lambda p: matlab(p, sol=ARRAYS | {"warm": U > 20}),
    "the solver's step": lambda p: npz(p, t_eval=T, x=X, u=U, dt=18.0),
    "a step that is the snapshots'": lambda p: npz(
        p, x=X, u=U, dt=900.0, nt=21, t_end=T[-1], T=293.15
    ),
    "packed dates": lambda p: npz(p, t=[int(f"{date:%Y%m%d%H%M}") for date in DATES], x=X, u=U),
    "written dates": lambda p: npz(p, time=list(map(str, DATES)), depth=X, u=U),
    "a structured array": lambda p: apart(p, np.save, "npy", d=STRUCTURED),
    "a long table as arrays": lambda p: matlab(
        p, **{n: STRUCTURED[n] for n in STRUCTURED.dtype.names}
    ),
    "files of text": lambda p: apart(p, np.savetxt, "txt", conc=U, x=X, time=T),
    "coordinates beside": lambda p: apart(p, np.save, "npy", "u", **ARRAYS),
    "snapshots and coordinates": lambda p: apart(
        p, np.save, "npy", x=X, t=T, **{f"u_{n}": u for n, u in enumerate(U)}
    ),
    "appended pieces": lambda p: appended(p, [U[:9], U[9:]], **SPACINGS),
    "appended snapshots": lambda p: appended(p, U, dx=5, dt=900),
}


@pytest.mark.parametrize("kind", READ)
def test_layouts(tmp_path, kind):
    path, options = READ[kind](tmp_path)
    assert holds(load(path, periodic=False, **options))


DAILY = [datetime(2024, 3, 1) + timedelta(days=n // 2, hours=n % 2) for n in range(len(T))]
RAMP = np.column_stack([100 + 7 * np.arange(len(T)), U[:, 1:]])
# Each has two readings, or lacks what only the user knows.
DOUBTFUL = {
    "day or month": lambda p: timed(p, [f"{date:%d/%m/%Y %H:%M}" for date in DAILY]),
    "hours or minutes": lambda p: timed(p, [f"{n // 4:02}:{n % 4 * 15:02}" for n in range(len(T))]),
    "thousands or decimals": lambda p: saved(
        p, joined([LONG[0], *([int(t), int(x), f'"{100 * u:,.0f}"'] for t, x, u in ROWS)])
    ),
    "rows or columns": lambda p: saved(p, joined([["", *X], *WIDE[1:]])),
    "rows or columns of a matrix": lambda p: saved(p, joined(BORDERED.tolist())),
    "labels or positions": lambda p: saved(p, joined([["t", *range(len(X))], *WIDE[1:]])),
    "steps or times": lambda p: saved(p, joined([["step", "x", "u"], *ROWS])),
    "a border or values": lambda p: saved(p, joined(RAMP.tolist()), **SPACINGS),
    "two unknown columns": lambda p: saved(p, joined([["kesto (a)", "paikka 1", "arvo"], *ROWS])),
    "every 50th step": lambda p: npz(p, x=X, u=U, dt=18.0, save_every=50),
    "all steps": lambda p: npz(p, x=X, u=U, dt=18.0, nsteps=1000),
    "a vector that may be times": lambda p: npz(p, x=X, u=U, dt=18.0, moments=T),
    "two times": lambda p: npz(p, x=X, u=U, t_out=T, wall_time=T**2),
    "a function of the field": lambda p: npz(p, x=X, t=T, raw=np.log(U), conc=U),
    "sheets of two quantities": lambda p: workbook(
        p,
        {
            "Top side": WIDE,
            "Flux (raw)": [WIDE[0], *(BORDERED[1:] + np.pad(NOISE, [(0, 0), (1, 0)])).tolist()],
        },
    ),
    "a formula": lambda p: workbook(
        p, {"a": [["t", "x", "raw", "conc"], *([*row, "=EXP(C2)"] for row in ROWS)]}
    ),
    "appended runs": lambda p: appended(p, [U, U + NOISE], **SPACINGS),
    "a plane in a row": lambda p: npz(p, t=T[:5], x=X[:8], y=X[:7], u=np.resize(U, (5, 56))),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_each_override_that_a_refusal_advises_gets_the_file_read(kinlearn, tmp_path, kind):
    path, options = DOUBTFUL[kind](tmp_path)
    stated = [f"data.{key}={value}" for key, value in options.items()]
    status, out, _ = kinlearn("inspect", path, *stated)
    overrides = [
        text.replace("NUMBER", "5") for text in advised(out.splitlines()[-1]) if "NAME" not in text
    ]
    assert status == 2 and overrides, out
    readings = set()
    for override in overrides:
        status, out, _ = kinlearn("inspect", path, *stated, override)
        assert status == 0, (override, out)
        data = load(path, **options, **as_keywords([override]))
        readings.add(b"".join(u.tobytes() for u in (data.t, data.grid.x, *data.fields.values())))
    assert len(readings) == len(overrides)


@pytest.mark.parametrize("shape", [(21, 21), (36, 16), (9, 40)])
def test_a_plane_with_a_row_for_each_point(tmp_path, shape):
    x, y = np.meshgrid(*map(np.arange, shape), indexing="ij")
    u = np.array([np.sin(x / 5 + n) * np.cos(y / 4) for n in range(6)])
    rows = u.reshape(6, -1).T
    path, _ = saved(tmp_path, joined([[f"t={n}" for n in range(6)], *rows.tolist()]))
    order = np.random.default_rng(0).permutation(len(rows))
    listed = {"x": x.ravel()[order], "y": y.ravel()[order], "u": rows[order], "t": np.arange(6.0)}
    for data in load(path, dx=1, axes="xyt"), load(rows, dx=1, dt=1, axes="xyt"), load(listed):
        np.testing.assert_allclose(data.fields["u"], u)


def test_runs_in_sheets_blocks_groups_and_names(tmp_path):
    doubled = [LONG[0], *([t, x, 2 * u] for t, x, u in ROWS)]
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update({"x": X, "t": T, "run1/u": U, "run2/u": 2 * U})
    for run in 1, 2:
        for n, u in enumerate(U):
            np.save(tmp_path / f"run{run}_step{n}.npy", run * u)
    paths = [
        workbook(tmp_path, {"Monday": LONG, "Tuesday": doubled}),
        saved(tmp_path, joined([*LONG, [], ["# again"], *doubled[1:]])),
        (tmp_path / "d.h5", {}),
    ]
    for path, options in [*paths, (tmp_path / "run*.npy", {"dx": 5, "dt": 900})]:
        first, second = load(path, **options)
        assert holds(first) and holds(second, u=2 * U)


def test_fields_in_files_of_their_own(tmp_path):
    for n in range(len(T)):
        apart(tmp_path, np.save, "npy", **{f"a_{n}": U[n], f"b_{n}": NOISE[n]})
    data = load(tmp_path / "*.npy", dx=5, dt=900)
    np.testing.assert_array_equal([data.fields["a"], data.fields["b"]], [U, NOISE])


def test_a_stray_file_is_no_snapshot(tmp_path):
    path, _ = profiles(tmp_path, [*(f"u_{n}" for n in range(len(T) - 1)), "u_mean"])
    with pytest.raises(InputError, match="u_mean.csv is not named like the other files"):
        load(path, dt=900)


def test_a_code_for_missing_values():
    coded = np.where(NOISE > 2.5, -9999, U)
    assert holds(load(ARRAYS | {"u": coded}), u=np.where(NOISE > 2.5, np.nan, U))
    assert holds(load(ARRAYS | {"u": coded}, missing=[]), u=coded)
    assert holds(
        load(ARRAYS | {"u": np.maximum(coded, 0)}, missing=[0]), u=np.where(NOISE > 2.5, np.nan, U)
    )


def test_a_stated_decimal_mark_has_to_fit(tmp_path):
    for text, mark in (joined(LONG), "comma"), (joined(LONG, ";").replace(".", ","), "point"):
        with pytest.raises(InputError, match=f"data.decimal={mark}"):
            load(saved(tmp_path, text)[0], decimal=mark)


def test_a_stated_zone_wins(tmp_path):
    """The logger was off for the very hour at which summer time began."""
    t = T + 3600 * (T >= 7200)
    path, _ = timed(tmp_path, [datetime(2024, 3, 31) + timedelta(seconds=one) for one in t])
    assert holds(load(path)) and holds(load(path, timezone="UTC"), t)


@pytest.mark.parametrize(
    "span",
    [
        [1800, 9000],
        ["2024-03-14T22:00", "2024-03-15"],
        [DATES[2], np.datetime64(DATES[10])],
        [202403142200, 20240315],
    ],
)
def test_a_range_of_times(tmp_path, span):
    data = load(timed(tmp_path, DATES)[0], times=span)
    assert holds(data, T[2:11], u=U[2:11]) and data.t[0] == 1800


def test_dividing_by_the_first_frames(kinlearn, tmp_path):
    path, _ = timed(tmp_path, DATES)
    assert holds(
        load(path, divide_by=[0, 1800], times=[2000, None]), T[3:], u=U[3:] / U[:3].mean(axis=0)
    )
    status, out, _ = kinlearn("inspect", path, "data.times=[2024-03-14T22:00,null]")
    assert status == 0 and "Kept 19 of 21 snapshots" in out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"times": [1e5, 2e5]},
            "No snapshot lies within data.times. The times run from 0 to 18000",
        ),
        ({"times": [0]}, "a first and a last time"),
        ({"times": ["2024-03-14", None]}, "has no dates"),
        ({"divide_by": [-5, -1]}, "data.divide_by"),
        ({"decimal": "dot"}, "point, comma"),
    ],
)
def test_bad_keys(options, words):
    with pytest.raises(InputError, match=words):
        load(ARRAYS, **options)


def test_a_field_beside_a_given_u_keeps_its_name():
    u, v = 1 + 0.5 * np.sin(X / 9), np.cos(T / 5000)[:, None] + 0 * X
    result = fit(
        load({"w": U, "u": u, "v": v, "x": X, "t": T}, given=["u", "v"]),
        form={"w": "a*u*w_x + b*v"},
    )
    assert set(result.equations["w"]) == {"u*w_x", "v"}


@pytest.mark.parametrize("folder", ["layouts", "specified"])
def test_the_shared_cases(shared, folder):
    root = shared.parent / "cases" / folder
    cases = json.loads((root / "expected.json").read_text())
    for name, case in ((name, case) for name, case in cases.items() if name != "truth"):
        try:
            data = load(root / case["file"], **as_keywords(case["options"]))
        except InputError as error:
            assert case["may_refuse"] in str(error), name
        else:
            assert fit(data).equations == {"u": pytest.approx(case["truth"], rel=0.01)}, name
            assert len(data.t) == case.get("snapshots", len(data.t))


@pytest.mark.parametrize("name", ["sheet", "vorticity"])
def test_the_shared_reports(kinlearn, shared, name):
    root = shared.parent / "cases/reports"
    case = json.loads((root / "expected.json").read_text())[name]
    assert (
        kinlearn(
            "train",
            f"data.path={root / case['file']}",
            *case["options"],
            "page=false",
            "hydra.run.dir=r",
        )[0]
        == 0
    )
    ((field, truth),) = case["truth"].items()
    assert Result.load("r").equations == {field: pytest.approx(truth, rel=0.01)}


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        (
            "soil_probe.dat",
            r"TIMESTAMP_END +\(977\).* 2025-03-28 00:00:00 to 2025-04-17 08:00:00, step 1800.*T__1_8_1",
        ),
        ("streambed.csv", r"2016-06-27 12:00:00 to 2016-07-12 10:49:47, step 900(.*Temp\.){4}"),
        ("frap_droplet.tif", r"t: 100, y: 55, x: 55"),
    ],
)
def test_inspecting_measured_files(kinlearn, shared, name, shown):
    assert re.search(shown, kinlearn("inspect", shared / "measured" / name)[1], re.DOTALL)
