"""One record, laid out as programs and instruments document their files. Each layout takes a folder, and returns the path
and the keys that a user would have to give."""

from datetime import datetime, timedelta

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import tifffile

T, X = 900.0 * np.arange(21), 5.0 * np.arange(16)
U = np.round(
    20 + np.sin(X / 17 - T[:, None] / 7000) + np.cos(X / 9) * np.exp(-T[:, None] / 9000), 4
)
DATES = [datetime(2024, 3, 14, 21, 30) + timedelta(seconds=t) for t in T]
ROWS = [(t, x, U[n, j]) for n, t in enumerate(T) for j, x in enumerate(X)]
PROGRAMS = {}


def program(function):
    PROGRAMS[function.__name__] = function
    return function


def joined(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def saved(folder, text, name="d.dat", encoding="utf-8", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name, options


@program
def campbell_toa5(folder):
    count = len(X)
    head = [
        ["TOA5", "Rod", "CR1000X", "1031", "CR1000X.Std.05", "CPU:rod.CR1X", "4062", "Quarter"],
        ["TIMESTAMP", "RECORD", "BattV_Min", *(f"Temp_Avg({n + 1})" for n in range(count))],
        ["TS", "RN", "Volts", *["Deg C"] * count],
        ["", "", "Min", *["Avg"] * count],
    ]
    rows = [[f'"{date}"', n, 13.7 - n / 100, *U[n]] for n, date in enumerate(DATES)]
    return saved(folder, joined([[f'"{cell}"' for cell in row] for row in head] + rows), dx=5)


@program
def labview_lvm(folder):
    count = len(X)
    head = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\nX_Columns\tOne\n"
    head += "Date\t2024/03/14\nTime\t21:30:00,9389\n***End_of_Header***\t\n\t\n"
    each = {"Samples": 21, "Date": "2024/03/14", "Time": "21:30:00,9389", "Y_Unit_Label": "Deg C"}
    each |= {"X_Dimension": "Time", "X0": "0,0000000000000000E+0", "Delta_X": "900,000000"}
    head += f"Channels\t{count}\n" + joined(
        [[key, *[one] * count, ""] for key, one in each.items()], "\t"
    )
    names = ["X_Value", "Temperature", *(f"Temperature_{n}" for n in range(count - 1)), "Comment"]
    rows = [
        [f"{value:.6f}".replace(".", ",") for value in (t, *u)] for t, u in zip(T, U, strict=True)
    ]
    return saved(
        folder, head + "***End_of_Header***\n" + joined([names, *rows], "\t"), "d.lvm", dx=5
    )


@program
def keysight_benchlink(folder):
    names = [name for n in range(len(X)) for name in (f"{101 + n} (C)", f"Alarm {101 + n}")]
    head = "Name:,Data Instr INSTR\nAcquisition Date:,3/14/2024 9:30:00 PM\nTotal Channels:,16\n"
    rows = [
        [n + 1, f"{date:%m/%d/%Y %H:%M:%S}:000", *(cell for value in U[n] for cell in (value, 0))]
        for n, date in enumerate(DATES)
    ]
    return saved(folder, head + joined([["Scan", "Time", *names], *rows]), encoding="utf-16", dx=5)


@program
def picolog(folder):
    names = ['""', *(f'"Channel {n + 1} Ave. (C)"' for n in range(len(X)))]
    rows = [
        [f'"{timedelta(seconds=t)!s:0>8}"', *(f'"{value}"' for value in u)]
        for t, u in zip(T, U, strict=True)
    ]
    return saved(folder, joined([names, *rows]), dx=5)


@program
def ndbc_buoy(folder):
    head = "#YY  MM DD hh mm DEPTH OTMP\n#yr  mo dy hr mn m degC\n"
    rows = [
        [f"{date:%Y %m %d %H %M}", x, U[n, j]]
        for n, date in enumerate(DATES)
        for j, x in enumerate(X)
    ]
    return saved(folder, head + joined(rows[::-1], " "))


@program
def erddap_csv(folder):
    rows = [
        [f"{date.isoformat()}Z", 50.1, 5.2, x, U[n, j], 1]
        for n, date in enumerate(DATES)
        for j, x in enumerate(X)
    ]
    head = "time,latitude,longitude,depth,temperature,temperature_qc\nUTC,degrees_north,degrees_east,m,degree_C,\n"
    return saved(folder, head + joined(rows))


@program
def openfoam_probes(folder):
    head = "".join(f"# Probe {n} ({x:g} 0.05 0)\n" for n, x in enumerate(X))
    head += "#       Probe" + "".join(f"{n:>14}" for n in range(len(X))) + "\n#        Time\n"
    return saved(
        folder,
        head
        + joined([[f"{value:>13g}" for value in (t, *u)] for t, u in zip(T, U, strict=True)], " "),
        "T",
        dx=5,
    )


@program
def openfoam_sets(folder):
    for t, u in zip(T, U, strict=True):
        (folder / f"{t:g}").mkdir()
        saved(folder / f"{t:g}", joined(zip(X, u, strict=True), " \t"), "line_T.xy")
    return folder / "*/line_T.xy", {"dt": 900}


@program
def lammps_ave_chunk(folder):
    text = "# Chunk-averaged data for fix 2 and group all\n"
    text += "# Timestep Number-of-chunks Total-count\n# Chunk Coord1 Ncount temp\n"
    for n, u in enumerate(U):
        text += f"{1000 * n} {len(X)} 4000\n" + joined(
            [[f"  {j + 1}", x, 250, u[j]] for j, x in enumerate(X)], " "
        )
    return saved(folder, text, dt=900)


@program
def tecplot_zones(folder):
    text = 'TITLE = "Rod"\nVARIABLES = "X", "Temperature"\n'
    for n, t in enumerate(T):
        text += f'ZONE T="step {n}", I={len(X)}, DATAPACKING=POINT, SOLUTIONTIME={t}\n' + joined(
            zip(X, U[n], strict=True), " "
        )
    return saved(folder, text)


@program
def xgraph(folder):
    blocks = (
        f'"Time = {t}\n' + joined(zip(X, u, strict=True), " ") for t, u in zip(T, U, strict=True)
    )
    return saved(folder, "\n".join(blocks))


@program
def cactus_ascii(folder):
    text = "# 1D ASCII output\n# column format: 1:it 2:tl 3:ix 4:time 5:x 6:data\n"
    for n, t in enumerate(T):
        text += (
            f"# iteration {4 * n}\n"
            + joined([[4 * n, 0, j, t, x, U[n, j]] for j, x in enumerate(X)], "\t")
            + "\n\n"
        )
    return saved(folder, text)


@program
def paraview_over_line(folder):
    for n, t in enumerate(T):
        rows = [[t, U[n, j], 1, x, x, 0.5, 0] for j, x in enumerate(X)]
        head = '"Time","T","vtkValidPointMask","arc_length","Points:0","Points:1","Points:2"\n'
        saved(folder, head + joined(rows), f"line_{n}.csv")
    return folder / "line_*.csv", {}


@program
def r_write_csv(folder):
    head = ['""', '"time"', *(f'"X{x:g}"' for x in X)]
    return saved(folder, joined([head, *([f'"{n + 1}"', t, *U[n]] for n, t in enumerate(T))]))


@program
def origin_worksheet(folder):
    head = [
        ["Position", *["Signal"] * len(T)],
        ["mm", *["mV"] * len(T)],
        ["", *(f"{t:g} s" for t in T)],
    ]
    return saved(
        folder, joined([*head, *np.column_stack([X, U.T]).tolist()], "\t"), encoding="cp1252"
    )


@program
def matlab_timetable(folder):
    rows = [[f"{t:g} sec", *u] for t, u in zip(T, U, strict=True)]
    return saved(folder, joined([["Time", *(f"u_{n + 1}" for n in range(len(X)))], *rows]), dx=5)


@program
def excel_pivot(folder):
    book = openpyxl.Workbook()
    for row in [], ["Sum of u", "Column Labels"], ["Row Labels", *X, "Grand Total"]:
        book.active.append(row)
    for date, u in zip([*DATES, "Grand Total"], [*U, U.sum(axis=0)], strict=True):
        book.active.append([date, *u, u.sum()])
    book.save(folder / "d.xlsx")
    return folder / "d.xlsx", {}


@program
def wrf_output(folder):
    with netCDF4.Dataset(folder / "wrfout", "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, size in {"Time": None, "DateStrLen": 19, "west_east": len(X)}.items():
            file.createDimension(name, size)
        file.setncatts({"DX": 5.0, "DT": 18.0})
        texts = np.array([list(f"{date:%Y-%m-%d_%H:%M:%S}") for date in DATES], "S1")
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = texts
        file.createVariable("T2", "f8", ("Time", "west_east"))[:] = U
    return folder / "wrfout", {}


@program
def pandas_unstacked(folder):
    frame = pd.DataFrame(ROWS, columns=["t", "x", "conc"]).set_index(["t", "x"])
    frame.unstack().to_csv(folder / "d.csv")
    return folder / "d.csv", {}


@program
def imagej_kymograph(folder):
    tifffile.imwrite(
        folder / "d.tif",
        U.astype(np.float32),
        imagej=True,
        resolution=(0.2, 0.2),
        metadata={"unit": "um"},
    )
    return folder / "d.tif", {"axes": "tx", "dt": 900}
