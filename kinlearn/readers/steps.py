"""A file's `dt` may be its solver's step, and not the time between its snapshots."""

import re
from collections.abc import Mapping

import numpy as np

from kinlearn.data.names import is_counter, typed, words_of
from kinlearn.data.variables import Variables, sizes
from kinlearn.errors import require
from kinlearn.readers.roles import label_of

_SAVING = r"(?:save|out(?:put)?|write|plot|snap(?:shot)?|dump|store|print|sample|record)"
# The names of a number of steps between snapshots, of a time between them, of all steps, and of the whole time.
_EVERY = re.compile(
    rf"n?{_SAVING}?(?:every|stride|skip|interval|freq(?:uency)?|steps?per\w+)|[ni]{_SAVING}|{_SAVING}steps?|n?substeps"
)
_INTERVAL = re.compile(rf"dt{_SAVING}|{_SAVING}dt")
_STEPS = re.compile("nt|(?:n|num|total|max)(?:time)?(?:steps?|iter)|steps")
_DURATION = re.compile("t(?:end|max|final|f|stop|total)|(?:end|final|total|stop)time|duration")


def _other_steps(label: str, values: np.ndarray, dt: float, count: int) -> list[float]:
    """The times between snapshots that this number allows."""
    value, name = float(values.flat[0]), "".join(words_of(label))
    if _INTERVAL.fullmatch(name):
        return [value]
    if _EVERY.fullmatch(name) and value not in (count, count - 1):
        return [value * dt if value % 1 == 0 else value]
    whole = (
        value * dt
        if _STEPS.fullmatch(name)
        else value
        if _DURATION.fullmatch(name) or label == "T"
        else 0
    )
    # A T that is no whole number of steps for each snapshot is a temperature.
    steps = [whole / n for n in (count - 1, count) if n and whole / n > 1.5 * dt]
    return [step for step in steps if np.isclose(step / dt, round(step / dt), 0, 1e-6)] or steps[
        : label != "T"
    ]


def require_no_other_step(variables: Variables, roles: Mapping[str, str], count: int) -> None:
    """For a file with a dt and `count` snapshots, but with no times."""
    dt = float(np.ravel(variables[roles["dt"]].values)[0].real)
    found: dict[str, str] = {}
    for name, one in variables.items():
        label = label_of(name, one)
        if name in roles.values() or one.kind not in "iuf" or not np.prod(one.shape) or not dt > 0:
            continue
        if one.is_scalar:
            steps = _other_steps(label, np.asarray(one.values), dt, count)
            found |= {f"data.dt={step:.12g}": name for step in steps if not np.isclose(step, dt)}
        elif sizes(one) == [count] and ((steps_between := np.diff(np.ravel(one.values))) > 0).all():
            even = np.allclose(steps_between, steps_between[0])
            if is_counter(label) and even and steps_between[0] > 1:
                found[f"data.dt={dt * steps_between[0]:.12g}"] = name
            elif not np.allclose(steps_between, 1 if is_counter(label) else dt) and (
                even or is_counter(label)
            ):
                found[typed("data.names.t=", name)] = name
    require(
        not found,
        f"{roles['dt']} may be the solver's step, and not the time between snapshots, since the file has "
        f"{' and '.join(dict.fromkeys(found.values()))} too. Say which with {' or '.join([*found, f'data.dt={dt:.12g}'])}.",
    )
