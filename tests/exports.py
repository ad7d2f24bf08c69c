"""The record of programs.py, as twenty further solvers, loggers and archives export it."""

import json
from datetime import timedelta

import h5py
import netCDF4
import numpy as np
import openpyxl
from programs import DATES, T, U, X, joined, saved

EXPORTS = {}
SNAPSHOTS = list(enumerate(zip(T, U, strict=True)))
LOGGED = list(enumerate(zip(DATES, U, strict=True)))


def export(function):
    EXPORTS[function.__name__] = function
    return function


@export
def hydrus_nodes(folder):
    text = " ******* Program HYDRUS\n ******* \n Heat in a column\n"
    text += " Date:   3. 5.2024    Time:  10:17:59\n Units: L = cm   , T = sec  , M = mmol \n"
    for _, (t, u) in SNAPSHOTS:
        text += f"\n\n Time:{t:14.4f}\n\n\n"
        text += " Node      Depth      Head Moisture       K        Kappa   Temp\n"
        text += "           [L]        [L]    [-]        [L/T]       [-]      [C]\n\n"
        for j, x in enumerate(X):
            text += (
                f"{j + 1:4} {x - X[-1]:10.4f}      -1.000 0.1224   0.5150E-04      -1{u[j]:9.4f}\n"
            )
        text += "end\n"
    return saved(folder, text, "Nod_Inf.out")


@export
def fluent_report(folder):
    names = " ".join(f'"point-{j + 1}"' for j in range(len(X)))
    head = f'"probes-rfile"\n"Time Step" "point-1 etc.."\n("Time Step" {names} "flow-time")\n'
    rows = [[10 * n, *u, f"{t:g}"] for n, (t, u) in SNAPSHOTS]
    return saved(folder, head + joined(rows, " "), "probes-rfile.out", dx=5)


@export
def fluent_xy(folder):
    for n, (_, u) in SNAPSHOTS:
        head = '(title "Static Temperature")\n(labels "Position" "Static Temperature")\n\n'
        rows = joined(list(zip(X, u, strict=True))[::-1], "\t")
        saved(folder, f'{head}((xy/key/label "line-1")\n{rows})\n', f"rod-{10 * n:04}.xy")
    return folder / "rod-*.xy", {"dt": 900}


@export
def athena_tab(folder):
    for n, (t, u) in SNAPSHOTS:
        text = f"# Athena++ data at time={t:e}  cycle={37 * n}  variables=prim \n"
        text += "# i       x1v         rho          vel1         vel2         vel3     \n"
        for j, x in enumerate(X):
            text += f"{j + 2:04} {x:12.5e} {u[j]:12.5e}" + f" {0:12.5e}" * 3 + "\n"
        saved(folder, text, f"rod.block0.out1.{n:05}.tab")
    return folder / "rod.block0.out1.*.tab", {}


@export
def moose_line_sampler(folder):
    for n, (_, u) in SNAPSHOTS:
        rows = [[f"{x:g}", u[j], f"{x:g}", 0, 0] for j, x in enumerate(X)]
        saved(folder, joined([["id", "temp", "x", "y", "z"], *rows]), f"rod_out_line_{n:04}.csv")
    return folder / "rod_out_line_*.csv", {"dt": 900}


@export
def phreeqc_transport(folder):
    rows = [["sim", "state", "soln", "dist_x", "time", "step", "pH", "Cl"]]
    rows.append([1, "i_soln", 0, -99, -99, -99, 7, 20])
    for n, (t, u) in SNAPSHOTS:
        rows += [[2, "transp", j + 1, x + 2.5, f"{t:g}", n, 7, u[j]] for j, x in enumerate(X)]
    text = "".join("".join(f"{cell:>12}\t" for cell in row) + "\n" for row in rows)
    return saved(folder, text, "selected.sel")


@export
def fds_devices(folder):
    head = joined([["s", *"C" * len(X)], ["Time", *(f'"TC-{j + 1:02}"' for j in range(len(X)))]])
    rows = [[f"{value: .7E}".replace("E+", "E+0") for value in (t, *u)] for _, (t, u) in SNAPSHOTS]
    return saved(folder, head + joined(rows), "rod_devc.csv", dx=5)


@export
def openmodelica_csv(folder):
    """The last row is written twice, as at every event."""
    cells = range(1, len(X) + 1)
    names = ['"time"', *(f'"T[{j}]"' for j in cells), *(f'"der(T[{j}])"' for j in cells)]
    rows = np.column_stack([T, U, np.gradient(U, T, axis=0)]).tolist()
    return saved(folder, joined([names, *rows, rows[-1]]), "Rod_res.csv", dx=5)


@export
def gromacs_xvg(folder):
    head = '# This file was created Thu Mar 14 21:30:00 2024\n# gmx energy\n@    title "GROMACS Energies"\n'
    head += '@    xaxis  label "Time (ps)"\n@    yaxis  label "(K)"\n@TYPE xy\n@ view 0.15, 0.15, 0.75, 0.85\n'
    head += "@ legend on\n@ legend loctype view\n@ legend 0.78, 0.8\n@ legend length 2\n"
    head += "".join(f'@ s{j} legend "T-slab{j + 1}"\n' for j in range(len(X)))
    rows = [[f"{value:12.6f}" for value in (t, *u)] for _, (t, u) in SNAPSHOTS]
    return saved(folder, head + joined(rows, ""), "energy.xvg", dx=5)


@export
def fortran_list(folder):
    """A D edit descriptor, and a title for each time."""

    def double(value):
        return f"{value:16.8E}".replace("E", "D")

    text = ""
    for n, (t, u) in SNAPSHOTS:
        text += f" STEP ={50 * n:8}   TIME ={double(t)}\n"
        text += "".join(f"{j + 1:5}{double(x)}{double(u[j])}\n" for j, x in enumerate(X))
    return saved(folder, text, "fort.10")


@export
def graphtec_logger(folder):
    channels = [f"CH{j + 1}" for j in range(len(X))]
    head = "Vendor,GRAPHTEC Corporation\nModel,GL840\nSampling,15min\nTotal data points,21\n"
    head += "Start time,2024-03-14,21:30:00\nEnd time,2024-03-15,02:30:00\nAMP Settings\n"
    head += "CH,Signal name,Input,Range,Filter,Span\n"
    head += "".join(f'{one}," {one}",TEMP,TC_K,5,70.000000,20.000000,degC\n' for one in channels)
    head += "Logic/Pulse,Off\nData\n"
    rows = [
        ["Number", "Date&Time", "ms", *channels, "Alarm1-10", "Alarm11-20", "AlarmOut"],
        ["NO.", "Time", "ms", *["degC"] * len(X), "A1234567890", "A1234567890", "A1234"],
    ]
    for n, (date, u) in LOGGED:
        values = (f"+{value:8.4f}" for value in u)
        rows.append([n + 1, f"{date:%Y/%m/%d %H:%M:%S}", 0, *values, "L" * 10, "L" * 10, "LLLL"])
    return saved(folder, head + joined(rows), "240314-213000.CSV", dx=5)


@export
def usgs_rdb(folder):
    series = [f"{121780 + j}_00010" for j in range(len(X))]
    head = "# Data provided for site 01536000\n#    TS_ID       Parameter Description\n"
    head += "".join(f"#    {one.replace('_', '      ')}     Temperature, water\n" for one in series)
    names = [name for one in series for name in (one, f"{one}_cd")]
    rows = [
        ["agency_cd", "site_no", "datetime", "tz_cd", *names],
        ["5s", "15s", "20d", "6s", *["14n", "10s"] * len(X)],
    ]
    for _, (date, u) in LOGGED:
        cells = (cell for value in u for cell in (value, "P"))
        rows.append(["USGS", "01536000", f"{date:%Y-%m-%d %H:%M}", "EDT", *cells])
    return saved(folder, head + "#\n" + joined(rows, "\t"), "uv.rdb", dx=5)


@export
def dwd_soil(folder):
    """The headings hold the depths in cm, but do not say so."""
    rows = [["STATIONS_ID", "MESS_DATUM", "QN_2", *(f"V_TE{x + 5:03.0f}" for x in X), "eor"]]
    for _, (date, u) in LOGGED:
        rows.append(["       3404", f"{date:%Y%m%d%H%M}", "    3", *(f"{v:9}" for v in u), "eor"])
    return saved(folder, joined(rows, ";").replace("\n", "\r\n"), "produkt_eb.txt", dx=5)


@export
def influx_annotated(folder):
    text = "#group,false,false,true,true,false,false,true,true,true\n"
    text += "#datatype,string,long" + ",dateTime:RFC3339" * 3 + ",double,string,string,string\n"
    text += "#default,_result,,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement,depth\n"
    span = "2024-03-14T00:00:00Z", "2024-03-16T00:00:00Z"
    rows = [
        ["", "", j, *span, f"{date.isoformat()}Z", u[j], "temperature", "rod", f"{x:g}"]
        for j, x in enumerate(X)
        for _, (date, u) in LOGGED
    ]
    return saved(folder, text + joined(rows) + "\n", "query.csv")


@export
def zentra_workbook(folder):
    """Three lines of header, two quantities for each port, and the newest reading first."""
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Config 1"
    sheet.append(["z6-01234", *(f"Port {j + 1}" for j in range(len(X))), "Port 17", "Port 17"])
    sheet.append([f"Records: {len(T)}", *["RT-1"] * len(X), "Battery", "Battery"])
    names = [" °C Soil Temperature"] * len(X)
    sheet.append(["Timestamps", *names, "% Battery Percent", " mV Battery Voltage"])
    for n, (date, u) in LOGGED[::-1]:
        sheet.append([date, *u, 100, 8210 - 3 * n + n % 2])
    book.create_sheet("Metadata").append(["Device Name", "z6-01234"])
    book.save(folder / "z6.xlsx")
    return folder / "z6.xlsx", {"dx": 5}


@export
def plate_reader_kinetic(folder):
    """A row for each well, below rows of cycles, times and the reader's temperature."""
    book = openpyxl.Workbook()
    rows = [["Application: Tecan i-control"], ["Date:", "14.03.2024"], ["Time:", "21:30:00"], []]
    rows += [
        ["Wavelength", None, None, None, 600, "nm"],
        ["Start Time:", "14.03.2024 21:30:00"],
        [],
    ]
    rows += [["Cycle Nr.", *range(1, len(T) + 1)], ["Time [s]", *T]]
    rows += [["Temp. [°C]", *np.round(30 + 0.2 * np.sin(T), 1)]]
    rows += [[f"A{j + 1}", *U[:, j]] for j in range(len(X))]
    ended = DATES[-1] + timedelta(seconds=40)
    for row in [*rows, [], [], ["End Time:", f"{ended:%d.%m.%Y %H:%M:%S}"]]:
        book.active.append(row)
    book.save(folder / "plate.xlsx")
    return folder / "plate.xlsx", {"dx": 5}


@export
def pflotran_hdf5(folder):
    with h5py.File(folder / "pflotran.h5", "w") as file:
        edges = {"X": np.append(X, X[-1] + 5), "Y": [0.0, 1.0], "Z": [0.0, 1.0]}
        file.update({f"Coordinates/{axis} [m]": one for axis, one in edges.items()})
        for _, (t, u) in SNAPSHOTS:
            group = file.create_group(f"Time:  {t:.5E} s")
            group["Total_Tracer [M]"] = u[:, None, None]
            group["Material_ID"] = np.ones((len(X), 1, 1), "i4")
    return folder / "pflotran.h5", {}


@export
def dedalus_snapshots(folder):
    count = np.arange(len(T))
    scales = {"sim_time": T, "timestep": np.full(len(T), 9.0), "wall_time": 3 + count**1.1}
    scales |= {"iteration": 100 * count, "write_number": count + 1}
    with h5py.File(folder / "snapshots_s1.h5", "w") as file:
        file.attrs.update({"handler_name": "snapshots", "set_number": 1, "writes": len(T)})
        field = file.create_dataset("tasks/b", data=U)
        field.attrs.update({"constant": [False], "grid_space": [True], "scales": [1.0]})
        field.dims[0].label, field.dims[1].label = "t", "x"
        file.create_dataset("scales/constant", data=np.zeros(1)).make_scale("constant")
        for name, values in scales.items():
            file.create_dataset(f"scales/{name}", data=values).make_scale(name)
            field.dims[0].attach_scale(file["scales"][name])
        points = file.create_dataset("scales/x_hash_9f2c41d07be3a8c65d1e0b7a", data=X)
        points.make_scale("x")
        field.dims[1].attach_scale(points)
    return folder / "snapshots_s1.h5", {}


@export
def py_pde_storage(folder):
    """The grid is only in an attribute, as JSON."""
    grid = {"bounds": [[-2.5, 77.5]], "shape": [16], "periodic": [False], "class": "CartesianGrid"}
    with h5py.File(folder / "rod.hdf5", "w") as file:
        file.update({"data": U, "times": T})
        file.attrs["field_attributes"] = json.dumps({"grid": json.dumps(grid), "label": "null"})
    return folder / "rod.hdf5", {"dx": 5}


@export
def exodus_line(folder):
    """The nodes of a mesh have no order."""
    order = np.r_[0, len(X) - 1, 1 : len(X) - 1]
    sizes = {"time_step": None, "num_nodes": len(X), "num_el_in_blk1": len(X) - 1}
    sizes |= {"num_nod_per_el1": 2, "num_nod_var": 1, "len_name": 33}
    with netCDF4.Dataset(folder / "rod_out.e", "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("time_whole", "f8", "time_step")[:] = T
        file.createVariable("coordx", "f8", "num_nodes")[:] = X[order]
        file.createVariable("node_num_map", "i4", "num_nodes")[:] = np.arange(len(X)) + 1
        nodes = np.argsort(order) + 1
        connect = file.createVariable("connect1", "i4", ("num_el_in_blk1", "num_nod_per_el1"))
        connect[:] = np.column_stack([nodes[:-1], nodes[1:]])
        file.createVariable("name_nod_var", "S1", ("num_nod_var", "len_name"))[0, :1] = b"T"
        file.createVariable("vals_nod_var1", "f8", ("time_step", "num_nodes"))[:] = U[:, order]
    return folder / "rod_out.e", {}
