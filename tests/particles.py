"""Particles that fly and scatter, from a Monte Carlo code that shares nothing with the package."""

import numpy as np


def velocities(random, count, kind):
    """Of shape (count, components)."""
    if kind in ("line", "gaussian"):
        return (
            random.uniform(-1, 1, (count, 1))
            if kind == "line"
            else random.normal(0, 0.6, (count, 1))
        )
    if kind == "two":
        return random.choice([-1.0, 1.0], (count, 1))
    v = random.normal(size=(count, 2 if kind == "circle" else 3))
    return (v / np.linalg.norm(v, axis=1, keepdims=True))[:, : 2 if kind == "disc" else None]


def _start(random, count, kind, start):
    v = velocities(random, count, kind)
    if start == "waves":
        x = np.empty((0, v.shape[1]))
        while len(x) < count:
            u = random.random(v.shape)
            waves = 0.5 * np.sin(2 * np.pi * u[:, 0]) + 0.3 * np.cos(4 * np.pi * u[:, -1] + 1)
            waves += 0.2 * np.sin(2 * np.pi * (u.sum(axis=1) + 2 * u[:, 0] * (u.shape[1] == 1)))
            x = np.vstack([x, u[2 * random.random(count) < 1 + waves]])
        return x[:count], v
    centres, width = ([0.3, 0.72], 0.06) if start == "bumps" else ([0.5], 0.03 * (start != "point"))
    x = random.choice(centres, count)[:, None] + width * random.normal(size=v.shape)
    if start == "beam":
        v = np.eye(1, v.shape[1]) + 0 * v
    return x, v


def flights(
    count,
    t,
    eps=0.25,
    sigma_s=1.0,
    sigma_a=0.0,
    *,
    seed=0,
    kind="line",
    start="bumps",
    walls="periodic",
    analog=True,
):
    """Positions, velocities and weights at each time, on the unit box. A particle that is gone is NaN.

    `walls` are `periodic`, `open`, `reflecting` or `absorbing`. Without `analog`, absorption lowers the weights.
    """
    random = np.random.default_rng(seed)
    x, v = _start(random, count, kind, start)
    rate = sigma_s / eps**2 + 1e-300
    now, due = np.zeros(count), random.exponential(1 / rate, count)
    death = random.exponential(1 / sigma_a, count) if sigma_a and analog else np.full(count, np.inf)

    def fly(moving, until):
        x[moving] += v[moving] / eps * (until - now[moving])[:, None]
        now[moving] = until
        if walls == "reflecting":
            v[moving] *= 1 - 2 * (np.floor(x[moving]) % 2)
            x[moving] = 1 - np.abs(x[moving] % 2 - 1)
        if walls == "absorbing":
            death[moving[(np.abs(x[moving] - 0.5) > 0.5).any(axis=1)]] = -1

    for time in t:
        while len(moving := np.flatnonzero(due < time)):
            fly(moving, due[moving])
            v[moving] = velocities(random, len(moving), kind)
            due[moving] += random.exponential(1 / rate, len(moving))
        fly(np.arange(count), time)
        order, gone = random.permutation(count), np.where(death > time, 1, np.nan)[:, None]
        places = x % 1 if walls == "periodic" else x
        yield (
            (places * gone)[order],
            (v * gone)[order],
            np.full(count, np.exp(-sigma_a * time * (not analog))),
        )


def particles(count, t, *physics, fresh=False, seed=0, **how):
    """The arrays of a file. With `fresh`, each snapshot is from a run of its own."""
    runs = [(t[[j]], [seed, j]) for j in range(len(t))] if fresh else [(t, seed)]
    x, v, w = map(
        np.array,
        zip(
            *(
                one
                for times, own in runs
                for one in flights(count, times, *physics, seed=own, **how)
            ),
            strict=True,
        ),
    )
    names = "xyz"[: x.shape[2]]
    speeds = [f"v{name}" for name in names] if names[1:] else ["v"]
    arrays = {"t": t} | dict(
        zip([*names, *speeds], np.moveaxis(np.dstack([x, v]), 2, 0), strict=True)
    )
    return arrays | ({} if how.get("analog", True) else {"w": w})


def counts(arrays, bins=(96, 16)):
    """Particles on a line, as a histogram."""
    x, v = np.linspace(0, 1, bins[0] + 1), np.linspace(-1, 1, bins[1] + 1)
    pairs = zip(arrays["v"], arrays["x"], strict=True)
    f = [np.histogram2d(a[~np.isnan(a)], b[~np.isnan(a)], (v, x))[0] for a, b in pairs]
    return {"t": arrays["t"], "x": x, "v": v, "f": np.array(f, dtype=int)}


def in_medium(count, t, speed, collisions, births=None, seed=0):
    """Particles on the unit line, where the collision rate is a function of x. `births` is a pair: how many are born
    in a unit of time where the source is 1, and that source, a function of x and t that stays below 2."""
    random = np.random.default_rng(seed)
    x, v = (part[:, 0] for part in _start(random, count, "line", "bumps"))
    now = np.zeros(count)
    if births:
        rate, source = births
        places, times = random.random((2, random.poisson(2 * rate * t[-1]))) * [[1], [t[-1]]]
        kept = 2 * random.random(len(places)) < source(places, times)
        x, now = np.append(x, places[kept]), np.append(now, times[kept])
        v = np.append(v, random.uniform(-1, 1, kept.sum()))
    most = collisions(np.linspace(0, 1, 1000)).max()  # Woodcock's method
    due, found = now + random.exponential(1 / most, len(x)), []
    for time in t:
        while len(moving := np.flatnonzero(due < time)):
            x[moving] += speed * v[moving] * (due - now)[moving]
            now[moving] = due[moving]
            real = moving[most * random.random(len(moving)) < collisions(x[moving] % 1)]
            v[real] = random.uniform(-1, 1, len(real))
            due[moving] += random.exponential(1 / most, len(moving))
        born = np.where(now <= time, 1, np.nan)
        found.append(((x + speed * v * (time - now)) % 1 * born, v * born))
    return {"t": t} | dict(zip("xv", np.swapaxes(found, 0, 1), strict=True))


def followed(count, t, eps, sigma_s, seed=0):
    """Positions and velocities of shape (t, 1, particles) on the periodic unit line, with the particles in one order."""
    random = np.random.default_rng(seed)
    x, v = (part[:, 0] for part in _start(random, count, "line", "bumps"))
    now, due, found = np.zeros(count), random.exponential(eps**2 / sigma_s, count), []
    for time in t:
        while len(moving := np.flatnonzero(due < time)):
            x[moving] += v[moving] / eps * (due - now)[moving]
            now[moving], v[moving] = due[moving], random.uniform(-1, 1, len(moving))
            due[moving] += random.exponential(eps**2 / sigma_s, len(moving))
        found.append(((x + v / eps * (time - now)) % 1, v.copy()))
    return np.moveaxis(found, 1, 0)[:, :, None]
