"""Each rule that a program's layout called for, on other files of its kind."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from programs import DATES, ROWS, T, U, X, joined, saved
from records import LONG, NOISE, WIDE, holds, npz, timed

from kinlearn import InputError, load


def blocks(folder, title, heading="u", preamble="", **options):
    text = "".join(
        f"{title.format(t=t)}\n" + joined([["x", heading], *zip(X, u, strict=True)])
        for t, u in zip(T, U, strict=True)
    )
    return saved(folder, preamble + text, **options)


def snapshots(folder, **fields):
    for n, t in enumerate(T):
        rows = zip(X, *(u[n] for u in fields.values()), strict=True)
        saved(folder, f"# t = {t}\n" + joined([["x", *fields], *rows]), f"out{n}.csv")
    return folder / "out*.csv", {}


def spelled(folder, write):
    return saved(folder, joined([LONG[0], *([t, x, write(u)] for t, x, u in ROWS)], "\t"))


def dated(folder, pattern, **options):
    return timed(folder, [date.strftime(pattern) for date in DATES], **options)


def headed(folder, headings, last=(), **options):
    rows = ([*row, *(value + n / 7 for value in last)] for n, row in enumerate(WIDE[1:]))
    return saved(folder, joined([headings, *rows]), **options)


def with_statistics(folder):
    head = ["time", *(f"T_{x:g}cm_{kind}" for x in X for kind in ("Avg", "Max"))]
    cells = np.stack([U, U + np.abs(NOISE)], axis=-1).reshape(len(T), -1)
    return saved(folder, joined([head, *np.column_stack([T, cells]).tolist()]))


def in_two_zones(folder):
    local = [(date, "EST") for date in DATES[:9]]
    local += [(date + timedelta(hours=1), "EDT") for date in DATES[9:]]
    rows = ([*time, *u] for time, u in zip(local, U, strict=True))
    return saved(folder, joined([["time", "zone", *X], *rows]))


FULL_WIDTH = str.maketrans("0123456789.", "０１２３４５６７８９．")
READ = {
    "a duration in each title": lambda p: blocks(p, "Profile after {t:g} s"),
    "another time above the first block": lambda p: blocks(
        p, "# t = {t:g}", preamble="# start time: 2024-03-14 21:30:00\n"
    ),
    "a size in each title": lambda p: blocks(p, "ZONE I=16, F=POINT", dt=900),
    "a height in blocks": lambda p: blocks(p, "# t = {t:g}", "height"),
    "a velocity in files": lambda p: snapshots(p, velocity=U),
    "y in files": lambda p: snapshots(p, y=U),
    "a legend": lambda p: saved(
        p, "# Column 1: time\n# Column 2: x\n# Column 3: conc\n" + joined(ROWS, " ")
    ),
    "a restart": lambda p: saved(p, joined(WIDE[:12] + WIDE[9:])),
    "a line in space": lambda p: npz(p, t=T, x=0 * X, y=X, z=0 * X, u=U),
    "no E before three digits": lambda p: spelled(p, lambda u: f"{u / 100:.6f}+002"),
    "Mathematica's exponent": lambda p: spelled(p, lambda u: f"{u / 10:.6f}*^1"),
    "full-width digits": lambda p: spelled(p, lambda u: str(u).translate(FULL_WIDTH)),
    "a server's log": lambda p: dated(p, "[%d/%b/%Y:%H:%M:%S]"),
    "a zone by its name": lambda p: dated(p, "%Y-%m-%dT%H:%M+01:00[Europe/Berlin]"),
    "spaces in a date": lambda p: dated(p, "%d. %m. %Y %H:%M Uhr"),
    "no year": lambda p: dated(p, "%b %d %H:%M", time_format="%b %d %H:%M"),
    "a column of zones": in_two_zones,
    "units in capitals": lambda p: headed(p, ["TIME", *(f"TS_{x:g}CM" for x in X)]),
    "a battery beside the probes": lambda p: headed(
        p, ["time", *(f"probe {chr(65 + n)}" for n in range(len(X))), "Battery"], [12], dx=5
    ),
    "a maximum beside each mean": with_statistics,
    "times under X": lambda p: headed(
        p, ["X", *(f"N {n + 1}" for n in range(len(X)))], dx=5, axes="tx"
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_kinds(tmp_path, kind):
    path, options = READ[kind](tmp_path)
    assert holds(load(path, periodic=False, **options))


def test_v_beside_u_in_files_is_a_field(tmp_path):
    data = load(snapshots(tmp_path, u=U, v=NOISE)[0], periodic=False)
    np.testing.assert_allclose(data.fields["v"], NOISE)


def test_a_column_for_the_quantity_and_one_for_its_value(tmp_path):
    rows = [[t, x, "A", u] for t, x, u in ROWS]
    rows += [[t, x, "B", u] for (t, x, _), u in zip(ROWS, NOISE.flat, strict=True)]
    data = load(saved(tmp_path, joined([["t", "x", "species", "value"], *rows]))[0])
    np.testing.assert_allclose([data.fields["A"], data.fields["B"]], [U, NOISE])


def test_a_step_is_no_field_where_rows_were_dropped(tmp_path):
    rows = ([t / 9, t, x, u] for t, x, u in ROWS[:40] + ROWS[42:])
    data = load(saved(tmp_path, joined([["step", "t", "x", "temp"], *rows]))[0])
    assert list(data.fields) == ["u"]


def test_milliseconds_in_a_column_of_their_own(tmp_path):
    times = [datetime(2024, 3, 14) + timedelta(seconds=1.5 * n) for n in range(len(T))]
    rows = ([f"{t:%F %T}", t.microsecond // 1000, *u] for t, u in zip(times, U, strict=True))
    data = load(saved(tmp_path, joined([["time", "ms", *X], *rows]))[0], periodic=False)
    assert holds(data, t=T / 600)


def test_depths_in_labels_keep_their_proportions(tmp_path):
    depths = [2, 5, 10, 15, 20, 30, 40, 50, 60, 75, 100, 125, 150, 200, 250, 300]
    path, _ = headed(tmp_path, ["time", *(f"TE{depth:03}" for depth in depths)])
    assert holds(load(path, dx=3, periodic=False), x=depths)


def test_a_snapshot_that_comes_again_with_other_values(tmp_path):
    with pytest.raises(InputError, match="is repeated"):
        load(saved(tmp_path, joined([*WIDE, [T[-1], *U[0]]]))[0])


def test_serial_dates_keep_their_unit_and_it_is_said(tmp_path):
    assert "per day" in load(timed(tmp_path, 45365.5 + T / 86400)[0]).summary()
