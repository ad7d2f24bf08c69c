"""Which variable of a file plays which role."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping

from kinlearn.errors import require, require_choice

# Matched without regard to case, spaces, underscores, or a unit in brackets.
ALIASES = {
    "x": ("xs", "xx", "xgrid", "position", "pos", "space"),
    "y": ("ys", "yy", "ygrid"),
    "z": ("zs", "zz", "zgrid"),
    "t": ("ts", "tt", "tgrid", "time", "times", "tspan"),
    "dt": ("deltat", "timestep", "δt"),
    "v": ("vs", "vgrid", "velocity", "velocities", "mu", "μ"),
    "vx": ("omegax", "mux"),
    "vy": ("omegay", "muy"),
    "vz": ("omegaz", "muz"),
    "w": ("wv", "wt", "weight", "weights", "quadweights"),
    "g": ("micro",),
    "rho": ("ρ", "density", "macro"),
    "f": ("distribution", "pdf", "psi", "intensity"),
    "u": ("usol", "uu", "solution", "field"),
    "x_g": ("xg", "xhalf", "xface", "xfaces"),
}


FIELD_ROLES = ("g", "rho", "f", "u")
VELOCITIES = ("v", "vx", "vy", "vz")
# These names are as usual for a field, and are a coordinate's only where the values make a vector.
OPTIONAL = ("y", "z", *VELOCITIES, "w")


def _stem(name: str) -> str:
    """The name without its group and its unit."""
    return re.sub(r"\s*[(\[].*[)\]]\s*$", "", name).rpartition("/")[2].strip()


def field_name(name: str) -> str:
    """The name as a term can hold it: letters, digits and underscores, from a letter on."""
    word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", _stem(name))).strip("_")[:30]
    return word if word[:1].isalpha() else f"u{word}"


def _rank(name: str, role: str) -> int | None:
    """0 for the role's own name, 1 for it spelled otherwise, 2 for an alias."""
    last = _stem(name)
    bare = re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", last).lower())
    return 0 if last == role else 1 if bare == role else 2 if bare in ALIASES[role] else None


def is_known(name: str) -> bool:
    return any(_rank(name, role) is not None for role in ALIASES)


def role_of(name: str, roles: Mapping[str, str]) -> str | None:
    """The role of an axis with this name."""
    taken = [role for role, variable in roles.items() if variable == name]
    return next(iter(taken or [role for role in ALIASES if _rank(name, role) is not None]), None)


def assign_roles(
    available: Collection[str],
    stated: Mapping[str, str | None],
    fields: Collection[str] = (),
    is_vector: Callable[[str], bool] = lambda name: True,
) -> dict[str, str]:
    """The name of each role's variable. The user's own mapping, `stated`, and `fields` come first."""
    roles = {role: name for role, name in stated.items() if name is not None}
    for role, name in roles.items():
        require_choice("data.names key", role, ALIASES)
        require_choice(f"data.names.{role}", name, available)
    for name in fields:
        require_choice("data.fields", name, available)
    for role in (role for role in ALIASES if role not in roles):
        is_field = role in FIELD_ROLES
        free = [
            name
            for name in available
            if name not in stated.values() and (name in fields) == (is_field and bool(fields))
        ]
        ranks = {name: rank for name in free if (rank := _rank(name, role)) is not None}
        ranks = {
            name: rank for name, rank in ranks.items() if role not in OPTIONAL or is_vector(name)
        }
        best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
        require(
            len(best) < 2 or (is_field and fields),
            f"{' and '.join(best)} could each be {role}. Say which with data.names.{role}=NAME.",
        )
        if best:
            roles[role] = best[0]
    return roles
