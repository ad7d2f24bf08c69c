"""Tables as people leave them, drawn at random: each choice of layout is crossed with all others."""

import csv
import io
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl

BERLIN = ZoneInfo("Europe/Berlin")
# The second and the third run through the changes to and from summer time.
STARTS = [
    (2024, 3, 14, 20),
    (2024, 3, 30, 22),
    (2024, 10, 26, 22),
    (2023, 2, 1, 20),
    (2023, 12, 31, 19),
]


def _on(pattern, zone=UTC):
    return lambda date, _: [date.astimezone(zone).strftime(part) for part in pattern.split("|")]


# For each way to write a time, the headings of its columns and its cells.
TIMES = {
    "seconds": (["t (s)"], lambda _, t: [t]),
    "minutes and hours": (
        ["time"],
        lambda _, t: [f"{t / 60:g} min" if t < 3600 else f"{t / 3600:g} h"],
    ),
    "duration": (
        ["elapsed"],
        lambda _, t: [f"{t // 86400:.0f} days {timedelta(seconds=t % 86400)}"],
    ),
    "ISO": (["time"], _on("%Y-%m-%dT%H:%M:%SZ")),
    "ISO with offsets": (["timestamp"], _on("%Y-%m-%d %H:%M:%S%z", BERLIN)),
    "zone names": (["Date"], _on("%d %b %Y %H:%M %Z", BERLIN)),
    "local": (["Zeit"], _on("%d.%m.%Y %H:%M", BERLIN)),
    "day first": (["when"], _on("%d/%m/%Y %H:%M:%S")),
    "month first": (["Date Time"], _on("%m/%d/%y %I:%M %p")),
    "month by name": (["time"], _on("%a %b %d %H:%M:%S %Y")),
    "packed": (["TIMESTAMP"], _on("%Y%m%d%H%M")),
    "clock": (["time"], _on("%H:%M:%S")),
    "date and clock": (["date", "time"], _on("%d-%m-%Y|%H:%M")),
    "parts": (["Year", "Month", "Day", "Hour", "Minute"], _on("%Y|%m|%d|%H|%M")),
    "day of the year": (["year", "doy", "hhmm"], _on("%Y|%j|%H%M")),
    "date cells": (["time"], lambda date, _: [date.replace(tzinfo=None)]),
}
# For each way to head a point, the heading and whether it leaves the spacing to be stated.
POINTS = {
    "numbers": (lambda n, x: x, False),
    "with units": (lambda n, x: f"{x:g} mm" if x < 20 else f"{x / 10:g} cm", False),
    "named": (lambda n, x: f"x = {x:g}", False),
    "in a name": (lambda n, x: f"T_{x:g}mm_Avg", False),
    "hyphens": (lambda n, x: f"TC-{n + 1}", True),
    "counted": (lambda n, x: n, True),
    "one name": (lambda n, x: "Temp (°C)", True),
    "letters": (lambda n, x: f"probe {chr(65 + n)}", True),
}
# The decimal mark and that of thousands.
MARKS = [(".", ""), (".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")]
MISSING = ["", "NAN", "NA", "n/a", "#N/A", "null", "-", "--", "?", -9999, "-1.#IND", "None", "drop"]
SHAPES = "long", "long by point", "merged", "times down", "points down", "blocks", "files"
EXTRAS = (
    "title",
    "units",
    "summary row",
    "summary column",
    "remark",
    "flag",
    "copy",
    "error",
    "index",
)


@dataclass
class Drawn:
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    path: object
    options: dict
    choices: dict


def _number(value, marks):
    if not isinstance(value, float):
        return value
    return f"{value:,.10g}".translate({ord("."): marks[0], ord(","): marks[1]})


def _write(path, rows, choices):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return
    writer = csv.writer(text := io.StringIO(), delimiter=choices["separator"])
    writer.writerows([_number(cell, choices["marks"]) for cell in row] for row in rows)
    path.write_text(text.getvalue(), encoding=choices["encoding"])


def _long(head, times, x, cells, choices):
    extras = choices["extras"]
    further = {
        "flag": ("QC", lambda n, j, u: (n + j) % 3),
        "copy": ("u in K", lambda n, j, u: u + 273.15 if isinstance(u, float) else u),
        "error": ("u_err", lambda n, j, u: 1.5 + np.sin(n * j).item()),
    }
    further = [further[name] for name in further if name in extras]
    places = [(n, j) for n in range(len(times)) for j in range(len(x))]
    if choices["shape"] == "long by point":
        places.sort(key=lambda place: place[::-1])
    rows = [[*head, "depth (mm)", "u", *(name for name, _ in further)]]
    for n, j in (place for place in places if cells[place[0]][place[1]] != "drop"):
        time = [""] * len(head) if choices["shape"] == "merged" and j else times[n]
        rows.append([*time, x[j], cells[n][j], *(make(n, j, cells[n][j]) for _, make in further)])
    return rows


def _wide(head, times, x, cells, choices):
    cells = [["" if cell == "drop" else cell for cell in row] for row in cells]
    points = [POINTS[choices["points"]][0](n, place) for n, place in enumerate(x)]
    if choices["shape"] == "times down":
        return [[*head, *points], *([*time, *row] for time, row in zip(times, cells, strict=True))]
    rows = ([place, *row] for place, row in zip(x, zip(*cells, strict=True), strict=True))
    return [["x", *(time for (time,) in times)], *rows]


def _with_extras(rows, keys, choices):
    """`keys` is the number of columns that place a row."""
    extras, wide = choices["extras"], "down" in choices["shape"]
    if "summary column" in extras and wide:
        rows = [[*row, 1234.5 + n if n else "Average"] for n, row in enumerate(rows)]
    if "summary row" in extras:
        rows = [*rows, ["Mean", *[""] * (keys - 1), *[1234.5] * (len(rows[0]) - keys)]]
    if "index" in extras and choices["shape"] != "merged" and "summary row" not in extras:
        rows = [[n - 1 if n else "", *row] for n, row in enumerate(rows)]
    if "remark" in extras:
        rows[3] = [*rows[3], "", "sample", 7]
    if "units" in extras and not wide and choices["time"] == "seconds":
        rows.insert(1, ["(-)"] * len(rows[0]))
    return [["Rod 3, heated at one end"], ["operator", "B2"], []] * ("title" in extras) + rows


def choice(random, options):
    return list(options)[random.integers(len(options))]


def drawn(seed, folder):
    random = np.random.default_rng(seed)
    one_of = partial(choice, random)
    choices = {
        "shape": one_of(SHAPES),
        "points": one_of(POINTS),
        "marks": one_of(MARKS),
        "missing": one_of(MISSING),
        "separator": one_of(",;\t"),
        "encoding": one_of(["utf-8", "utf-8-sig", "cp1252", "utf-16"]),
        "extras": {name for name in EXTRAS if random.random() < 0.3},
        "suffix": one_of([".csv", ".csv", ".csv", ".xlsx"]),
    }
    if choices["marks"][1] == ".":  # elsewhere, nothing would show that 1.234 is not about one
        choices["separator"] = ";"
    single = choices["shape"] in ("points down", "blocks", "files")
    choices["time"] = one_of(
        [name for name, (head, _) in TIMES.items() if not (single and head[1:])]
    )
    t = one_of([900.0, 1800.0, 3600.0, 21600.0]) * np.arange(random.integers(14, 22))
    x = one_of([2.5, 5.0]) * np.arange(random.integers(12, 18))
    u = 1400 + 600 * np.sin(x / 15 - 3 * t[:, None] / t[-1]) + random.normal(0, 5, (len(t), len(x)))
    u = u.round(one_of([0, 2, 3]))
    u[random.integers(1, len(t) - 1, 3), random.integers(1, len(x) - 1, 3)] = np.nan
    cells = [
        [choices["missing"] if np.isnan(value) else value for value in row] for row in u.tolist()
    ]
    head, written = TIMES[choices["time"]]
    start = datetime(*one_of(STARTS), tzinfo=UTC)
    times = [written(start + timedelta(seconds=time), time) for time in t.tolist()]
    path, options, x_cells = folder / f"d{choices['suffix']}", {}, x.tolist()
    if choices["shape"] in ("blocks", "files"):
        profiles = [_long([], [[]], x_cells, [row], choices | {"shape": "long"}) for row in cells]
        titled = [
            [[f"# time = {time}"], *rows, []] for (time,), rows in zip(times, profiles, strict=True)
        ]
        if choices["shape"] == "files":
            for n, rows in enumerate(titled):
                _write(folder / f"d_{n}.csv", rows, choices)
            path = folder / "d_*.csv"
        else:
            _write(path, [row for rows in titled for row in rows], choices)
    elif "down" in choices["shape"]:
        keys = len(head) if choices["shape"] == "times down" else 1
        _write(
            path, _with_extras(_wide(head, times, x_cells, cells, choices), keys, choices), choices
        )
        options = (
            {"dx": x_cells[1]}
            if choices["shape"] == "times down" and POINTS[choices["points"]][1]
            else {}
        )
    else:
        _write(
            path,
            _with_extras(_long(head, times, x_cells, cells, choices), len(head) + 1, choices),
            choices,
        )
    return Drawn(
        t / (60 if choices["time"] == "minutes and hours" else 1), x, u, path, options, choices
    )
