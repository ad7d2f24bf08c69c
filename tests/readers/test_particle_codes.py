"""The dumps of LAMMPS, openPMD's series and trackers' tables, written here from each format's description."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import c, m_e

import kinlearn as kl
from kinlearn.data.particles import tracks
from kinlearn.data.particles.lists import Particles

RANDOM = np.random.default_rng(0)
STEPS, COUNT = (0, 20, 40), 80
X, V = RANDOM.uniform(-7, 15, (3, 3, COUNT)), RANDOM.normal(size=(3, 3, COUNT))
CORNER, UPRIGHT = np.array([[-1.0], [0], [2]]), np.diag([5.0, 4, 3])
TILTED = UPRIGHT + [[0, 0, 0], [1, 0, 0], [-0.5, 0.7, 0]]


def dump(
    columns="id type xu yu zu vx vy vz", edges=UPRIGHT, steps=STEPS, before="", atoms=slice(None)
):
    (lx, _, _), (xy, ly, _), (xz, yz, lz) = edges
    low = CORNER[:, 0] + [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = CORNER[:, 0] + [lx + max(0, xy, xz, xy + xz), ly + max(0, yz), lz]
    bounds = np.column_stack([low, high, *[[xy, xz, yz]] * bool(xy)])
    text = ""
    for step in steps:
        x, v = X[STEPS.index(step)], V[STEPS.index(step)]
        images, scaled = np.divmod(np.linalg.solve(edges.T, x - CORNER), 1)
        kinds = {
            "{}u": x,
            "{}su": scaled + images,
            "{}s": scaled,
            "{}": CORNER + edges.T @ scaled,
            "i{}": images,
            "v{}": v,
        }
        values = {
            name.format(a): own
            for name, rows in kinds.items()
            for a, own in zip("xyz", rows, strict=True)
        }
        values |= {
            "id": np.arange(COUNT),
            "type": 1 + np.arange(COUNT) % 2,
            "mass": np.full(COUNT, 40),
        }
        rows = [
            " ".join(f"{values[name][n]:.12g}" for name in columns.split()) for n in range(COUNT)
        ][atoms]
        text += (
            before.format(0.01 * step)
            + f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\n"
        )
        text += f"ITEM: BOX BOUNDS {'xy xz yz ' * bool(xy)}pp pp ff\n"
        text += "".join(" ".join(map(str, row)) + "\n" for row in bounds)
        text += f"ITEM: ATOMS {columns}\n" + "\n".join(rows) + "\n"
    return text


def loaded(tmp_path, text, **keys):
    (tmp_path / "dump").write_bytes(text if isinstance(text, bytes) else text.encode())
    return kl.load(tmp_path / "dump", **{"dt": 0.01} | keys)


def stacked(data, part="x"):
    return np.array([getattr(piece, part) for piece in data.particles.pieces()])


@pytest.mark.parametrize("edges", [UPRIGHT, TILTED])
@pytest.mark.parametrize(
    "columns", ["xu yu zu", "zsu ysu xsu", "x y z ix iy iz", "xs ys zs ix iy iz"]
)
def test_each_kind_of_position_in_a_dump(tmp_path, columns, edges):
    data = loaded(tmp_path, dump(f"vx vy vz {columns} id", edges))
    assert np.allclose(stacked(data), X) and np.allclose(stacked(data, "v"), V)
    assert data.t == pytest.approx([0, 0.2, 0.4]) and data.particles.identified


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", " \n").rstrip(),
        lambda text: text + dump("id xs ys zs", steps=[40]),
    ],
)
def test_a_dump_however_it_was_saved(tmp_path, saved):
    data = loaded(tmp_path, saved(dump("id xs ys zs")))
    assert np.allclose(stacked(data), CORNER + (X - CORNER) % UPRIGHT.diagonal()[:, None])
    assert [axis.periodic for axis in data.grid.axes] == [True, True, False]


@pytest.mark.parametrize("lost", [30, 2000, len(dump(steps=[40])) - 20])
def test_a_dump_that_is_still_being_written_keeps_its_whole_snapshots(tmp_path, lost):
    data = loaded(tmp_path, dump()[:-lost])
    assert len(data.t) == 2 and "ends within" in data.summary()


def test_times_units_masses_and_species_of_a_dump(tmp_path):
    text = "ITEM: UNITS\nmetal\n" + dump("id type mass xu vx", before="ITEM: TIME\n{}\n")
    assert "types 1, 2" in loaded(tmp_path, text).summary()
    data = loaded(tmp_path, text, dt=None, species=2)
    assert np.allclose(stacked(data), X[:, :1, 1::2])
    assert data.t == pytest.approx([0, 0.2, 0.4]) and data.units["v"] == "Å/ps"
    assert data.particles.heat == pytest.approx(40 * 1.66054e-27 * 100**2 / 1.380649e-23, rel=1e-5)


def test_files_of_steps_and_of_processors_are_one_record_and_repeats_are_runs(tmp_path):
    for step in STEPS:
        for half, atoms in enumerate([slice(25), slice(25, None)]):
            (tmp_path / f"a.{step}.{half}").write_text(dump(steps=[step], atoms=atoms))
    assert np.allclose(stacked(kl.load(tmp_path / "a.*", dt=1)), X)
    for run in "12":
        (tmp_path / f"b{run}").write_text(dump())
    assert len(kl.load(tmp_path / "b*", dt=1)) == 2


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (dump(), {"dt": None}, "data.dt"),
        (dump(), {"species": 7}, "It has 1, 2"),
        (dump(), {"dx": 2}, "no data.dx"),
        (dump("id vx"), {}, "no positions"),
        (dump("x y z", TILTED), {}, "unwrapped"),
        (dump() + dump(), {}, "several runs"),
        (dump().replace("\n7 2 ", "\n7 2 oops"), {}, "step 0"),
        (dump()[:40], {}, "cut off"),
        (dump().replace("vz", "vz q"), {}, "fewer values"),
    ],
    ids=range(9),
)
def test_a_dump_that_cannot_be_used(tmp_path, text, keys, cause):
    with pytest.raises(kl.InputError, match=cause):
        loaded(tmp_path, text, **keys)


def record(group, name, components, **attributes):
    for axis, values in components.items():
        path = f"{name}/{axis}".rstrip("/")
        own = (
            group.create_dataset(path, data=values) if np.ndim(values) else group.create_group(path)
        )
        own.attrs.update({"unitSI": attributes.get("unitSI", 1.0), "position": [0.5, 0.0]})
        own.attrs.update({} if np.ndim(values) else {"value": values, "shape": [COUNT]})
    group[name].attrs.update({key: value for key, value in attributes.items() if key != "unitSI"})


def series(folder, names=("e",), one_file=False):
    """In a plane of x and z, with lengths in μm, momenta for whole macroparticles, and a linear E."""
    weights = np.linspace(1, 3, COUNT)
    z, x = np.meshgrid(np.arange(26) - 8.5, 2 * np.arange(14) - 9.0, indexing="ij")
    for step, place, v in zip(STEPS, X, 0.05 * c * V, strict=True):
        with h5py.File(folder / f"s_{0 if one_file else step}.h5", "a") as file:
            file.attrs.update(openPMD=np.bytes_("1.1.0"), particlesPath="p/", meshesPath="m/")
            group = file.create_group(f"data/{step}")
            group.attrs.update(time=step, timeUnitSI=1e-15)
            grid = {
                "axisLabels": np.array([b"z", b"x"]),
                "gridSpacing": [1, 2],
                "gridGlobalOffset": [-9, -9],
            }
            fields = {"x": 3 * x + z, "y": 0 * x, "z": 1.0 + step + 0 * x}
            record(group, "m/E", fields, geometry="cartesian", gridUnitSI=1e-6, unitSI=10.0, **grid)
            momenta = m_e * v / np.sqrt(1 - np.square(v / c).sum(axis=0)) * weights
            for name in names:
                own = group.create_group(f"p/{name}")
                record(own, "position", {"x": place[0] - 4, "y": 0.0, "z": place[2]}, unitSI=1e-6)
                record(own, "positionOffset", {"x": 4.0, "y": 0.0, "z": 0.0}, unitSI=1e-6)
                record(
                    own,
                    "momentum",
                    dict(zip("xyz", momenta, strict=True)),
                    macroWeighted=1,
                    weightingPower=1,
                )
                record(own, "mass", {"": m_e}, macroWeighted=0, weightingPower=1)
                record(own, "weighting", {"": weights})
                record(own, "id", {"": np.arange(COUNT, dtype=np.uint64) + np.uint64(2**63)})


@pytest.mark.parametrize(
    ("name", "one_file"),
    [("s_*.h5", False), ("s_%T.h5", False), ("s.pmd", False), ("s_0.h5", True)],
)
def test_an_openpmd_series_is_read_in_si_units_with_its_field(tmp_path, name, one_file):
    series(tmp_path, one_file=one_file)
    (tmp_path / "s.pmd").write_text("s_%T.h5\n")
    data = kl.load(tmp_path / name)
    assert data.t * 1e15 == pytest.approx(STEPS) and list(data.given) == ["Ex", "Ey"]
    assert np.allclose(stacked(data) * 1e6, X[:, ::2]) and np.allclose(
        stacked(data, "v") / c, 0.05 * V[:, ::2]
    )
    last = data.particles.piece(2).columns
    assert np.allclose(last["Ex"], 10 * (3 * X[2, 0] + X[2, 2])) and np.allclose(last["Ey"], 410)
    assert len(np.unique(tracks.Tracks(data.particles).sample["id"])) == COUNT


def test_species_of_openpmd_are_listed_and_chosen(tmp_path, kinlearn):
    series(tmp_path, ("e", "ions"))
    status, out, _ = kinlearn("inspect", "s_*.h5")
    assert status == 2 and "80 particles" in out and "data.species=ions" in out
    assert not kl.load(tmp_path / "s_*.h5", species="ions", given=[]).given
    with pytest.raises(kl.InputError, match="no Cartesian mesh B"):
        kl.load(tmp_path / "s_*.h5", species="e", given=["B"])


SPOTS = pd.DataFrame(
    {
        "y": X[:, 1].ravel(),
        "x": X[:, 0].ravel(),
        "mass": RANDOM.random(3 * COUNT),
        "intensity": RANDOM.random(3 * COUNT),
        "frame": np.repeat([0, 1, 3], COUNT),
        "particle": np.tile(np.arange(COUNT), 3),
    }
)


def trackmate(units="(micron),(micron),(micron),(sec)", step=0.5):
    head = "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,MANUAL_SPOT_COLOR\n"
    head += (
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Spot color\n" * 2
        + f",,,(quality),{units},,\n"
    )
    rows = (
        f"ID{n},{n},{'' if row.particle == 5 else row.particle},1.5,{row.x},{row.y},0.0,{step * row.frame},{row.frame},\n"
        for n, row in enumerate(SPOTS.itertuples())
    )
    return (head if units else head.splitlines(True)[0]) + "".join(rows)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (SPOTS.to_csv(), {"dt": 0.5}),
        (SPOTS.set_index("frame", drop=False).to_csv(), {"dt": 0.5}),
        (SPOTS.to_csv(sep=";", decimal=",", index=False), {"dt": 0.5}),
        (SPOTS.assign(particle="bead " + SPOTS.particle.astype(str)).to_csv(), {"dt": 0.5}),
        (SPOTS.rename(columns={"particle": "who"}).to_csv(), {"dt": 0.5, "names": {"id": "who"}}),
        (trackmate(), {}),
        (trackmate(""), {}),
        (trackmate("(pixel),(pixel),(pixel),(frame)", 1), {"dt": 0.5}),
    ],
    ids=range(8),
)
def test_tables_of_tracks(tmp_path, text, keys):
    (tmp_path / "tracks.csv").write_text(text)
    data = kl.load(tmp_path / "tracks.csv", dx=2, **keys)
    assert data.t == pytest.approx([0, 0.5, 1.5]) and np.allclose(stacked(data), 2 * X[:, :2])
    lengths = np.unique(tracks.Tracks(data.particles).sample["id"], return_counts=True)[1]
    assert np.sum(lengths == 3) == COUNT - ("TRACK_ID" in text)


def test_a_spot_that_lacks_a_coordinate_is_a_gap(tmp_path):
    SPOTS.assign(y=SPOTS.y.mask(SPOTS.index == 90)).to_csv(tmp_path / "tracks.csv")
    pieces = kl.load(tmp_path / "tracks.csv", dt=1).particles.pieces()
    assert [piece.x.shape[1] for piece in pieces] == [COUNT, COUNT - 1, COUNT]


@pytest.mark.parametrize("text", [SPOTS.to_csv(), trackmate("", 1)], ids=["trackpy", "TrackMate"])
def test_frames_need_their_time(tmp_path, text):
    (tmp_path / "tracks.csv").write_text(text)
    with pytest.raises(kl.InputError, match="counts frames.*data.dt"):
        kl.load(tmp_path / "tracks.csv")


@given(
    st.lists(st.lists(st.integers(-5, 9), min_size=1, max_size=9), min_size=2, max_size=6),
    st.integers(3, 40),
)
def test_bundles_hold_whole_tracks_until_they_split(snapshots, rows):
    def read(snapshot, part):
        ids = np.array(snapshots[snapshot], float)[part]
        return {"x": ids, "id": ids}

    listed = Particles(np.arange(len(snapshots)), ("x", "id"), list(map(len, snapshots)), read)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracks, "_ROWS", rows)
        dealt = tracks.Tracks(listed)
    found = [
        pair
        for n in range(dealt.count)
        for own in [dealt._bundle(n)]
        for pair in zip(own["x"], own["t"], strict=True)
    ]
    for name in {name for own in snapshots for name in own}:
        counts = [own.count(name) for own in snapshots]
        expected = [t for t, n in enumerate(counts) if n and max(counts[: t + 1]) < 2]
        places = [n for n, pair in enumerate(found) if pair[0] == name]
        assert [found[n][1] for n in places] == expected and (np.diff(places) == 1).all()
