"""A Monte Carlo code for slabs and spheres, and writers of its tallies in OpenMC's and MC/DC's formats. It shares nothing
with the package: it tracks by null collisions, and scores each particle at random instants and not by track length."""

import h5py
import numpy as np

BATCHES = 10


def _isotropic(random, count):
    u = random.normal(size=(count, 3))
    return u / np.linalg.norm(u, axis=1, keepdims=True)


def _deflected(random, u, cosines):
    """By rejection from the law 1 + 3 μ̄ μ."""
    new, left = u.copy(), np.arange(len(u))
    while len(left):
        new[left] = _isotropic(random, len(left))
        law = 1 + 3 * cosines[left] * (new[left] * u[left]).sum(axis=1)
        left = left[2 * random.random(len(left)) > law]
    return new


def flux(
    t, x, speeds, rates, source, count, sphere=False, walls=None, steady=False, mu=(-1, 1), seed=0
):
    """The sums over each bin for each batch, of shape (batches, t, groups, mu, x), for one source particle.

    `rates(place, group)` gives the cross sections of scattering, of slowing down and of absorption, and the mean cosine.
    `source` has the ends of a box. `walls` are where a vacuum begins.
    """
    random, speeds = np.random.default_rng(seed), np.array(speeds, float)
    u, group = _isotropic(random, count), np.zeros(count, int)
    r = _isotropic(random, count) * source[1] * random.random((count, 1)) ** (1 / 3)
    if not sphere:
        r[:, 2] = random.uniform(*source, count)
    now = random.uniform(0, t[-1], count) * steady
    alive, sums = (
        np.ones(count, bool),
        np.zeros((BATCHES, len(t) - 1, len(speeds), len(mu) - 1, len(x) - 1)),
    )
    probe = np.linspace(x[0], x[-1], 99)
    most = max(np.max(sum(rates(probe, np.full(99, g))[:3])) for g in range(len(speeds)))

    def place(own):
        found = np.linalg.norm(r[own], axis=1) if sphere else r[own, 2]
        alive[own] &= True if walls is None else (walls[0] < found) & (found < walls[1])
        return found

    instants = np.interp(np.arange(4 * len(t) - 3) / 4, np.arange(len(t)), t)
    for n, (start, end) in enumerate(zip(instants[:-1], instants[1:], strict=True)):
        due = random.uniform(start, end, count)
        moving = scored = np.flatnonzero(alive & (now < due))
        while len(moving):
            flight = random.exponential(1 / most, len(moving)) / speeds[group[moving]]
            hit = flight < due[moving] - now[moving]
            flight = np.where(hit, flight, due[moving] - now[moving])
            r[moving] += u[moving] * (speeds[group[moving]] * flight)[:, None]
            now[moving] += flight
            moving = moving[hit]
            scattering, slowing, absorption, cosine = (
                own + np.zeros(len(moving)) for own in rates(place(moving), group[moving])
            )
            fate = (
                most * random.random(len(moving))
                > np.cumsum([scattering, slowing, absorption], axis=0)
            ).sum(axis=0)
            turned = moving[fate < 2]
            u[turned] = _deflected(random, u[turned], (cosine * (fate == 0))[fate < 2])
            group[moving[fate == 1]] += 1
            alive[moving[fate == 2]] = False
            moving = moving[alive[moving]]
        where = place(scored)
        kept = alive[scored] & (x[0] < where) & (where < x[-1])
        own = scored[kept]
        index = (
            own % BATCHES,
            n // 4,
            group[own],
            np.searchsorted(mu, u[own, 2]) - 1,
            np.searchsorted(x, where[kept]) - 1,
        )
        np.add.at(sums, index, speeds[group[own]] * (end - start) * BATCHES / count)
    return sums


def regular_mesh(x=(-1, 1), y=(-1, 1), z=(-1, 1)):
    lower, upper = np.transpose([(edges[0], edges[-1]) for edges in (x, y, z)])
    return {
        "type": "regular",
        "dimension": [len(x) - 1, len(y) - 1, len(z) - 1],
        "lower_left": lower,
        "upper_right": upper,
    }


def spherical_mesh(r):
    return {
        "type": "spherical",
        "r_grid": r,
        "theta_grid": [0, np.pi],
        "phi_grid": [0, 2 * np.pi],
        "origin": [0, 0, 0],
    }


def write_statepoint(path, tallies, histories=1000, run_mode="fixed source"):
    """Each tally has a `name`, its `filters` as pairs of a type and its bins or mesh, and `scores` of shape (batches, …)."""
    with h5py.File(path, "w") as file:
        file.attrs["filetype"] = np.bytes_("statepoint")
        file["run_mode"], file["n_particles"] = np.bytes_(run_mode), histories // BATCHES
        file.create_group("tallies").attrs["ids"] = np.arange(len(tallies)) + 1
        for number, tally in enumerate(tallies, 1):
            numbers = 10 * number + np.arange(len(tally["filters"]))
            for own, (kind, bins) in zip(numbers, tally["filters"], strict=True):
                file[f"tallies/filters/filter {own}/type"] = np.bytes_(kind)
                file[f"tallies/filters/filter {own}/bins"] = own if kind == "mesh" else bins
                for key, value in bins.items() if kind == "mesh" else ():
                    file[f"tallies/meshes/mesh {own}/{key}"] = value
            batches = np.stack(
                [np.reshape(sums, (len(sums), -1)) for sums in tally["scores"].values()], axis=-1
            )
            node = file.create_group(f"tallies/tally {number}")
            node["name"], node["estimator"] = (
                np.bytes_(tally.get("name", "")),
                np.bytes_("tracklength"),
            )
            node["filters"], node["n_realizations"] = numbers, len(batches)
            node["nuclides"], node["score_bins"] = (
                np.array(["total"], "S"),
                np.array(list(tally["scores"]), "S"),
            )
            node["results"] = np.stack(
                [batches.sum(axis=0), np.square(batches).sum(axis=0)], axis=-1
            )
    return path


def write_flux(path, sums, t, x, histories, sphere=False, mu=(-1, 1)):
    """What `flux` gave, as OpenMC would: from the slowest group, and from the smallest polar angle."""
    energies = np.arange(sums.shape[2] + 1.0)
    mesh = spherical_mesh(x) if sphere else regular_mesh(z=x)
    filters = [("time", t), ("energy", energies), ("polar", np.arccos(mu)[::-1]), ("mesh", mesh)]
    return write_statepoint(
        path, [{"filters": filters, "scores": {"flux": sums[:, :, ::-1, ::-1]}}], histories
    )


def write_mcdc(path, sums, **grid):
    """`sums` has the batches, and then the axes in MC/DC's order."""
    whole = {
        "mu": [-1, 1],
        "azi": [-np.pi, np.pi],
        "energy": [-1, 1e10],
        "x": [-1e10, 1e10],
        "y": [-1e10, 1e10],
        "z": [-1e10, 1e10],
    }
    with h5py.File(path, "w") as file:
        file["settings/N_particle"], file["settings/N_batch"] = 100, len(sums)
        for name, edges in (whole | grid).items():
            file[f"tallies/mesh/grid/{name}"] = np.array(edges, float)
        file["tallies/mesh/flux/mean"] = sums.mean(axis=0).squeeze()
        file["tallies/mesh/flux/sdev"] = (sums.std(axis=0, ddof=1) / np.sqrt(len(sums))).squeeze()
    return path
