"""Particles under forces, friction and diffusion, from codes that share nothing with the package, and random problems of
them."""

import numpy as np
import particles
from lottery import Outcome, Ticket, judged
from reference import transport_terms

import kinlearn

FAMILIES = (
    *("Langevin", "Langevin, force", "Brownian"),
    *("Langevin, no identities", "Langevin, force, no identities", "Brownian, no identities"),
    *(
        "transport",
        "transport, identities",
        "transport, fresh between walls",
        "transport, dense counts",
    ),
)


def langevin(x, v, t, friction, diffusion, force=lambda x, t: 0, seed=0, substeps=40):
    """Positions and velocities of shape (t, axes, particles), by the splitting OBABO."""
    random, found = np.random.default_rng(seed), [(x, v)]
    for start, end in zip(t, t[1:], strict=False):
        h = (end - start) / substeps
        kept = np.exp(-friction * h / 2)
        kick = np.sqrt(diffusion * (-np.expm1(-friction * h) / friction if np.all(friction) else h))
        for now in start + h * np.arange(substeps):
            v = kept * v + kick * random.normal(size=v.shape) + h / 2 * force(x, now)
            x = x + h * v
            v = kept * (v + h / 2 * force(x, now + h)) + kick * random.normal(size=v.shape)
        found.append((x, v))
    return np.moveaxis(found, 1, 0)


def brownian(x, t, diffusivity, drift=lambda x: 0, error=0.0, exposure=0.0, seed=0, substeps=16):
    """Positions as a camera sees them, whose shutter is open for the last part of each step."""
    random, found, h = np.random.default_rng(seed), [], (t[1] - t[0]) / substeps
    for _ in t:
        path = []
        for _ in range(substeps):
            kicked = x + np.sqrt(2 * diffusivity * h) * random.normal(size=x.shape)
            x = kicked + h * (drift(x) + drift(kicked + h * drift(x))) / 2
            path.append(x)
        found.append(np.mean(path[-max(round(exposure * substeps), 1) :], axis=0))
    return np.array(found) + error * random.normal(size=(len(t), *x.shape))


def table(t, x, v=None, identities=True, seen=None, seed=0):
    """A row for each particle that is `seen` at each time, in any order."""
    shape, axes = x[:, 0].shape, "xyz"[: x.shape[1]]
    columns = {"t": np.broadcast_to(t[:, None], shape)} | dict(
        zip(axes, x.swapaxes(0, 1), strict=True)
    )
    if v is not None:
        columns |= dict(zip((f"v{a}" for a in axes), v.swapaxes(0, 1), strict=True))
    if identities:
        columns["id"] = np.broadcast_to(np.arange(shape[1]), shape)
    rows = np.flatnonzero(np.ones(shape) if seen is None else seen)
    rows = np.random.default_rng(seed).permutation(rows)
    return {name: values.ravel()[rows] for name, values in columns.items()}


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _langevin(random, forced, identities):
    """In units in which the friction and the thermal speed are 1, which are then scaled."""
    axes, count = random.choice([1, 2, 3], p=[0.5, 0.25, 0.25]), int(_between(random, 1500, 6000))
    t = _between(random, 0.03, 0.25) * np.arange(random.integers(20, 50))
    relaxed = identities and random.random() < 0.3
    kind = random.choice(["trap", "constant", "well"], p=[0.5, 0.25, 0.25]) if forced else ""
    stiffness = min(_between(random, 1, 6), (0.35 / t[1]) ** 2)
    push, cubic = random.uniform(0.5, 2) * random.choice([-1, 1]), stiffness**2 / 20
    x, v = random.normal(size=(2, axes, count))
    x[0] /= stiffness**0.5
    if not relaxed:
        x[0], v = (
            (0.4 * x[0] + random.uniform(1, 2.5) / stiffness**0.5),
            v * random.uniform(0.2, 0.7),
        )
        v[0] += random.uniform(1, 3)

    def force(x, t):
        along = {
            "trap": -stiffness * x[0],
            "constant": push,
            "well": stiffness * x[0] / 2 - cubic * x[0] ** 3,
        }
        return np.outer(np.eye(axes)[0], along.get(kind, 0) + 0 * x[0])

    x, v = langevin(x, v, t, 1.0, 1.0, force, random.integers(2**32), 16)
    if kind in ("", "constant") and random.random() < 0.6:
        x %= random.uniform(12, 30)
    length, time = 10 ** random.uniform(-3, 3, 2)
    names = (
        ("v*f_x", "(v*f)_v", "f_vv", "f_v")
        if axes == 1
        else ("v.grad(f)", "div_v(v*f)", "lap_v(f)", "f_vx")
    )
    truth = dict(zip(names, (-1, 1 / time, length**2 / time**3), strict=False))
    truth |= {
        "trap": {f"x*{names[3]}": stiffness / time**2},
        "constant": {names[3]: -push * length / time**2},
        "well": {
            f"x*{names[3]}": -stiffness / 2 / time**2,
            f"x^3*{names[3]}": cubic / (length * time) ** 2,
        },
    }.get(kind, {})
    return table(time * t, length * x, length / time * v, identities), {"f": truth}


def _brownian(random, identities):
    """In units in which the diffusivity and the time between frames are 1."""
    axes, frames = random.choice([1, 2, 3], p=[0.3, 0.5, 0.2]), random.integers(40, 150)
    count = int(_between(random, 100, 800) if identities else _between(random, 2000, 8000))
    kind = random.choice(["", "drift", "trap"] if identities else ["drift", "trap"])
    speed, rate = random.uniform(0.2, 0.8) * random.choice([-1, 1]), _between(random, 0.02, 0.2)
    view = identities and kind != "trap" and random.random() < 0.6
    x = random.uniform(-80, 80, (axes, count)) if view else random.normal(0, 2, (axes, count))
    x[0] += (kind == "trap") * random.uniform(1.5, 3) / rate**0.5

    def drift(x):
        return np.outer(
            np.eye(axes)[0], {"drift": speed, "trap": -rate * x[0]}.get(kind, 0) + 0 * x[0]
        )

    error = random.uniform(0, 0.5 if kind == "trap" else 1.5)
    x = brownian(
        x, np.arange(frames), 1.0, drift, error, random.random(), random.integers(2**32), 8
    )
    seen = np.ones((frames, count), bool)
    if identities:
        starts = random.integers(-frames, frames, count)
        ages = np.arange(frames)[:, None] - starts
        seen = (ages >= 0) & (ages < 2 * frames * random.random(count)) | (np.arange(count) < 30)
        seen &= random.random(seen.shape) > random.choice([0, 0.03, 0.1])
        seen &= (np.abs(x) < 70).all(axis=1) | (not view)
    length, time = 10 ** random.uniform(-3, 3, 2)
    truth = {"u_xx" if axes == 1 else "lap(u)": length**2 / time}
    truth |= {"drift": {"u_x": -speed * length / time}, "trap": {"(x*u)_x": rate / time}}.get(
        kind, {}
    )
    return table(time * np.arange(frames), length * x, None, identities, seen), {"u": truth}


def _transport(random, family):
    eps, sigma_s = _between(random, 1 / 8, 1 / 2), random.uniform(0.5, 2)
    dense, fresh = "dense" in family, "fresh" in family
    collisions = _between(random, 0.01, 0.03) if dense else random.uniform(0.1, 0.3)
    t = min(collisions * eps**2 / sigma_s, 0.06 * eps) * np.arange(100 if dense else 20)
    how = {"walls": "reflecting", "fresh": True} if fresh else {}
    arrays = particles.particles(50_000, t, eps, sigma_s, seed=int(random.integers(2**32)), **how)
    if "identities" in family:
        arrays = table(t, *particles.followed(20_000, t, eps, sigma_s, int(random.integers(2**32))))
    return particles.counts(arrays) if dense else arrays, transport_terms(eps, sigma_s, 0)


def ticket(seed):
    """The families take turns."""
    random, family = np.random.default_rng([seed, 26]), FAMILIES[seed % len(FAMILIES)]
    identities = "no identities" not in family
    if family.startswith("transport"):
        return Ticket(family, *_transport(random, family))
    if family.startswith("Brownian"):
        return Ticket(family, *_brownian(random, identities))
    return Ticket(family, *_langevin(random, "force" in family, identities))


def play(problem):
    """With no setting at all."""
    try:
        result = kinlearn.fit(kinlearn.load(problem.arrays))
    except kinlearn.FitError:
        return Outcome(False, frozenset({"failed"}), [])
    if result.equations.keys() != problem.truth.keys():
        return Outcome(False, frozenset(warning.code for warning in result.warnings), [])
    return judged(result, problem.truth)
