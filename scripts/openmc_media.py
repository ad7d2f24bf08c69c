"""Run OpenMC on random media, for benchmark_tallies.py. It needs OpenMC's own Python, and not kinlearn.

usage: openmc_media.py FOLDER COUNT [FIRST_SEED]. Each run gets a folder, with its statepoint and a truth.json.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import openmc

_BATCHES = 20
_ENERGIES = {1: [0, 2e7], 2: [0, 0.625, 2e7]}


def _constants(
    random: np.random.Generator, groups: int, layers: int, length: float, speed: float
) -> dict[str, float]:
    """By kinlearn's names. `length` is about a mean free path."""
    found = (
        {"speed": speed}
        if groups == 1
        else {"speed_1": speed * random.uniform(1.5, 5), "speed_2": speed}
    )
    for layer in ("",) if layers == 1 else ("_a", "_b"):
        density = (
            random.choice([random.uniform(0.3, 0.6), random.uniform(1.6, 3)])
            if layer == "_b"
            else 1
        )
        for group in ("",) if groups == 1 else ("_1", "_2"):
            found[f"scattering{group}{layer}"] = random.uniform(0.6, 1.5) * density / length
            found[f"absorption{group}{layer}"] = (
                random.uniform(0.02, 0.25) * density / length * (random.random() < 0.85)
            )
            found[f"mean_cosine{group}{layer}"] = random.uniform(0.1, 0.33) * (
                random.random() < 0.4
            )
        if groups == 2:
            found[f"scattering_1_2{layer}"] = random.uniform(0.15, 0.5) * density / length
    return found


def drawn(seed: int) -> dict[str, Any]:
    """A medium, its set-up and its tally."""
    random = np.random.default_rng(seed)
    length, speed = 10 ** random.uniform(-1, 1), 10 ** random.uniform(3, 7)
    geometry = str(random.choice(["slab", "sphere", "cylinder"], p=[0.76, 0.18, 0.06]))
    groups, layers = ([1, 1], [1, 2], [2, 1])[random.choice(3, p=[0.6, 0.22, 0.18])]
    wall = str(random.choice(["open", "vacuum", "reflecting"], p=[0.45, 0.4, 0.15]))
    reach = length * (random.uniform(4, 7) if wall == "open" else random.uniform(2.5, 4))
    width = length * random.uniform(0.4, 1.2)
    centre = length * random.uniform(-0.7, 0.7) * (geometry == "slab")
    medium = _constants(random, groups, layers, length, speed)
    if layers == 2:
        medium["interface_a_b"] = centre + width + length * random.uniform(0.1, 0.6)
    even = np.linspace(0 if geometry != "slab" else -1, 1, random.integers(30, 70))
    bend = random.uniform(0.2, 0.5) * (random.random() < 0.25)
    times = np.linspace(0, 1, random.integers(25, 50)) ** (1.5 if random.random() < 0.2 else 1)
    return {
        "medium": medium,
        "groups": groups,
        "layers": layers,
        "geometry": geometry,
        "wall": wall,
        "source": [centre - width if geometry == "slab" else 0, centre + width],
        "steady": bool(random.random() < 0.2),
        "edges": (reach * ((1 - bend) * even + bend * even**3)).tolist(),
        "regular": not bend,
        "times": (times * random.uniform(4, 9) * length / speed / groups).tolist(),
        "cosines": int(random.choice([1, 8], p=[0.85, 0.15])) if geometry == "slab" else 1,
        "histories": int(10 ** random.uniform(4.7, 5.7)) // _BATCHES,
        "seed": seed,
    }


def _library(case: dict[str, Any]) -> openmc.MGXSLibrary:
    structure = openmc.mgxs.EnergyGroups(_ENERGIES[case["groups"]])
    library, medium = openmc.MGXSLibrary(structure), case["medium"]
    numbers = [""] if case["groups"] == 1 else ["_1", "_2"]
    for layer in [""] if case["layers"] == 1 else ["_a", "_b"]:
        scattering = np.zeros((len(numbers), len(numbers), 2))
        for index, group in enumerate(numbers):
            scattering[index, index] = medium[f"scattering{group}{layer}"] * np.array(
                [1, medium[f"mean_cosine{group}{layer}"]]
            )
        if numbers[1:]:
            scattering[0, 1, 0] = medium[f"scattering_1_2{layer}"]
        absorption = np.array([medium[f"absorption{group}{layer}"] for group in numbers])
        data = openmc.XSdata(f"medium{layer}", structure)
        data.order = 1
        data.set_total(absorption + scattering[..., 0].sum(axis=1))
        data.set_absorption(absorption)
        data.set_scatter_matrix(scattering)
        data.set_inverse_velocity([1 / medium[f"speed{group}"] for group in numbers])
        library.add_xsdata(data)
    return library


def _geometry(case: dict[str, Any], materials: list[openmc.Material]) -> openmc.Geometry:
    """A slab and a cylinder reflect across their axis, at ±`reach`."""
    reach, kind = case["edges"][-1], case["geometry"]
    surface = {
        "slab": openmc.ZPlane,
        "sphere": lambda r: openmc.Sphere(r=r),
        "cylinder": lambda r: openmc.ZCylinder(r=r),
    }[kind]
    walls = [
        surface(sign * reach * (100 if case["wall"] == "open" else 1))
        for sign in ((1, -1) if kind == "slab" else (1,))
    ]
    for wall in walls:
        wall.boundary_type = "reflective" if case["wall"] == "reflecting" else "vacuum"
    region = -walls[0] & +walls[1] if kind == "slab" else -walls[0]
    for plane in {
        "slab": (openmc.XPlane, openmc.YPlane),
        "cylinder": (openmc.ZPlane,),
        "sphere": (),
    }[kind]:
        region &= +plane(-reach, boundary_type="reflective") & -plane(
            reach, boundary_type="reflective"
        )
    if not materials[1:]:
        return openmc.Geometry([openmc.Cell(fill=materials[0], region=region)])
    interface = surface(case["medium"]["interface_a_b"])
    sides = zip(materials, (-interface, +interface), strict=True)
    return openmc.Geometry(
        [openmc.Cell(fill=material, region=region & side) for material, side in sides]
    )


def _source(case: dict[str, Any]) -> openmc.IndependentSource:
    (start, end), reach, stats = case["source"], case["edges"][-1], openmc.stats
    around = stats.Uniform(0, 2 * np.pi)
    if case["geometry"] == "slab":
        space = stats.Box((-reach, -reach, start), (reach, reach, end))
    elif case["geometry"] == "sphere":
        space = stats.SphericalIndependent(stats.PowerLaw(0, end, 2), stats.Uniform(-1, 1), around)
    else:
        space = stats.CylindricalIndependent(
            stats.PowerLaw(0, end, 1), around, stats.Uniform(-reach, reach)
        )
    time = stats.Uniform(0, case["times"][-1]) if case["steady"] else None
    return openmc.IndependentSource(space=space, energy=stats.Discrete([1e6], [1]), time=time)


def _tally(case: dict[str, Any]) -> openmc.Tally:
    edges, reach = case["edges"], case["edges"][-1]
    if case["geometry"] == "sphere":
        mesh = openmc.SphericalMesh(edges)
    elif case["geometry"] == "cylinder":
        mesh = openmc.CylindricalMesh(edges, [-reach, reach])
    elif case["regular"]:
        mesh = openmc.RegularMesh()
        mesh.lower_left, mesh.upper_right, mesh.dimension = (
            [-reach] * 3,
            [reach] * 3,
            [1, 1, len(edges) - 1],
        )
    else:
        mesh = openmc.RectilinearMesh()
        mesh.x_grid, mesh.y_grid, mesh.z_grid = [-reach, reach], [-reach, reach], edges
    tally = openmc.Tally()
    tally.filters = [openmc.TimeFilter(case["times"]), openmc.MeshFilter(mesh)]
    if case["groups"] > 1:
        tally.filters.append(openmc.EnergyFilter(_ENERGIES[case["groups"]]))
    if case["cosines"] > 1:
        tally.filters.append(openmc.PolarFilter(case["cosines"]))
    tally.scores = ["flux"]
    return tally


def model(case: dict[str, Any], folder: Path) -> openmc.Model:
    openmc.reset_auto_ids()
    library = _library(case)
    library.export_to_hdf5(folder / "mgxs.h5")
    materials = openmc.Materials([openmc.Material() for _ in library.names])
    for material, name in zip(materials, library.names, strict=True):
        material.set_density("macro", 1.0)
        material.add_macroscopic(name)
    materials.cross_sections = (folder / "mgxs.h5").resolve()
    settings = openmc.Settings(
        run_mode="fixed source",
        energy_mode="multi-group",
        batches=_BATCHES,
        particles=case["histories"],
        seed=case["seed"] + 1,
        source=_source(case),
        cutoff={"time_neutron": case["times"][-1]},
        output={"tallies": False, "summary": False},
    )
    return openmc.Model(_geometry(case, materials), materials, settings, [_tally(case)])


if __name__ == "__main__":
    count, first = int(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 0
    for seed in range(first, first + count):
        folder = Path(sys.argv[1]) / str(seed)
        folder.mkdir(parents=True)
        model(drawn(seed), folder).run(cwd=folder, output=False)
        (folder / "truth.json").write_text(json.dumps(drawn(seed)))
